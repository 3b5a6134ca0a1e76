"""How the noise's variance depends on the intensity."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Curve:
    """variance = additive + gain · light + multiplicative · light², where light = max(intensity − origin, 0).

    Attributes
    ----------
    least : float
        A floor for the variance, so that no dark pixel gets an unbounded weight.
    """

    additive: float
    gain: float = 0.0
    multiplicative: float = 0.0
    origin: float = 0.0
    least: float = 0.0

    @property
    def constant(self) -> bool:
        """Whether the variance is the same at every intensity."""
        return not (self.gain or self.multiplicative)

    def __call__(self, intensity: NDArray) -> NDArray:
        if self.constant:
            return np.asarray(max(self.additive, self.least), np.float32)
        light = np.maximum(intensity - np.float32(self.origin), 0)
        growth = np.float32(self.gain) + np.float32(self.multiplicative) * light
        return np.maximum(np.float32(self.additive) + growth * light, np.float32(self.least))

    def times(self, factor: float) -> "Curve":
        """Return the curve of noise whose variance is `factor` times as large."""
        names = "additive", "gain", "multiplicative", "least"
        return replace(self, **{name: getattr(self, name) * factor for name in names})
