"""EDF and CBF, as X-ray detectors write them, through FabIO."""

import re
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..calibration import calibrated
from ..image import ImageFile, noted
from ..on_disk import Handle, Window, from_planes
from ..refusals import TRUNCATED, NoImage, Refusal, check_claim, extra

# The keys under which an EDF's writers give the pixel size along X and Y, and their unit.
_SIZES = (("PSize_1", "PSize_2", "m"), ("pixel X-size (um)", "pixel Y-size (um)", "µm"))
_BIOSIGNALS = b"0       "  # The start of the European Data Format, which has the same ending.


def _open_edf(path: Path) -> Any:
    return extra("fabio.edfimage", "xray").EdfImage().read(str(path))


def read_edf(path: Path) -> list[ImageFile]:
    """Return each run of like frames as an image."""
    with path.open("rb") as raw:
        if raw.read(len(_BIOSIGNALS)) == _BIOSIGNALS:
            raise NoImage("It is in the European Data Format, for signals such as EEG. Give an image.")
    handle, images = Handle(_open_edf, path), []
    with handle.opened() as file:
        if file.incomplete_file:  # FabIO would fill it up with zeros.
            raise Refusal(TRUNCATED)
        frames = [file.get_frame(number) for number in range(file.nframes)]
        for (shape, dtype), run in groupby(range(len(frames)), lambda at: (frames[at].shape, frames[at].dtype)):
            numbers = [*run]
            check_claim(shape, dtype, path.stat().st_size)
            leading, header = [len(numbers)] * (len(numbers) > 1), frames[numbers[0]].header
            data = from_planes(leading, shape, dtype, partial(_read_frame, handle, numbers[0]))
            x, y, unit = next((keys for keys in _SIZES if keys[0] in header), _SIZES[0])
            steps = {a: (_number(header.get(key, "")), unit) for a, key in (("X", x), ("Y", y))}
            images.append(calibrated(ImageFile(data, "YX" if data.ndim == 2 else None), steps, unit="µm"))
    return images


def _number(text: str) -> str | None:
    found = re.match(r"[-+]?[\d.]+(e[-+]?\d+)?", text.strip(), re.IGNORECASE)  # A unit may follow.
    return found[0] if found else None


def _read_frame(handle: Handle, first: int, number: int, window: Window) -> NDArray:
    with handle.opened() as file:
        frame = file.get_frame(first + number)
        return frame.data[window]


def read_cbf(path: Path) -> list[ImageFile]:
    """Return the frame, with the pixel size in a Pilatus's or an Eiger's header."""
    file = extra("fabio.cbfimage", "xray").CbfImage().read(str(path))
    size = re.search(r"Pixel_size\s+(\S+) m x (\S+) m", str(file.header.get("_array_data.header_contents", "")))
    steps = {"X": (size[1], "m"), "Y": (size[2], "m")} if size else {}
    image = calibrated(ImageFile(file.data, "YX"), steps, unit="µm")
    if size and (count := int((file.data < 0).sum())):
        return [noted(image, f"{count} pixel(s) are negative, which marks gaps and bad pixels. Give a mask for them.")]
    return [image]
