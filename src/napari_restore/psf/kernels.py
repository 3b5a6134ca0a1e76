"""The papers' blurs. Sizes are in pixels."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

Kernel = NDArray[np.float64]

_LARGEST = 2048


def _check(name: str, sizes: float | Sequence[float]) -> NDArray:
    values = np.atleast_1d(np.asarray(sizes, float))
    if not ((values > 0) & (values <= _LARGEST)).all():
        raise ValueError(f"{name} cannot be {sizes}. Give a number of pixels above 0 and up to {_LARGEST}.")
    return values


def _separable(profiles: list[NDArray]) -> Kernel:
    kernel = reduce(np.multiply.outer, profiles * 2 if len(profiles) == 1 else profiles)
    return kernel / kernel.sum()


def _offsets(reach: float) -> NDArray:
    return np.arange(-np.ceil(reach), np.ceil(reach) + 1)


def gaussian(sigma: float | Sequence[float]) -> Kernel:
    """Return a Gaussian blur, cut at three standard deviations.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation: one for a 2-D kernel, or one for each axis.

    Examples
    --------
    >>> gaussian(1.5).shape
    (11, 11)
    """
    return _separable([np.exp(-0.5 * (_offsets(3 * s) / s) ** 2) for s in _check("sigma", sigma)])


def box(size: float | Sequence[float]) -> Kernel:
    """Return an average over a box. Its ends count by the part of a pixel that they cover.

    Parameters
    ----------
    size : float or sequence of float
        The side: one for a 2-D kernel, or one for each axis.
    """
    return _separable([np.clip((s + 1) / 2 - np.abs(_offsets((s - 1) / 2)), 0, 1) for s in _check("size", size)])


def disk(radius: float) -> Kernel:
    """Return an out-of-focus blur: each pixel counts by the area of it that the disk covers.

    Parameters
    ----------
    radius : float
    """
    centres, slices = _offsets(_check("radius", radius)[0] - 0.5), 64
    rows = np.add.outer(centres, (np.arange(slices) + 0.5) / slices - 0.5)
    kernel = np.zeros((len(centres),) * 2)
    for half_width in np.sqrt(np.maximum(radius**2 - rows**2, 1e-12 * (np.abs(rows) < 0.5))).T[..., None]:
        kernel += np.clip(np.minimum(centres + 0.5, half_width) - np.maximum(centres - 0.5, -half_width), 0, 1)
    return (kernel + kernel.T) / (2 * kernel.sum())


def motion(length: float, angle: float = 0.0) -> Kernel:
    """Return the blur of a straight, steady motion.

    Parameters
    ----------
    length : float
    angle : float
        In degrees, anticlockwise from the X axis as the image is displayed.
    """
    _check("length", length)
    sin, cos = np.round([np.sin(np.radians(angle)), np.cos(np.radians(angle))], 12)
    y, x = np.ix_(_offsets(abs(sin) * length / 2 + 1), _offsets(abs(cos) * length / 2 + 1))
    along, across = x * cos - y * sin, x * sin + y * cos
    kernel = np.clip((length + 1) / 2 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    kernel = kernel[np.ix_(kernel.any(axis=1), kernel.any(axis=0))]
    return kernel / kernel.sum()
