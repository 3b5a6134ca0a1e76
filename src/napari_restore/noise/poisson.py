"""Shot noise, whose few photons are far from Gaussian."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from ..core.arrays import Array, dot
from .evidence import Evidence
from .gaussian import Gaussian
from .law import Doubt, Law

# Above this many photons the law is practically Gaussian, and its logarithm would only lose precision.
_MOST_PHOTONS = 1e6


@dataclass(frozen=True)
class Poisson(Gaussian):
    """The Poisson law, extended to fractional counts. The gain of `shape` sets the value of one photon.

    Read noise and the prediction's error enter as extra photons of the same variance. That keeps
    the long upper tail of a dim pixel, in which a Gaussian law would see hot pixels.
    """

    def density(self, evidence: Evidence, doubt: Doubt) -> Array:
        error_variance = doubt.widen(self.variance_of(evidence, evidence.predicted)).astype(float)
        step = np.maximum(self.variance * self.shape.gain, np.sqrt(error_variance / _MOST_PHOTONS))
        mean = error_variance / step**2
        count = mean + evidence.error / step
        below, count = np.minimum(count, 0), np.maximum(count, 0)  # Only read noise reaches below no photon.
        logarithm = xlogy(count, mean) - mean - gammaln(count + 1) - below**2 / (2 * mean)
        return (np.exp(np.maximum(logarithm, -60)) / step).astype(np.float32)


@dataclass(frozen=True)
class Pulses(Law):
    """Single photons on an amplifying detector, whose pulses have an exponential law with the mean `scale`.

    They look like hot pixels, but are light. They come in all heights, down into the read noise.
    """

    kind = "pulses"
    name = "single photons"

    def density(self, evidence: Evidence, doubt: Doubt) -> Array:
        height = np.clip(evidence.error / np.float32(self.scale), 0, 60)
        return (evidence.error > 0) * np.exp(-height) / np.float32(self.scale)

    def refit(self, evidence: Evidence, doubt: Doubt, weights: Array, least: float) -> Self:
        return replace(self, scale=max(dot(weights, evidence.error) / float(weights.sum()), least))
