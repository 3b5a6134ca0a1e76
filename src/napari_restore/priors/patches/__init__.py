"""The nonlocal prior: similar patches, stacked, form a matrix of low rank."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.splitting import Term
from ...operators import Operator
from ..base import Prior
from ..total_variation import TotalVariation


@dataclass(frozen=True)
class Patches(Prior):
    """Low-rank patch groups, starting from the result under another prior.

    It has no closed cost. Its step is the filter in `filtering`, which `refinement` alternates with the data.

    Parameters
    ----------
    start : Prior
        The prior under which the noise and the strength are fitted, and whose result is refined.
    """

    start: Prior = TotalVariation()  # noqa: RUF009 (stateless)
    reach = 40
    copies = 12

    def terms(self, operator: Operator, start: Array) -> list[Term]:
        return self.start.terms(operator, start)


class Anchor(Term, Prior):
    """The cost strength · ‖u − centre‖² / 2, under which the solver takes a data step between two filterings."""

    def __init__(self, centre: Array) -> None:
        self.carry = centre

    def terms(self, operator: Operator, start: Array) -> list[Term]:
        return [self]

    def tune(self, strength: float, detail: float) -> None:
        self.penalty = strength

    def step(self, image: Array, pull: Array, scale: float) -> None:
        pull += np.float32(scale * self.penalty) * self.carry
