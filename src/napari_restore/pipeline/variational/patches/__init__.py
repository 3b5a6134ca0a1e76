"""Plug-and-play under the patch prior: data steps and patch filterings in turn, from a smooth prior's result.

The filters are in `priors.patches.shrinkage`.
"""

from ....operators import Identity
from ..irls import WeightedSolver
from .base import Refinement, Refiner
from .deblurring import Deblurrer
from .denoising import Denoiser

__all__ = ["Refinement", "Refiner", "refiner"]


def refiner(run: WeightedSolver, settings: Refinement) -> Refiner:
    """Return the refiner for a plane that has been solved under the smooth prior."""
    return (Denoiser if isinstance(run.problem.operator, Identity) else Deblurrer)(run, settings)
