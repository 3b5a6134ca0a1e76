"""The bar of text that an SEM puts at the foot of its pictures."""

from dataclasses import replace

import numpy as np

from ..image import ImageFile, noted
from ..on_disk import cropped

LEFT_OUT = "Its data bar was left out"
# Two values, of paper and ink, fill this share of each row of a bar. One fills this share of a line of its frame.
_DRAWN, _RULED = 0.7, 0.9
_FEWEST_ROWS = 8


def without_bar(image: ImageFile, height: int) -> ImageFile:
    """Return the `height` rows above an image's data bar."""
    axis = (image.axes or "YX".rjust(image.data.ndim)).index("Y")
    rows = image.data.shape[axis]
    if not 0 < height < rows:
        return image
    image = replace(image, data=cropped(image.data, axis, height))
    return noted(image, f"{LEFT_OUT}: the last {rows - height} of its {rows} rows.")


def drawn_bar_top(image: ImageFile) -> int:
    """Return the first row of a bar that was drawn over the lowest quarter of an image, or 0 where there is none."""
    axes = image.axes or "YX".rjust(image.data.ndim)
    plane = np.asarray(image.data[tuple(slice(None) if letter in "YX" else 0 for letter in axes)])
    start = 3 * len(plane) // 4
    counts = [np.sort(np.unique(row, return_counts=True)[1])[::-1] / len(row) for row in plane[start:]]
    drawn = [each[:2].sum() >= _DRAWN for each in counts]
    edges = np.flatnonzero(np.diff([False, *drawn, False]))
    for top, end in zip(edges[::2], edges[1::2], strict=True):
        # A clipped part of the scene has neither a straight edge nor writing.
        written = any(each[0] < _RULED for each in counts[top:end])
        if top and end - top >= _FEWEST_ROWS and counts[top][0] >= _RULED and written:
            return start + int(top)
    return 0
