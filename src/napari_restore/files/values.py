"""From stored numbers to the values and the picture that they stand for. The pixels stay on disk."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .image import ImageFile, noted
from .on_disk import mapped, picked, stacked, turned

# For each value of the orientation tag of TIFF and Exif, the stored axes that run backwards. From 5 on they swap.
_BACKWARDS = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}
LUMA = (0.299, 0.587, 0.114)  # The usual shares of red, green and blue in a grey.
# The shares of a palette that make it a grey one: of entries on the ramp from black to white, or of greys in any order.
_MOSTLY_RAMP, _MOSTLY_GREY = 0.8, 0.9


def rescaled(data: Any, slope: float, intercept: float) -> Any:
    """Return ``slope * data + intercept``."""
    return data if (slope, intercept) == (1, 0) else mapped(data, partial(_line, float(slope), float(intercept)))


def _line(slope: float, intercept: float, values: NDArray) -> NDArray:
    return slope * values.astype(float) + intercept


def looked_up(data: Any, table: NDArray, first: int = 0) -> Any:
    """Return each pixel's row of a table that starts at the value `first`. Values beyond it take its ends."""
    return mapped(data, partial(_rows, table, first))


def _rows(table: NDArray, first: int, values: NDArray) -> NDArray:
    return np.take(table, values.astype(np.intp) - first, axis=0, mode="clip")


def through_palette(image: ImageFile, palette: NDArray) -> ImageFile:
    """Return the picture that an (n, 3) palette gives: in grey, unless more than a few of its entries are colours."""
    greys = grey_table(palette)
    if greys is None:
        return replace(image, data=looked_up(image.data, palette), axes=f"{image.axes}S")
    image = replace(image, data=looked_up(image.data, greys))
    note = "Its palette is grey but for a few colours, as annotations have, and those were read as grey."
    return image if (palette == palette[:, :1]).all() else noted(image, note)


def grey_table(palette: NDArray) -> NDArray | None:
    """Return the grey of each entry of an (n, 3) palette, or None where it is a palette of colours."""
    grey = (palette == palette[:, :1]).all(axis=1)
    if grey.all():
        return palette[:, 0]
    ramp = np.linspace(0, 255 if palette.max() <= 255 else 65535, len(palette))
    if np.mean(grey & (np.abs(palette[:, 0] - ramp) <= ramp[-1] / 255)) >= _MOSTLY_RAMP:
        stand_ins = ramp  # The colours took the places of these greys.
    elif len(set(palette[grey, 0])) >= _MOSTLY_GREY * len(palette):
        stand_ins = palette @ LUMA
    else:
        return None
    return np.where(grey, palette[:, 0], stand_ins.round()).astype(palette.dtype)


def uninverted(image: ImageFile, ends: float) -> ImageFile:
    """Return an image that stores white as its lowest value with black there. `ends` is the lowest plus the highest."""
    note = f"The file stores white as its lowest value, so each value v was read as {ends:g} − v."
    return noted(replace(image, data=mapped(image.data, partial(_mirrored, ends))), note)


def _mirrored(ends: float, values: NDArray) -> NDArray:
    return ~values if values.dtype == bool else (ends - values.astype(float)).astype(values.dtype)


def oriented(image: ImageFile, orientation: int | None) -> ImageFile:
    """Return an image upright, given the orientation tag of TIFF or Exif."""
    if orientation not in _BACKWARDS:
        return image
    order = list(range(image.data.ndim))
    place = {letter: (image.axes or "YX".rjust(len(order))).index(letter) for letter in "YX"}
    swapped = {"Y": "X", "X": "Y"} if orientation >= 5 else {}
    for letter, other in swapped.items():
        order[place[letter]] = place[other]
    data = turned(image.data, order, [place[letter] for letter in _BACKWARDS[orientation]])
    return replace(image, data=data, sizes={swapped.get(letter, letter): size for letter, size in image.sizes.items()})


def with_one_channel_axis(image: ImageFile) -> ImageFile:
    """Return an image whose channels lie along several axes, such as detectors and wavelengths, with them along one."""
    axes = image.axes or ""
    if axes.count("C") < 2:
        return image
    at, others = axes.index("C"), axes.replace("C", "")
    order = [*range(1, at + 1), 0, *range(at + 1, len(others) + 1)]
    channels = [[each for _, each in split(level, axes, "C")] for level in (image.data, *image.levels)]
    data, *levels = (turned(stacked(each, [len(each)]), order) for each in channels)
    return replace(image, data=data, levels=tuple(levels), axes=f"{others[:at]}C{others[at:]}")


def split(data: Any, labels: Sequence[str], apart: Sequence[str]) -> list[tuple[dict[str, int], Any]]:
    """Return each place on the axes whose labels are `apart`, such as stage positions, with the array there."""
    axes = [axis for axis, label in enumerate(labels) if label in apart]
    places = [dict(zip(axes, place, strict=True)) for place in product(*(range(data.shape[axis]) for axis in axes))]
    return [
        ({labels[axis]: at for axis, at in place.items()}, picked(data, place) if axes else data) for place in places
    ]


def squeezed(image: ImageFile) -> ImageFile:
    """Return an image without those of its axes T, C and Z that have a length of 1."""
    axes = image.axes or ""
    single = {axis: 0 for axis, letter in enumerate(axes) if letter in "TCZ" and image.data.shape[axis] == 1}
    data, *levels = (picked(level, single) if single else level for level in (image.data, *image.levels))
    kept = "".join(letter for axis, letter in enumerate(axes) if axis not in single)
    return replace(image, data=data, levels=tuple(levels), axes=kept)


def place_name(place: dict[str, int]) -> str:
    """Return a name such as "P2" for a place that `split` gave."""
    return " ".join(f"{label}{at + 1}" for label, at in place.items())
