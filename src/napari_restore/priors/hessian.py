"""Total variation with the Hessian's norm, which leaves no staircase on slopes.

References
----------
L. Kong and H. Xu, "A Second-Order Regularization Method of Object Reconstruction in Hydrodynamic Experiments".
"""

from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Self

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.splitting import Term
from ..operators import Operator
from .base import Prior
from .stencil import Stencil, StencilNorm, directions
from .total_variation import gradient


def hessian(operator: Operator) -> list[Stencil]:
    """Return the central second differences, weighted so that their norm is the Hessian's Frobenius norm."""
    axes = directions(operator)
    pure: list[Stencil] = [[(unit, w * w), (0 * unit, -2 * w * w), (-unit, w * w)] for unit, w in axes]
    mixed: list[Stencil] = [
        [(a * first + b * second, a * b * v * w * np.sqrt(2) / 4) for a, b in product((1, -1), repeat=2)]
        for (first, v), (second, w) in combinations(axes, 2)
    ]
    return pure + mixed


@dataclass(frozen=True)
class TotalVariationHessian(Prior):
    """R(u) = Σ g ‖∇u‖ + curvature · g³ ‖∇²u‖, with the edge-stopping function g.

    Parameters
    ----------
    curvature : float
        The Hessian's weight relative to the gradient's: the paper's τ / α.
    edge_stopping : bool
        Whether g = 1 / √(1 + (‖∇(G ∗ u)‖ / K)²), taken from the estimate that the prior starts with.
        Otherwise g = 1.
    edge_threshold : float, optional
        K. Unset, it is ten times that estimate's mean slope.
    """

    curvature: float = 0.35
    edge_stopping: bool = True
    edge_threshold: float | None = None
    copies = 9

    @property
    def adapts(self) -> bool:
        return self.edge_stopping

    def fixed_on(self, operator: Operator, image: Array) -> Self:
        return replace(self, edge_threshold=self.edge_threshold or _threshold(_smoothed_slope(operator, image)))

    def terms(self, operator: Operator, start: Array) -> list[Term]:
        stop = None
        if self.edge_stopping:
            slope = _smoothed_slope(operator, start)
            stop = 1 / np.sqrt(1 + (slope / np.float32(self.edge_threshold or _threshold(slope))) ** 2)
        return [
            StencilNorm(gradient(operator), operator, len(start), weight=stop),
            StencilNorm(hessian(operator), operator, len(start), self.curvature, None if stop is None else stop**3),
        ]


def _threshold(slope: Array) -> float:
    return max(10 * float(slope.mean()), 1e-6)


def _smoothed_slope(operator: Operator, image: Array) -> Array:
    widths = [0.0, *(1 / size for size in operator.spacing)]
    smooth = ndimage.gaussian_filter(image, widths)
    squares = np.zeros(operator.shape, np.float32)
    for unit, weight in directions(operator):
        squares += ((np.float32(weight) * np.gradient(smooth, axis=1 + int(unit.argmax()))) ** 2).sum(axis=0)
    return np.sqrt(squares)
