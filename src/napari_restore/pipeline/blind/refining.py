"""Improving a PSF that is roughly right: its widths and, where its optics are known, its spherical aberration."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...core.progress import checkpoint
from ...psf.preparation import resample
from .scene import SceneModel
from .search import OWN_SOFTNESS, Blur

_SOFTNESS = (OWN_SOFTNESS, 0.15)  # The prior for the variance of the scene's own Gaussian blur.
_SCALE_SPREAD = 0.3  # The prior deviation of the logarithm of the factor on a width.
# The factors that are tried are powers of `_STEP`, up to this one, in strides that shorten.
_STEP, _FARTHEST, _STRIDES = 1.02, 40, (8, 3, 1)
# The depths that are tried, in wavelengths, and the log-likelihood by which one has to beat the given PSF.
_DEPTHS, _DEPTH_COST = (0, 4, 8, 14, 22, 32, 46, 64, 90), 3.0
_TURNS = 2
_CORE = (15, 40, 40)  # How far a 3-D PSF reaches while its widths are fitted.


def core_of(psf: NDArray) -> NDArray:
    """Return a 3-D PSF without its far haze, which says nothing of its widths and is slow to stretch."""
    middles = zip(np.array(psf.shape) // 2, _CORE, strict=True)
    core = np.asarray(psf)[tuple(slice(max(middle - reach, 0), middle + reach + 1) for middle, reach in middles)]
    return core / core.sum()


def psf_cost(model: SceneModel, psf: NDArray) -> Callable[[NDArray], float]:
    """Return the function that gives the negative log-posterior of the data under a variant of a PSF."""
    passed = model.power.passed(psf)
    # Too wide a PSF makes any scene look like points, so that choice is made anew for each variant.
    starts = [model.fit(passed, _SOFTNESS, None, points) for points in (False, True)]

    def cost(kernel: NDArray) -> float:
        passed = model.power.passed(kernel)
        return min(model.fit(passed, _SOFTNESS, first, first.points).cost for first in starts)

    return cost


def refine_blur(model: SceneModel, psf: NDArray, at_depth: Callable[[float], NDArray] | None) -> Blur:
    """Return the likeliest variant of a PSF. `at_depth` gives it for a source so many wavelengths deep."""
    cost = psf_cost(model, psf)
    kernels: dict[float | None, NDArray] = {None: psf}
    scales, depth = (1.0,) * (psf.ndim - 1), None
    if at_depth is not None:
        for wavelengths in _DEPTHS:
            kernels[wavelengths] = at_depth(wavelengths)
            checkpoint()
    for turn in range(_TURNS):  # A deeper PSF is wider too, so depth and widths are fitted in turn.
        costs = {}
        for deep, kernel in kernels.items():
            costs[deep] = cost(scaled(kernel, scales)) + _DEPTH_COST * (deep is not None)
            checkpoint()
        before, depth = depth, min(costs, key=costs.__getitem__)
        if turn and depth == before:
            break
        scales = _likeliest_scales(kernels[depth], cost)
    return Blur(scaled(kernels[depth], scales), "refined", scales, depth=depth)


def is_out_of_reach(blur: Blur) -> bool:
    """Tell whether the lateral factor reached the search's limit, so that the given PSF is no use as a start."""
    return bool(abs(np.log(blur.sizes[-1]) / np.log(_STEP)) > _FARTHEST - _STRIDES[1])


def scaled(psf: NDArray, scales: tuple[float, ...]) -> NDArray:
    """Stretch a PSF in the plane by the last factor, and along any Z by the first."""
    if set(scales) == {1}:
        return psf
    stretched = np.maximum(resample(psf, (*scales, scales[-1]), 1), 0)
    return stretched / stretched.sum()


def _likeliest_scales(psf: NDArray, cost: Callable[[NDArray], float]) -> tuple[float, ...]:
    """Walk downhill from the given widths, one at a time, and return the factors."""

    def scales(powers: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(_STEP**power for power in powers)

    @cache
    def total(powers: tuple[int, ...]) -> float:
        return cost(scaled(psf, scales(powers))) + float(np.sum((np.log(scales(powers)) / _SCALE_SPREAD) ** 2)) / 2

    best, units = (0,) * (psf.ndim - 1), np.eye(psf.ndim - 1, dtype=int)
    if psf.ndim == 2:  # The zeros of a disk or a motion make many local minima.
        for power in range(-_FARTHEST, _FARTHEST + 1, _STRIDES[1]):
            best = min(best, (power,), key=total)
            checkpoint()
    for stride in _STRIDES:
        while True:
            near = [tuple(map(int, np.clip(best + stride * way, -_FARTHEST, _FARTHEST))) for way in (*units, *-units)]
            if (better := min(best, *near, key=total)) == best:
                break
            best = better
            checkpoint()
    return scales(best)
