"""Monte-Carlo SURE: Stein's unbiased estimate of a fit's error, with no truth.

The expected ‖H u − H u₀‖² is ‖H u − g‖² − tr Σ + 2 cov(H u, g), for noise of covariance Σ. The last term is
measured by a second solver, whose data carry a little extra noise.

References
----------
S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE", IEEE Transactions on Image Processing 17(9), 2008.
"""

import numpy as np

from ...core.arrays import ABSENT, Array, dot
from ...core.parallel import STEP_WEIGHT, parallel_map
from ...noise.correlation import Correlation
from .irls import WeightedSolver

# The probe's size in noise deviations: large enough to be clear of rounding, and to average over the prior's kinks.
_SIZE = 0.3


class MonteCarloSure:
    """A copy of a problem's solver, whose data carry a little extra noise of the same kind."""

    def __init__(self, run: WeightedSolver, correlation: Correlation) -> None:
        self._run, self._perturbed = run, run.solver.clone()
        self._pattern = correlation.sample(run.problem.observed.shape)
        self._noise = ABSENT

    def follow(self, variance: Array) -> None:
        """Size the probe for noise of a given variance, and give the copy the solver's current energy."""
        noise = self._pattern * np.sqrt(variance, dtype=np.float32)
        if self._noise.size:
            self._perturbed.rescale_about(self._run.solver, (dot(noise, noise) / dot(self._noise, self._noise)) ** 0.5)
        self._noise = noise
        self.weigh()

    def weigh(self) -> None:
        """Give the copy the solver's current weights and strength."""
        run = self._run
        moved = run.fidelity._replace(centre=run.fidelity.centre + np.float32(_SIZE) * self._noise)
        self._perturbed.weigh(moved, run.stage.strength, run.stage.detail)

    def advance(self, steps: int) -> None:
        """Advance both solvers, side by side where there are two cores."""
        size = STEP_WEIGHT * self._pattern.size
        parallel_map(lambda solver: solver.advance(steps), (self._run.solver, self._perturbed), size)

    def covariance(self, weights: Array) -> float:
        """Return the weighted sum of the fit's covariance with the noise."""
        return dot(weights * self._noise, self._perturbed.fitted - self._run.solver.fitted) / _SIZE

    def leverage(self) -> float:
        """Return the share of the noise that the fit follows."""
        trust = self._run.risk_weights()
        return self.covariance(trust) / dot(trust * self._noise, self._noise)
