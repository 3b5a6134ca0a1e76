"""Areas that hold a marker and no data: the padding of a stitched or registered image, and a detector's gaps."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.arrays import Mask

# Noise does not fill a square of this side with one value, unless that value is common everywhere.
_LEAST_SIDE = 5
# The data beside a blank area are compared at these distances from it. The first pixel may be interpolated.
_NEAR, _FAR = 2, 5
# The data end abruptly if their height at the near distance is this share of that at the far one.
# A scene that fades to black, or a projection's rim, has under 0.6.
_ABRUPT = 0.75
# Where more of the data beside an area hold its value, it is the darkness of counted or clipped light.
_MOST_STRAYS = 0.12
# An area cuts through objects where the pixels beside it hold this many counts, and this share of the local mean.
_MANY_COUNTS, _CUT = 8, 0.8
# Where more of them equal their neighbour, the image is a drawing, and the area is one of its colours.
_MOST_REPEATS = 0.7
# A saturated area holds the largest value too, but the scene around it comes within this factor.
_OUT_OF_REACH = 4
_STRAIGHT = 0.97  # The least share of a gap that lies in whole rows and columns.
_FIRST_PIXEL_SLACK = 1.8  # `_ABRUPT` is divided by this for the first pixel, which may be interpolated.


def find_blanks(values: NDArray, valid: Mask | None) -> Mask | None:
    """Return the blank pixels of data with the axes (S, Z, Y, X), or None. A blank is in all colours."""
    present = np.ones(values.shape[1:], bool) if valid is None else valid.all(axis=0)
    if values.dtype.kind == "b" or not present.any():
        return None
    known = values if valid is None else values[:, present]
    low, high = known.min(), known.max()
    blank = np.zeros(present.shape, bool)
    if values.dtype.kind in "iu" and values.itemsize >= 4 and low < high == np.iinfo(values.dtype).max:
        blank |= (values == high).all(axis=0)  # No detector counts this far.
    for marker in {low, high, values.dtype.type(0)} if low < high else ():
        held = (values == marker).all(axis=0) & present & ~blank
        if np.count_nonzero(held) >= min(*held.shape[1:], _LEAST_SIDE**2):
            blank |= _blank_areas(values, held, present & ~blank, float(marker), marker == high != 0)
    return np.broadcast_to(blank, values.shape) if blank.any() else None


def _grown(mask: Mask, reach: int) -> Mask:
    return ndimage.maximum_filter(mask, 2 * reach + 1, axes=(-2, -1))


def _blank_areas(values: NDArray, held: Mask, present: Mask, marker: float, highest: bool) -> Mask:
    """Return the areas of one value at which noisy data end abruptly."""
    lines = held.all(axis=-1, keepdims=True) | held.all(axis=-2, keepdims=True)
    lines &= min(held.shape[1:]) > 4 * _LEAST_SIDE
    cores = held
    for axis in (-2, -1):  # A quick test first: most images have no such run.
        cores = ndimage.minimum_filter1d(cores, _LEAST_SIDE, axis) if cores.any() else cores
    if not (cores.any() or lines.any()):
        return cores
    areas = lines | _grown(cores, _LEAST_SIDE // 2)
    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1] = True
    labels, count = ndimage.label(areas, in_plane)
    height = np.abs(values.mean(axis=0, dtype=float) - marker)
    repeats = np.diff(height, axis=-1, append=np.nan) == 0

    def ring_means(reach: int, *quantities: NDArray) -> list[NDArray]:
        ring = _grown(areas, reach) & ~_grown(areas, reach - 1) & present
        owners = ndimage.maximum_filter(labels, 2 * reach + 1, axes=(-2, -1))[ring]
        sizes = np.bincount(owners, minlength=count + 1)
        return [np.bincount(owners, each[ring], count + 1) / np.where(sizes, sizes, np.nan) for each in quantities]

    one_count = np.min(height, where=present & ~held, initial=np.inf)
    # In a geometric mean, a bright object that happens to lie in one ring counts little.
    logs = np.log(np.maximum(height, one_count), where=present, out=np.zeros_like(height))
    near, strays, drawn = ring_means(_NEAR, logs, held, repeats)
    (first,), (far,) = (ring_means(reach, logs) for reach in (1, _FAR))
    ends = (np.exp(np.minimum(first + np.log(_FIRST_PIXEL_SLACK), near) - far) > _ABRUPT) & (strays < _MOST_STRAYS)
    # A hot pixel ends abruptly too, so each pixel counts only as far as two of its neighbours are as high.
    height = np.where(present, height, 0)
    height = np.minimum(height, ndimage.rank_filter(height, -3, 3, axes=(-2, -1)))
    # Among bright objects on a dark ground the rings hold different things, so the local mean is used instead.
    light, data = (
        ndimage.uniform_filter(each, 2 * _NEAR + 1, axes=(-2, -1)) for each in (height, 1.0 * (present & ~areas))
    )
    beside, close_by = ring_means(1, height, light / np.maximum(data, 1e-9))
    cuts = (beside > _MANY_COUNTS * one_count) & (beside > _CUT * close_by)
    # Padding comes in from the border. A dark patch that happens to touch an object need not.
    cuts &= np.isin(np.arange(count + 1), np.append(labels[:, [0, -1]], labels[..., [0, -1]]))
    blank = (ends | cuts) & (drawn < _MOST_REPEATS)
    if highest:
        straight = np.bincount(labels[lines], minlength=count + 1) > _STRAIGHT * np.bincount(labels.ravel())
        rest = values[:, present & ~held]
        blank &= straight | bool(rest.size and _OUT_OF_REACH * np.quantile(np.abs(rest.astype(float)), 0.99) < marker)
    if not blank.any():
        return blank[labels]
    # An area's tips belong to it, and in a volume padding can take whole planes.
    tips = ndimage.binary_propagation(blank[labels], mask=_grown(blank[labels], _LEAST_SIDE) & held)
    return tips | held.all(axis=(1, 2), keepdims=True)


def without(valid: Mask | None, blank: Mask | None) -> Mask | None:
    """Return the pixels that are valid and not blank, or None for all."""
    return valid if blank is None else ~blank if valid is None else valid & ~blank
