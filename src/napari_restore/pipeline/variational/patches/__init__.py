"""The patch prior at work: data steps and patch filterings in turn, from the result under a smooth prior."""

from ....operators import Identity
from ..irls import WeightedSolver
from .base import Refinement, Refiner
from .deblurring import Deblurrer
from .denoising import Denoiser

__all__ = ["Refinement", "Refiner", "refiner"]


def refiner(run: WeightedSolver, settings: Refinement) -> Refiner:
    """Return the refiner for a plane that has been solved under the smooth prior."""
    return (Denoiser if isinstance(run.problem.operator, Identity) else Deblurrer)(run, settings)
