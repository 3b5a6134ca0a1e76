"""FITS, through Astropy."""

from functools import partial
from math import hypot
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...units import is_length, is_time
from ..calibration import calibrated
from ..image import ImageFile, completed
from ..on_disk import Handle, OnDisk, Window
from ..refusals import TRUNCATED, Refusal, check_claim, extra

_SPECTRAL = ("WAVE", "AWAV", "FREQ", "ENER", "WAVN", "LAMBDA", "STOK")
_EXTENSION = b"XTENSION"


def _open(path: Path, unsigned: bool = True) -> Any:
    return extra("astropy.io.fits", "fits").open(path, memmap=False, uint=unsigned)


def read(path: Path) -> list[ImageFile]:
    """Return the primary image and each image extension, with the rows in the order of storage."""
    # Astropy gives NaN for a blank pixel only where it does not keep the values as unsigned integers.
    handles, images = [Handle(partial(_open, unsigned=unsigned), path) for unsigned in (True, False)], []
    with handles[0].opened() as parts:
        for number, part in enumerate(parts):
            if part.is_image and len(part.shape) >= 2 and all(part.shape):
                check_claim(part.shape, "u1", path.stat().st_size)
                read_window = partial(_read_window, handles["BLANK" in part.header], number)
                last = read_window(tuple(slice(length - 1, length) for length in part.shape))  # Fails if cut off.
                data = OnDisk(part.shape, last.dtype.newbyteorder("="), read_window)
                images.append(_described(data, part.header, parts[0].header))
    _refuse_if_cut_off(path)
    return images


def _refuse_if_cut_off(path: Path) -> None:
    """Refuse a file that ends in an extension's header, since Astropy would leave that extension out."""
    with extra("astropy.io.fits", "fits").open(path, memmap=False, disable_image_compression=True) as parts:
        end = parts[-1].fileinfo()
        end["file"].seek(end["datLoc"] + end["datSpan"])
        if end["file"].read(len(_EXTENSION)) == _EXTENSION:
            raise Refusal(TRUNCATED)


def _read_window(handle: Handle, number: int, window: Window) -> NDArray:
    with handle.opened() as parts:
        return parts[number].section[window]


def _described(data: OnDisk, header: Any, primary: Any) -> ImageFile:
    letters = ["X", "Y", *(_letter(header, number) for number in range(3, data.ndim + 1))]
    steps, corner = {}, {}
    for number, letter in enumerate(letters, 1):
        if _letter(header, number) == ("T" if letter == "T" else "Z"):  # A time or a length, and no wavelength.
            step, unit = _step(header, number, number), header.get(f"CUNIT{number}")
            across = _step(header, 3 - number, number) if letter in "YX" else 0  # Where the image is rotated.
            steps[letter] = (hypot(step, across), unit)
            if step > 0 and not across and f"CRVAL{number}" in header:  # Pixels are counted from 1.
                corner[letter] = (header[f"CRVAL{number}"] + (1 - header.get(f"CRPIX{number}", 0)) * step, unit)
    if "X" not in steps:  # A camera's pixels, with any binning counted in.
        x, y = (header.get(key, primary.get(key)) for key in ("XPIXSZ", "YPIXSZ"))
        steps |= {"X": (x, "µm"), "Y": (y or x, "µm")}
    axes = completed(letters[::-1], data.shape)
    named = any(letters[2:]) and axes.count("Z") <= 1
    return calibrated(ImageFile(data, axes if named else None, name=str(header.get("EXTNAME", ""))), steps, corner)


def _step(header: Any, world: int, axis: int) -> float:
    """Return how far a world coordinate moves with one pixel along an axis."""
    if f"CD{world}_{axis}" in header or f"CD{axis}_{axis}" in header:
        return header.get(f"CD{world}_{axis}", 0)
    return header.get(f"CDELT{world}", 1) * header.get(f"PC{world}_{axis}", int(world == axis))


def _letter(header: Any, number: int) -> str:
    kind, unit = str(header.get(f"CTYPE{number}", "")).upper(), header.get(f"CUNIT{number}")
    return "C" if kind.startswith(_SPECTRAL) else "T" if kind == "TIME" or is_time(unit) else "Z" * is_length(unit)
