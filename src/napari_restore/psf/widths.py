"""How wide a PSF is."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import in_memory

_FLAT_TOP = 1e-3  # Values within this share of the range from the peak belong to the top.


def half_widths(psf: ArrayLike) -> tuple[float, ...]:
    """Return a PSF's full width at half its height along each axis, in pixels, through its peak."""
    kernel = np.nan_to_num(in_memory(psf, float))
    # A flat top, such as a disk's, is cut through its middle.
    tops = np.argwhere(kernel >= kernel.max() - _FLAT_TOP * np.ptp(kernel))
    peak = tops[np.square(tops - tops.mean(axis=0)).sum(axis=1).argmin()]
    floor = kernel.min() if kernel.min() < kernel.max() / 2 else 0.0  # A measured PSF's background.
    widths = []
    for axis, at in enumerate(peak):
        line = np.pad(kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])] - floor, 1)
        widths.append(sum(_half_reach(side) for side in (line[at + 1 :], line[at + 1 :: -1])))
    return tuple(widths)


def _half_reach(side: NDArray) -> float:
    """Return how far from its start a profile first falls to half of that."""
    if side[0] <= 0:
        return float("nan")
    below = int(np.argmax(side <= side[0] / 2))
    return below - float((side[0] / 2 - side[below]) / (side[below - 1] - side[below]))
