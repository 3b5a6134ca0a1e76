"""Gaussian noise, whose variance may follow the intensity.

Weighting squares by the reciprocal variance at the predicted intensity has the same fixed point as the Poisson
likelihood where the variance is linear in it, and as the Gamma likelihood where it is quadratic.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..core.arrays import Array, dot
from .curve import Curve
from .evidence import Evidence
from .law import Cost, Doubt, Law


@dataclass(frozen=True)
class Gaussian(Law):
    """Noise with the standard deviation `scale`.

    Attributes
    ----------
    mean : float
        Its mean.
    free_mean : bool
        Whether the mean is fitted.
    shape : Curve
        The variance relative to ``scale²``, as a function of the intensity.
    """

    mean: float = 0.0
    free_mean: bool = False
    shape: Curve = Curve(1.0)  # noqa: RUF009 (frozen)
    kind = "gaussian"
    name = "Gaussian noise"

    def variance_at(self, intensity: NDArray) -> NDArray:
        return np.float32(self.variance) * self.shape(intensity)

    def variance_of(self, evidence: Evidence, intensity: NDArray) -> NDArray:
        """Return the variance at each entry's place, for given intensities."""
        return self.variance_at(intensity) * (1 if evidence.variance_map is None else evidence.variance_map)

    def _error_variance(self, evidence: Evidence, doubt: Doubt) -> Array:
        # Taking the variance a little towards the observed value gives the law the skew of counted light.
        level = evidence.predicted
        if not self.shape.constant:
            reach = 8 * np.sqrt(self.variance_at(level))
            level = level + np.clip(evidence.error, -reach, reach) / 3
        return doubt.widen(self.variance_of(evidence, level))

    def density(self, evidence: Evidence, doubt: Doubt) -> Array:
        error_variance = self._error_variance(evidence, doubt)
        exponent = np.minimum((evidence.error - np.float32(self.mean)) ** 2 / error_variance, 120)
        return np.exp(-0.5 * exponent) / np.sqrt(np.float32(2 * np.pi) * error_variance)

    def mass(self, evidence: Evidence, doubt: Doubt, low: Array, high: Array) -> NDArray:
        centre, deviation = evidence.predicted + np.float32(self.mean), np.sqrt(self._error_variance(evidence, doubt))
        return ndtr((high - centre) / deviation) - ndtr((low - centre) / deviation)

    def refit(self, evidence: Evidence, doubt: Doubt, weights: Array, least: float) -> Self:
        noise_variance = self.variance_of(evidence, evidence.predicted)
        error_variance = doubt.widen(noise_variance)
        precision = weights / error_variance
        mean = dot(precision, evidence.error) / float(precision.sum()) if self.free_mean else self.mean
        precision *= noise_variance
        ratio = dot(precision, (evidence.error - np.float32(mean)) ** 2 / error_variance) / float(precision.sum())
        return replace(self, mean=mean, scale=max(self.scale * ratio**0.5, least))

    def cost(self, predicted: Array) -> Cost:
        return Cost(quadratic=1 / self.variance_at(predicted), mean=self.mean)
