"""Blur by a point-spread function: choosing the basis and the margin."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Shape
from .base import Operator, Spacing, good_size, is_quick
from .cosine import CosineConvolution
from .fourier import FourierConvolution
from .identity import Identity

# A volume's margin holds all but this share of the PSF's light on each side. Beyond it the domain is mirrored, which
# suits the smooth haze that comes from there. Against a full margin, simulated stacks are level on average, and lose
# 0.5 dB at worst. At a share of 0.3 they lose several dB.
_FAR_LIGHT = 0.12
_CHEAP_MARGIN = 12  # For both sides together. A narrower one saves little.


def convolution(psf: ArrayLike, frame: Shape, spacing: Spacing = (1.0, 1.0, 1.0), boundary: str = "open") -> Operator:
    """Return the fastest operator for a blur.

    Parameters
    ----------
    psf : array, 2-D or 3-D
        The kernel, centred at ``shape // 2`` and summing to 1.
    frame, spacing : tuple
        See `Operator`.
    boundary : {"open", "mirror"}
        Whether the scene past the frame is unknown, or the frame's reflection.

    Returns
    -------
    Operator
    """
    kernel = _centred(np.asarray(psf, float), frame, boundary)
    if kernel.size == 1:
        return Identity(frame, spacing)
    reach = [n // 2 for n in kernel.shape]
    even = all(np.allclose(kernel, np.flip(kernel, axis), 0, 1e-6 * kernel.max()) for axis in range(3))
    if boundary == "mirror" and even and all(is_quick(n) for n in frame[0 if np.isfinite(spacing[0]) else 1 :]):
        return CosineConvolution(kernel, frame, spacing, frame)
    margins, cosine = [2 * r for r in reach], False
    if boundary == "open":
        haze = even and len(kernel) > 1
        # In a plane, a margin as wide as the frame would multiply the work for light that can hardly be placed.
        # The two sides then share one, which still keeps the frame from wrapping onto itself.
        most = [
            max(2 * _core_reach(kernel, axis), _CHEAP_MARGIN) if haze else max(reach[axis], 32, n // 2)
            for axis, n in enumerate(frame)
        ]
        margins = [min(2 * r + 2 * (r > 0), limit) for r, limit in zip(reach, most, strict=True)]
        cosine = haze or (even and all(margin >= 2 * r for margin, r in zip(margins, reach, strict=True)))
    sides = list(zip(frame, margins, np.isinf(spacing), strict=True))
    if cosine:
        shape = tuple(n if apart else good_size(n + margin) for n, margin, apart in sides)
        return CosineConvolution(kernel, frame, spacing, shape)
    # The prior wraps round too, so even an axis with no blur needs a margin.
    shape = tuple(
        n if apart or n + margin == 1 else good_size(n + max(margin, 4), periodic=True) for n, margin, apart in sides
    )
    return FourierConvolution(kernel, frame, spacing, shape, mirrored=boundary == "mirror")


def _core_reach(kernel: NDArray, axis: int) -> int:
    """Return the distance along an axis beyond which an even kernel holds no more than `_FAR_LIGHT` on one side."""
    along = np.abs(np.moveaxis(kernel, axis, 0)).sum(axis=(1, 2))
    return int(np.count_nonzero(np.cumsum(along)[: len(along) // 2] > _FAR_LIGHT * along.sum()))


def _centred(psf: NDArray, frame: Shape, boundary: str) -> NDArray:
    """Return a 3-D kernel with odd sides, less its empty rim and what cannot reach the frame."""
    kernel = psf.reshape((1,) * (3 - psf.ndim) + psf.shape)
    kernel = np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape])
    for axis, length in enumerate(frame):
        kernel = np.moveaxis(kernel, axis, 0)
        centre = len(kernel) // 2
        reach = int(np.abs(np.flatnonzero(kernel.any(axis=(1, 2))) - centre).max())
        # Along Z the rim takes much haze, so it has to lie well outside the stack, or the far planes get that light.
        # Two planes are the exception: they show too little of the depth, and restore better under a shallow kernel.
        farthest = (length - 1) * (2 if axis == 0 and length > 2 else 1)
        kept = reach if boundary == "mirror" else min(reach, farthest)
        trimmed = kernel[centre - kept : centre + kept + 1].copy()
        # Light from farther away is counted at the rim, so that the kernel still sums to 1.
        trimmed[0] += kernel[: centre - kept].sum(axis=0)
        trimmed[-1] += kernel[centre + kept + 1 :].sum(axis=0)
        kernel = np.moveaxis(trimmed, 0, axis)
    return kernel
