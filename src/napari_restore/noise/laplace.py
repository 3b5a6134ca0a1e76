"""Laplace noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, dot
from .evidence import Evidence
from .law import Cost, Doubt, Law


@dataclass(frozen=True)
class Laplace(Law):
    """Noise with the density exp(−|r| / scale) / (2 scale). The papers write σ² for this scale."""

    kind = "laplace"
    name = "Laplace noise"

    @property
    def variance(self) -> float:
        return 2 * self.scale**2

    def _error_scale(self, doubt: Doubt) -> Array:
        return np.sqrt(doubt.widen(self.variance) / 2)

    def density(self, evidence: Evidence, doubt: Doubt) -> Array:
        width = self._error_scale(doubt)
        return np.exp(-np.minimum(np.abs(evidence.error) / width, 60)) / (2 * width)

    def mass(self, evidence: Evidence, doubt: Doubt, low: Array, high: Array) -> NDArray:
        ends = (np.stack([low, high]) - evidence.predicted) / self._error_scale(doubt)
        below = -np.sign(ends) * np.expm1(-np.abs(ends)) / 2
        return below[1] - below[0]

    def refit(self, evidence: Evidence, doubt: Doubt, weights: Array, least: float) -> Self:
        width = self._error_scale(doubt)
        precision = weights * (self.scale / width) ** 2
        ratio = dot(precision, np.abs(evidence.error) / width) / float(precision.sum())
        return replace(self, scale=max(self.scale * ratio, least / 2**0.5))

    def cost(self, predicted: Array) -> Cost:
        return Cost(linear=1 / self.scale)
