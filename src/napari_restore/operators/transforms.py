"""Transforms that work in place."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..core.parallel import threads


def transform(function: Callable[..., NDArray], array: NDArray, axes: tuple[int, ...]) -> None:
    """Apply one of `scipy.fft`'s orthonormal n-D transforms to an array, in place."""
    result = function(array, axes=axes, norm="ortho", overwrite_x=True, workers=threads(array.size))
    if not np.may_share_memory(result, array):  # SciPy may decline to overwrite.
        array[...] = result


def coupled_axes(shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[int, ...]:
    """Return the axes of an (S, Z, Y, X) array along which pixels act on each other."""
    return (1, 2, 3) if shape[0] > 1 and np.isfinite(spacing[0]) else (2, 3)
