"""Sparing small shapes that are no sharper than the rest of the scene.

A track or a ragged spot is an outlier because optics cannot draw it. Where the frame is full of edges as sharp, as
a test target or a binned image is, they can. Nor is a small cell an outlier among larger ones with the same edges.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.arrays import Array, Mask
from ...core.filters import CELL, cells, enlarged, fill

_SHAPE, _EDGE = 4, 8  # The fewest touching pixels that make a shape, and an edge of the scene.
_SHARP_EDGE = 0.6  # The second difference over the height: 1 at a step, and 0.4 after a Gaussian blur of 0.6 pixels.
_ABOVE_NOISE = 6  # Over the mean second difference nearby, this is twelve deviations.
_LIKE_HEIGHT = 0.3  # Much lower edges may be what the search for outliers left.
_MORE_EDGES = 2  # Edges have to outnumber suspects by this factor, or they could be hits that were missed.
_BODY = 25  # The fewest pixels of a shape that has an inside, and can be compared with the scene's objects.
_HITS_PER_BODY = 4  # Radiation makes mostly small hits, so it leaves more groups of suspects than this for each body.
_OUTLINE_QUANTILE = 0.85  # Of a body's curvatures. Its outline holds the largest.
_RING_QUANTILES = 0.1, 0.9  # A shape between these levels of the good pixels around it lies on an object's rim.
_LIKE_CONTRAST = 2  # Contrasts within this factor are alike.
# Of the scene's pixels with a shape's contrast, enough have to be as curved as it is: this share of the shape's size,
# and this share of their own number.
_MATCHES_OF_SHAPE, _MATCHES_OF_LIKE = 0.5, 0.1
_IN_PLANE = np.pad(np.ones((1, 1, 3, 3), bool), [(1, 1), (1, 1), (0, 0), (0, 0)])


def shapes_of_the_scene(observed: Array, suspects: Mask) -> Mask:
    """Return those `suspects` among (S, Z, Y, X) that form shapes which the optics evidently allow."""
    shapes = _groups(suspects, _SHAPE)
    if not shapes.any():
        return shapes
    far = ~ndimage.maximum_filter(suspects, 5, axes=(-2, -1))
    if np.count_nonzero(far) <= _MORE_EDGES * np.count_nonzero(shapes):  # No room for the edges sought below.
        return _saturated_like_others(observed, suspects, shapes)
    height = ndimage.maximum_filter(observed, 5, axes=(-2, -1)) - ndimage.minimum_filter(observed, 5, axes=(-2, -1))
    curvature = np.maximum(*(np.abs(ndimage.correlate1d(observed, [1, -2, 1], axis)) for axis in (-2, -1)))
    noise_level = enlarged(ndimage.minimum_filter(cells(curvature), 5, axes=(-2, -1)), curvature.shape, CELL)
    high = (curvature > _ABOVE_NOISE * noise_level) & (height > _LIKE_HEIGHT * np.median(height[shapes]))
    edges = _groups(high & (curvature > _SHARP_EDGE * height) & far, _EDGE)
    if np.count_nonzero(edges) > _MORE_EDGES * np.count_nonzero(shapes):
        return shapes
    objects = _objects_like_others(observed, suspects, shapes, height, curvature, far)
    return objects | _saturated_like_others(observed, suspects, shapes)


def _objects_like_others(
    observed: Array, suspects: Mask, shapes: Mask, height: Array, curvature: Array, far: Mask
) -> Mask:
    """Return the `shapes` that are small objects or rims.

    They are if the scene `far` from any suspect has their like, or if they are soft and nothing points to radiation.
    """
    labels, count = ndimage.label(shapes, _IN_PLANE)
    members, excess = labels[shapes] - 1, np.abs(observed - fill(observed, ~suspects))[shapes]
    sizes = np.bincount(members)
    value, level, contrast, bend = (
        _quantile_by_shape(each, members, count, 0.5)
        for each in (observed[shapes], excess, height[shapes], curvature[shapes])
    )
    rings = ndimage.maximum_filter(labels, 3, axes=(-2, -1))
    around = (rings > 0) & ~suspects
    low, high = (_quantile_by_shape(observed[around], rings[around] - 1, count, each) for each in _RING_QUANTILES)
    candidates = ((sizes >= _BODY) & (bend < level)) | ((low < value) & (value < high))
    irradiated = ndimage.label(suspects, _IN_PLANE)[1] > _HITS_PER_BODY * np.count_nonzero(sizes >= _BODY)
    soft = _quantile_by_shape(curvature[shapes], members, count, _OUTLINE_QUANTILE) < _SHARP_EDGE * contrast
    objects = candidates & soft & (not irradiated)
    order = np.argsort(height[far])
    heights, curvatures = height[far][order], curvature[far][order]
    first = np.searchsorted(heights, contrast / _LIKE_CONTRAST, "right")
    last = np.searchsorted(heights, contrast * _LIKE_CONTRAST)
    for each in np.flatnonzero(candidates & ~objects):
        alike = curvatures[first[each] : last[each]]
        needed = max(_MATCHES_OF_SHAPE * sizes[each], _MATCHES_OF_LIKE * len(alike))
        objects[each] = np.count_nonzero(alike > bend[each]) > needed
    spared = np.zeros_like(shapes)
    spared[shapes] = objects[members] & (excess < _LIKE_CONTRAST * level[members])  # Hot pixels on it stay suspect.
    return spared


def _quantile_by_shape(values: Array, members: NDArray, count: int, quantile: float) -> Array:
    """Return a quantile of the values that are `members` of each of `count` shapes, or NaN where there are none."""
    sizes = np.bincount(members, minlength=count)
    ordered = np.append(values[np.lexsort((values, members))], np.nan)
    rank = np.cumsum(sizes) - sizes + quantile * (sizes - 1)
    return np.where(sizes, np.interp(rank, np.arange(len(ordered)), ordered), np.nan).astype(values.dtype)


def _saturated_like_others(observed: Array, suspects: Mask, shapes: Mask) -> Mask:
    """Return the saturated `shapes`, whose height is unknown, if most saturated spots belong to the scene."""
    top = observed == observed.max()
    spots, count = ndimage.label(top, _IN_PLANE)
    suspected = len(np.unique(spots[top & suspects]))
    if not suspected or count - suspected <= _MORE_EDGES * suspected:
        return np.zeros_like(shapes)
    return ndimage.binary_propagation(top & shapes, _IN_PLANE, shapes)


def _groups(pixels: Mask, fewest: int) -> Mask:
    """Return the pixels that lie in touching groups of at least some size."""
    labels, _ = ndimage.label(pixels, _IN_PLANE)
    return pixels & (np.bincount(labels.ravel()) >= fewest)[labels]
