"""Priors: what a clean image looks like."""

from .base import Prior
from .hessian import TotalVariationHessian
from .patches import Patches
from .stencil import StencilNorm, directions
from .total_variation import LogGrowth, TotalVariation

PRIORS: dict[str, Prior] = {
    "tv": TotalVariation(),
    "tv-hessian": TotalVariationHessian(),
    "t-log": LogGrowth(),
    "patches": Patches(),
}

__all__ = [
    "PRIORS",
    "LogGrowth",
    "Patches",
    "Prior",
    "StencilNorm",
    "TotalVariation",
    "TotalVariationHessian",
    "directions",
]
