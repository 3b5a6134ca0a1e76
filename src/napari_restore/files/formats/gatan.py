"""Gatan's DM3 and DM4, through the parser of Nion Swift."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from ...units import is_length, is_time
from ..calibration import calibrated
from ..image import ImageFile, noted
from ..naming import listed
from ..refusals import TRUNCATED, NoImage, Refusal, extra

# Gatan's numbers for the types of pixel. The others are complex.
_TYPES = {
    1: "<i2",
    2: "<f4",
    6: "u1",
    7: "<i4",
    9: "i1",
    10: "<u2",
    11: "<u4",
    12: "<f8",
    14: "?",
    39: "<i8",
    40: "<u8",
}
_COLOUR = (8, 23)
_PARSING = threading.Lock()  # The parser keeps a file's version in a global.


def read(path: Path) -> list[ImageFile]:
    """Return each image. Thumbnails are not among them."""
    parser = extra("nionswift_plugin.DM_IO.parse_dm3", "gatan")
    with path.open("rb") as file, _PARSING:
        version = int.from_bytes(file.read(4))
        if version not in (3, 4):
            raise Refusal("It has no header of DM3 or DM4. Save it again in DigitalMicrograph.")
        if int.from_bytes(file.read(4 if version == 3 else 8)) > path.stat().st_size:
            raise Refusal(TRUNCATED)
        file.seek(0)
        tags = parser.dm_read_header(file)
    thumbnails = {each.get("ImageIndex") for each in tags.get("Thumbnails") or ()}
    images, left_out = [], []
    for number, entry in enumerate(tags.get("ImageList") or ()):
        stored, name = entry["ImageData"], _text(entry.get("Name"))
        if number in thumbnails:
            continue
        if stored["DataType"] in (*_TYPES, *_COLOUR) and sum(length > 1 for length in stored["Dimensions"]) > 1:
            images.append(_image(stored, name))
        else:
            left_out.append(name or str(number))
    if not images:
        raise NoImage("It holds only spectra or complex values, such as a Fourier transform. Give an image.")
    note = f"Spectra and complex values were left out: {listed(left_out)}."
    return [noted(images[0], *[note] * bool(left_out)), *images[1:]]


def _text(letters: Any) -> str:
    return letters if isinstance(letters, str) else bytes(letters or b"").decode("utf-16-le", "replace")


def _image(stored: dict[str, Any], name: str) -> ImageFile:
    shape, colour = tuple(stored["Dimensions"][::-1]), stored["DataType"] in _COLOUR
    if colour:  # Blue comes first, and alpha last.
        data = np.frombuffer(stored["Data"], np.uint8).reshape(*shape, 4)[..., 2::-1]
    else:
        data = np.frombuffer(stored["Data"], _TYPES[stored["DataType"]]).reshape(shape)
    scales = (stored.get("Calibrations") or {}).get("Dimension") or []
    units = [_text(each.get("Units")) for each in scales]
    third = "" if len(shape) != 3 or len(units) < 3 else "Z" if is_length(units[2]) else "T" * is_time(units[2])
    steps, corner = {}, {}
    for letter, scale, unit in zip(f"XY{third}", scales, units, strict=False):
        step = float(f"{scale.get('Scale', 1):.7g}")
        steps[letter], corner[letter] = (step, unit), (-scale.get("Origin", 0) * step, unit)
    axes = f"{third}YX" + "S" * colour
    return calibrated(ImageFile(data, axes if len(axes) == data.ndim else None, name=name), steps, corner)
