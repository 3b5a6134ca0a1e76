"""Measuring how closely a fit follows the noise, with a second solver on slightly perturbed data."""

import numpy as np

from ...core.arrays import Array, dot
from ...core.parallel import WORTH_SHARING, parallel_map
from ...noise.correlation import Correlation
from .reweighting import WeightedSolver

# The probe's size in noise deviations: large enough to be clear of rounding, and to average over the prior's kinks.
_SIZE = 0.3
_RESCALE_FROM = 0.02  # A larger relative change of the probe's size is applied to the copy's state too.


class Probe:
    """A copy of a problem's solver, whose data carry a little extra noise of the same kind."""

    def __init__(self, run: WeightedSolver, correlation: Correlation) -> None:
        self._run, self._twin = run, run.solver.clone()
        self._pattern = correlation.sample(run.problem.observed.shape)
        self._noise: Array | None = None

    def follow(self, variance: Array) -> None:
        """Give the copy the solver's current weights and strength, and a probe for noise of a given variance."""
        run = self._run
        noise = self._pattern * np.sqrt(variance, dtype=np.float32)
        if self._noise is not None:
            ratio = (dot(noise, noise) / dot(self._noise, self._noise)) ** 0.5
            if abs(ratio - 1) > _RESCALE_FROM:
                self._twin.rescale_about(run.solver, ratio)
        self._noise = noise
        moved = run.fidelity._replace(centre=run.fidelity.centre + np.float32(_SIZE) * noise)
        self._twin.weigh(moved, run.stage.strength, run.stage.detail)

    def advance(self, steps: int) -> None:
        """Advance both solvers, side by side where there are two cores."""
        size = WORTH_SHARING * (self._pattern.size > 20_000)
        parallel_map(lambda solver: solver.advance(steps), (self._run.solver, self._twin), size)

    def covariance(self, trust: Array) -> tuple[float, float]:
        """Return the weighted sums of the fit's covariance with the noise, and of the noise's variance."""
        assert self._noise is not None
        weighted = trust * self._noise
        return dot(weighted, self._twin.fitted - self._run.solver.fitted) / _SIZE, dot(weighted, self._noise)
