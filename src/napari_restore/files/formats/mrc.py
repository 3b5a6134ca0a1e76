"""MRC, through mrcfile."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration import calibrated
from ..image import ImageFile
from ..on_disk import from_bytes, turned
from ..refusals import TRUNCATED, Refusal, check_claim, extra
from . import deltavision

_IMOD_STAMP, _IMOD_AT = 1146047817, 152  # Where it stands, a field of flags follows.
_EXTENSION_AT = 92
_IMAGE_STACK = 0  # The space group that says so.
# Programs often leave the space group unset, and go by these endings.
_STACKED = {".mrcs": True, ".st": True, ".ali": True, ".rec": False, ".map": False}
_SIGNED_BYTES, _STANDARD_ORIGIN = 1, 4


def read(path: Path) -> list[ImageFile]:
    """Return the image, the volume, or the series of either."""
    if deltavision.is_deltavision(path):
        return deltavision.read(path)
    mrcfile = extra("mrcfile", "mrc")
    packed, size = path.suffix.lower() == ".gz", path.stat().st_size
    if not packed and _extension_bytes(path) > size:  # mrcfile would set that much memory aside.
        raise Refusal("Its header is longer than the file. It is truncated, or is not MRC.")
    header = _opened(mrcfile, path, header_only=True)[0]
    shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, _IMOD_AT)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    start = header.nbytes + int(header.nsymbt)
    check_claim(shape, dtype, size, packed)
    unpacked = _opened(mrcfile, path, header_only=False)[1] if packed else None
    if unpacked is None and (packed or start + np.prod(shape, dtype=float) * dtype.itemsize > size):
        raise Refusal(TRUNCATED)
    image = _arranged(from_bytes(path, start, shape, dtype) if unpacked is None else unpacked.view(dtype), header)
    steps = {a: float(str(header.cella[a.lower()] / np.float32(header[f"m{a.lower()}"] or np.inf))) for a in "ZYX"}
    sign = -1 if stamp == _IMOD_STAMP and not flags & _STANDARD_ORIGIN else 1
    corner = {letter: sign * float(header.origin[letter.lower()]) for letter in "ZYX"}
    if not any(corner.values()):  # Older files count the origin in pixels.
        starts = (header.nzstart, header.nystart, header.nxstart)
        corner = {letter: int(at) * steps[letter] for letter, at in zip(_stored_axes(header), starts, strict=True)}
    if len(shape) == 3 and _STACKED.get(
        Path(path.name.lower().removesuffix(".gz")).suffix, header.ispg == _IMAGE_STACK
    ):
        image = replace(image, axes="TYX")
    known = [letter for letter in steps if steps[letter] > 0 and letter in (image.axes or "")]
    sizes, positions = ({letter: (each[letter], "Å") for letter in known} for each in (steps, corner))
    return [calibrated(image, sizes, positions)]


def _extension_bytes(path: Path) -> int:
    """Return the length that a header gives its extension, in the likelier order of bytes."""
    with path.open("rb") as file:
        field = file.read(_EXTENSION_AT + 4)[_EXTENSION_AT:]
    return min(int.from_bytes(field, "little"), int.from_bytes(field, "big"))


def _opened(mrcfile: Any, path: Path, header_only: bool) -> tuple[Any, Any]:
    """Return the header and the pixels. Older programs write neither the format's mark nor the byte order."""
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=header_only) as file:
        return file.header, file.data


def _stored_axes(header: Any) -> str:
    """Return what the sections, the rows and the columns run along."""
    numbers = [int(header.maps), int(header.mapr), int(header.mapc)]
    return "".join(" XYZ"[number] for number in numbers) if sorted(numbers) == [1, 2, 3] else "ZYX"


def _arranged(data: Any, header: Any) -> ImageFile:
    axes = "TZYX"[-data.ndim :]
    stored = f"T{_stored_axes(header)}"[-data.ndim :]
    same = stored == axes or set(stored) != set(axes)
    return ImageFile(data if same else turned(data, [stored.index(letter) for letter in axes]), axes)
