"""Noise models: laws, and mixtures of them."""

from .curve import Curve
from .description import Component, NoiseFit
from .gaussian import Gaussian
from .laplace import Laplace
from .law import Cost, Law
from .mixture import Mixture
from .outliers import Bright, Stuck, Uniform

__all__ = [
    "Bright",
    "Component",
    "Cost",
    "Curve",
    "Gaussian",
    "Laplace",
    "Law",
    "Mixture",
    "NoiseFit",
    "Stuck",
    "Uniform",
]
