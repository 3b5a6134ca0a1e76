"""DeltaVision, through the mrc package."""

from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from ...psf.microscope import joined
from ..calibration import along, calibrated, timed
from ..image import Channel, ImageFile
from ..on_disk import from_bytes
from ..optics import from_deltavision
from ..refusals import TRUNCATED, Refusal, extra
from ..values import squeezed

_HEADER_BYTES, _MARK_AT, _MARKS = 1024, 96, (b"\xa0\xc0", b"\xc0\xa0")
_LAYOUT = (8, 14)  # A plane's record holds this many integers, and at least this many floats.


def is_deltavision(path: Path) -> bool:
    """Tell a DeltaVision file by its mark, since it shares its layout, and at times its ending, with MRC."""
    with path.open("rb") as file:
        return file.read(_MARK_AT + 2)[_MARK_AT:] in _MARKS


def read(path: Path) -> list[ImageFile]:
    """Return the image, with its rows in their stored order."""
    mrc, lenses = extra("mrc", "deltavision"), extra("mrc.lenses", "deltavision").D
    if not is_deltavision(path):
        raise Refusal("It has no DeltaVision header. Give it the ending of its own format.")
    with mrc.DVFile(path) as file:
        header, records, dtype, axes = file.hdr, file.ext_hdr, file.dtype, file.axes
        lengths = {letter: max(length, 1) for letter, length in file.sizes.items()}
    start, shape = _HEADER_BYTES + header.ext_hdr_len, tuple(lengths.values())
    if start + prod(shape) * dtype.itemsize > path.stat().st_size:
        raise Refusal(TRUNCATED)
    numbers = np.arange(prod(shape[:3])).reshape(shape[:3])
    recorded = header.n_ints == _LAYOUT[0] and header.n_floats >= _LAYOUT[1]
    recorded = recorded and header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * numbers.size
    channels, times = (
        [records.frame(int(at)) for at in np.moveaxis(numbers, axes.index(letter), 0)[:, 0, 0] if recorded]
        for letter in "CT"
    )
    waves = [getattr(header, f"wave{number + 1}", 0) for number in range(lengths["C"])]
    excitations = [each.exWavelen for each in channels] or [None] * len(waves)
    lens = lenses.get(header.lens_num, {})
    image = replace(
        squeezed(ImageFile(from_bytes(path, start, shape, dtype), axes)),
        channels=tuple(Channel(f"{wave} nm" if wave > 0 else "") for wave in waves),
        optics=joined([from_deltavision(lens, *each) for each in zip(waves, excitations, strict=True)]),
    )
    steps = {
        letter: (f"{size:.7g}", "µm") for letter, size in zip("ZYX", (header.dz, header.dy, header.dx), strict=True)
    }
    corner = {letter: (getattr(times[0], f"stage{letter}Coord"), "µm") for letter in "ZYX" if times}
    return [timed(calibrated(image, along(image, steps), corner), [each.timeStampSeconds for each in times])]
