"""What refining with and without a blur have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ....core.arrays import Array
from ....noise.correlation import WHITE, Correlation
from ....priors.patches.filtering import Noisy, Pass, filter_patches
from ..irls import WeightedSolver

_CHANGE_WEIGHT = 0.2  # How much the patches' change counts as detail. More keeps their result in flatter areas.


@dataclass(frozen=True)
class Refinement:
    """How the patch prior is applied.

    Attributes
    ----------
    correlation : Correlation
        The noise's.
    thorough : bool
        Whether to take more groups and passes.
    smoothing : float
        A factor for the thresholds: the user's strength over the automatic one.
    """

    correlation: Correlation = WHITE
    thorough: bool = False
    smoothing: float = 1.0


class Refiner(ABC):
    """Refines a plane's estimate, which `image` holds on the operator's domain at every moment."""

    def __init__(self, run: WeightedSolver, settings: Refinement) -> None:
        self._run, self._settings, self._operator = run, settings, run.problem.operator
        self.image = run.solver.feasible().copy()

    @abstractmethod
    def run(self) -> None:
        """Refine."""

    def _filter(self, image: Array, variance: Array | float, example: Array | None, pilot: Array, how: Pass) -> Array:
        noisy = Noisy(image, variance * self._settings.smoothing, example, self._operator.volume)
        return filter_patches(noisy, pilot, replace(how, stride=how.stride // 2) if self._settings.thorough else how)


def mix(base: Array, other: Array, share: Array | float) -> Array:
    """Return an image a share of the way from one to another."""
    return base + np.asarray(share, np.float32) * (other - base)


def gated(start: Array, refined: Array, least_activity: float, window: int = 21) -> Array:
    """Keep the smooth prior's result where it is flat, and the patches add no more than they would to noise."""

    def local(image: Array) -> Array:
        return ndimage.uniform_filter(image, window, axes=(-2, -1))

    activity = local((start - local(start)) ** 2 + _CHANGE_WEIGHT * (refined - start) ** 2)
    odds = np.minimum(activity / np.float32(least_activity + 1e-20), np.float32(1e6)) ** 2
    return mix(start, refined, odds / (1 + odds))
