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
_NEAREST_VALUES = 30  # So many values hardly ever span less than the gap before the first, unless that gap is real.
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
    height = np.where(present, np.abs(values.mean(axis=0, dtype=float) - marker), 0)
    strays, drawn = _ring_means(labels, present, _NEAR, held, np.diff(height, axis=-1, append=np.nan) == 0)
    nearest = np.unique(height[present & (height > 0)])[:_NEAREST_VALUES]
    one_count = nearest.min(initial=np.inf)
    # No scene fades to a value that lies far from all others, as zero does below a camera's offset.
    apart = len(nearest) == _NEAREST_VALUES and one_count > np.ptp(nearest)
    blank = (_data_end_abruptly(labels, present, height, one_count) | apart) & (strays < _MOST_STRAYS)
    blank = (blank | _cut_through_objects(labels, present, height, one_count)) & (drawn < _MOST_REPEATS)
    if highest:
        straight = np.bincount(labels[lines], minlength=count + 1) > _STRAIGHT * np.bincount(labels.ravel())
        rest = values[:, present & ~held]
        blank &= straight | bool(rest.size and _OUT_OF_REACH * np.quantile(np.abs(rest.astype(float)), 0.99) < marker)
    if not blank.any():
        return blank[labels]
    # An area's tips belong to it, and in a volume padding can take whole planes.
    tips = ndimage.binary_propagation(blank[labels], mask=_grown(blank[labels], _LEAST_SIDE) & held)
    return tips | held.all(axis=(1, 2), keepdims=True)


def _data_end_abruptly(labels: NDArray, present: Mask, height: NDArray, one_count: float) -> Mask:
    """Tell for each area whether the data are nearly as high beside it as farther off."""
    # In a geometric mean, a bright object that happens to lie in one ring counts little.
    logs = np.log(np.maximum(height, one_count))
    first, near, far = (_ring_means(labels, present, reach, logs)[0] for reach in (1, _NEAR, _FAR))
    return np.minimum(first + np.log(_FIRST_PIXEL_SLACK), near) > far + np.log(_ABRUPT)


def _cut_through_objects(labels: NDArray, present: Mask, height: NDArray, one_count: float) -> Mask:
    """Tell the same by the local mean, for bright objects on a dark ground, where the rings hold different things."""
    # A hot pixel ends abruptly too, so each pixel counts only as far as two of its neighbours are as high.
    height = np.minimum(height, ndimage.rank_filter(height, -3, 3, axes=(-2, -1)))
    light, data = (
        ndimage.uniform_filter(each, 2 * _NEAR + 1, axes=(-2, -1)) for each in (height, 1.0 * (present & (labels == 0)))
    )
    beside, close_by = _ring_means(labels, present, 1, height, light / np.maximum(data, 1e-9))
    # Padding comes in from where the data end. A dark patch that happens to touch an object need not.
    outermost = ~ndimage.minimum_filter(present, 3, mode="constant", axes=(-2, -1))
    from_outside = np.bincount(labels[outermost], minlength=len(beside)) > 0
    return from_outside & (beside > _MANY_COUNTS * one_count) & (beside > _CUT * close_by)


def _ring_means(labels: NDArray, present: Mask, reach: int, *quantities: NDArray) -> list[NDArray]:
    """Return each quantity's mean over the pixels at some distance from each labelled area."""
    owners = ndimage.maximum_filter(labels, 2 * reach + 1, axes=(-2, -1))
    ring, length = (owners > 0) & ~_grown(labels > 0, reach - 1) & present, labels.max() + 1
    sizes = np.bincount(owners[ring], minlength=length)
    return [np.bincount(owners[ring], each[ring], length) / np.where(sizes, sizes, np.nan) for each in quantities]


def without(valid: Mask | None, blank: Mask | None) -> Mask | None:
    """Return the pixels that are valid and not blank, or None for all."""
    return valid if blank is None else ~blank if valid is None else valid & ~blank
