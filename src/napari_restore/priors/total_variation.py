"""Priors on the gradient."""

import numpy as np

from ..core.arrays import Array
from ..core.splitting import Term
from ..operators import Operator
from .base import Prior
from .stencil import Stencil, StencilNorm, directions


def gradient(operator: Operator) -> list[Stencil]:
    """Return the forward and the backward difference along each axis.

    With forward differences alone, the result would favour one diagonal and not follow a flip.
    """
    return [
        [(side * unit, weight / np.sqrt(2)), (0 * unit, -weight / np.sqrt(2))]
        for unit, weight in directions(operator)
        for side in (1, -1)
    ]


class TotalVariation(Prior):
    """R(u) = Σ ‖∇u‖, over all colour samples together."""

    def terms(self, operator: Operator, start: Array) -> list[Term]:
        return [StencilNorm(gradient(operator), operator, len(start))]


class LogGrowth(Prior):
    """R(u) = Σ ‖∇u‖ · ln(1 + 255 ‖∇u‖): the t·ln(1 + t) of an image scaled to 0–255, over 255."""

    def terms(self, operator: Operator, start: Array) -> list[Term]:
        return [StencilNorm(gradient(operator), operator, len(start), growth=255.0)]
