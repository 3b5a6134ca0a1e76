"""Estimating the colours of an image together.

The network takes one colour. The Karhunen–Loève transform, or principal component analysis, gathers what the colours
share into one plane and leaves mostly noise in the rest, so each is easier than any of the originals. Colours that
share nothing stay apart.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import fill, smooth
from .inputs import bands
from .networks import Estimate, estimate_planes

# A pixel that lacks one colour is left out in all of them, as long as that leaves this share of the pixels.
_MOSTLY_WHOLE = 0.97


def colour_basis(observed: Array, known: Mask | None) -> Array:
    """Return the principal axes of the colours of (S, Z, Y, X) as rows, the strongest first.

    They are those of the middle band, where the scene stands out most from both the noise and the shading.
    """
    if len(observed) == 1:
        return np.ones((1, 1), np.float32)
    detail = bands(observed if known is None else fill(observed, known))[1].reshape(len(observed), -1).astype(float)
    axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
    # The network expects objects to be bright, so each axis points the way of its largest colour.
    return (axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], 1))).astype(np.float32)


def mixed(matrix: Array, data: Array) -> Array:
    """Apply a matrix across the colours. The square of a basis does so for the variances of independent errors."""
    return data if len(matrix) == 1 else np.einsum("st,t...->s...", matrix, data)


def estimate(
    observed: Array,
    known: Mask | None,
    basis: Array,
    volume: bool,
    variance: Array | None = None,
    shapes: Sequence[tuple[float, Array]] = (),
) -> Estimate:
    """Estimate (S, Z, Y, X) from its `known` pixels, in a `colour_basis`.

    Parameters
    ----------
    volume : bool
        Whether the planes along Z lie side by side in the specimen.
    variance : array, optional
        The noise's at each pixel. Without it, the network is told nothing.
    shapes : sequence
        For each colour of the basis, a factor for that variance and the noise's `band_levels`.

    Returns
    -------
    Estimate
        Its band variances are those of the basis's colours.
    """
    if known is not None and len(basis) > 1:
        whole = known.all(axis=0)
        if whole.sum() >= _MOSTLY_WHOLE * known.any(axis=0).sum():
            known = np.broadcast_to(whole, known.shape)
        else:  # The gaps are filled colour by colour first.
            apart = estimate_planes(observed, known, volume)
            observed = np.where(known, observed, apart.image)
            variance = None if variance is None else smooth(np.where(known, variance, apart.variance), 1)
            found = estimate(observed, None, basis, volume, variance, shapes)
            return found._replace(variance=np.where(known, found.variance, apart.variance))
    deviation = None
    if variance is not None:
        factors = np.array([factor for factor, _ in shapes], np.float32).reshape(-1, 1, 1, 1)
        deviation = np.sqrt(factors * mixed(basis**2, variance))
    found = estimate_planes(mixed(basis, observed), known, volume, deviation, [levels for _, levels in shapes])
    return Estimate(mixed(basis.T, found.image), mixed(basis.T**2, found.variance), found.band_variances)
