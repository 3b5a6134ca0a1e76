"""The bar of text that an SEM puts at the foot of its pictures."""

from dataclasses import replace

import numpy as np

from ..core.axes import resolve_axes
from .image import ImageFile, noted
from .on_disk import cropped

# Two values, of paper and ink, fill this share of each row of a bar. One fills this share of a line of its frame.
_DRAWN, _RULED = 0.7, 0.9
_FEWEST_ROWS = 8


def with_bar(image: ImageFile, top: int) -> ImageFile:
    """Return an image whose rows from `top` on are marked as its data bar."""
    rows = rows_of(image)
    return replace(image, data_bar=rows - top) if 0 < top < rows else image


def without_bar(image: ImageFile) -> ImageFile:
    """Return the part of an image that shows the specimen."""
    if not image.data_bar:
        return image
    axis, rows = _rows_axis(image), rows_of(image)
    note = f"Its data bar was left out: the last {image.data_bar} of its {rows} rows."
    return noted(replace(image, data=cropped(image.data, axis, rows - image.data_bar), levels=(), data_bar=0), note)


def rows_of(image: ImageFile) -> int:
    """Return an image's height, with any data bar."""
    return image.data.shape[_rows_axis(image)]


def _rows_axis(image: ImageFile) -> int:
    return resolve_axes(tuple(image.data.shape), image.axes).index("Y")


def drawn_bar_top(image: ImageFile) -> int:
    """Return the first row of a bar that was drawn over the lowest quarter of an image, or 0 where there is none."""
    axes = resolve_axes(tuple(image.data.shape), image.axes)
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
