"""Estimating a group of similar patches from its noisy copy: by low rank as in WNNM, or by BM3D's Wiener step.

References
----------
S. Gu, L. Zhang, W. Zuo and X. Feng, "Weighted nuclear norm minimization with application to image denoising", 2014.
K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative
filtering", 2007.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.arrays import Array
from .groups import invert

# The least noise, as a share of the trace of a group's matrix. With less, float32 could not invert it.
_LEAST_NOISE = np.float32(3e-6)
# Added to the noise's spectrum before whitening, which would otherwise amplify frequencies that hold next to nothing.
_WHITENING_FLOOR = np.float32(0.2)
_MEAN_NOISE_FACTOR = 4.0  # A mean patch with no pilot is filtered for this many times its noise's variance.


class Groups(NamedTuple):
    """A batch of groups.

    Attributes
    ----------
    patches, means : array
        (group, member, pixel) less the mean patches, which are (group, pixel).
    pilot_patches, pilot_means : array or None
        The same from the pilot.
    variance : array
        Each group's noise variance.
    spectrum : array or None
        The relative variance of each cosine coefficient, or None for white noise.
    cosines : array
        The cosine basis, a function in each row.
    """

    patches: Array
    means: Array
    pilot_patches: Array | None
    pilot_means: Array | None
    variance: Array
    spectrum: Array | None
    cosines: Array


@dataclass(frozen=True)
class Shrinkage(ABC):
    """A filter for groups. `threshold` scales the noise that it assumes."""

    threshold: float
    piloted: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, groups: Groups) -> tuple[Array, Array, Array]:
        """Return the filtered patches, their means, and how many dimensions of noise each group kept."""


def _gains(products: Array, noise: Array) -> Array:
    """Return P (P + noise)⁻¹ for a batch of symmetric matrices, which it overwrites."""
    noise = np.maximum(noise, _LEAST_NOISE * np.einsum("gii->g", products))
    one = np.eye(products.shape[1], dtype=np.float32)
    products *= (1 / noise)[:, None, None]
    products += one
    invert(products)
    return np.subtract(one, products, out=products)


def _transposed(matrices: Array) -> Array:
    # A copy sends the product to BLAS's fast kernel for small matrices.
    return np.ascontiguousarray(matrices.transpose(0, 2, 1))


def _shrunk_means(groups: Groups, reference: Array, factor: float) -> Array:
    """Wiener-filter the mean patches' cosine coefficients, taking the signal's power from `reference`."""
    spectrum = 1 if groups.spectrum is None else groups.spectrum
    noise = np.float32(factor / groups.patches.shape[1]) * groups.variance[:, None] * spectrum
    power = (reference @ groups.cosines.T) ** 2
    gains = power / (power + noise)
    gains[:, 0] = 1
    return (groups.means @ groups.cosines.T * gains) @ groups.cosines


@dataclass(frozen=True)
class LowRank(Shrinkage):
    """Keep what the members share, and drop what noise alone could make.

    For a group X with a patch in each row, noise gives X Xᵀ eigenvalues up to a known edge, and the filter is
    a smooth step there. One small inverse and a few products build it, many times faster than the singular
    value decomposition that it stands for.

    Attributes
    ----------
    sharpness : int
        How many times the step is steepened.
    """

    sharpness: int = 3

    def __call__(self, groups: Groups) -> tuple[Array, Array, Array]:
        members = groups.patches.shape[1]
        whitened, spectrum = groups.patches, np.ones_like(groups.means[0])
        if groups.spectrum is not None:
            whitening = 1 / (groups.spectrum + _WHITENING_FLOOR)
            whitened = whitened @ np.ascontiguousarray(groups.cosines.T * np.sqrt(whitening))
            spectrum = groups.spectrum * whitening
        edge = self.threshold * (spectrum.sum() ** 0.5 + (members * spectrum.max()) ** 0.5) ** 2
        keep = _gains(whitened @ _transposed(whitened), np.float32(edge) * groups.variance)
        three = 3 * np.eye(members, dtype=np.float32)
        for _ in range(self.sharpness):
            keep = (keep @ keep) @ (three - keep - keep)
        means = _shrunk_means(groups, groups.means, _MEAN_NOISE_FACTOR)
        return keep @ groups.patches, means, np.einsum("gij,gij->g", keep, keep)


@dataclass(frozen=True)
class Wiener(Shrinkage):
    """The best linear filter for patches whose covariance is that of the pilot's group."""

    piloted = True

    def __call__(self, groups: Groups) -> tuple[Array, Array, Array]:
        pilot, members = groups.pilot_patches, groups.patches.shape[1]
        assert pilot is not None and groups.pilot_means is not None
        if groups.spectrum is not None:
            deviations = np.sqrt(groups.spectrum + np.float32(1e-3))
            whiten = np.ascontiguousarray(groups.cosines.T / deviations)
            pilot = pilot @ whiten
        keep = _gains(_transposed(pilot) @ pilot, np.float32(self.threshold * members) * groups.variance)
        rank = np.einsum("gij,gij->g", keep, keep)
        if groups.spectrum is not None:
            keep = whiten @ keep @ (groups.cosines * deviations[:, None])
        return groups.patches @ keep, _shrunk_means(groups, groups.pilot_means, 1.0), rank
