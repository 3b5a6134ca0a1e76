"""Refining under a blur: the solver takes the data step, and the patch filter the prior's."""

import numpy as np

from ....core.arrays import Array
from ....priors.patches import Anchor
from ....priors.patches.filtering import Pass
from ....priors.patches.shrinkage import LowRank
from .base import Refiner, gated, mix

_DATA_STEPS = 8
# With no noise in the data, the filter still has to remove this much, over the stiffness, to have any effect.
_LEAST_VARIANCE = 0.005
_THOROUGH_STIFFNESS = 1.5  # With more rounds, each data step is held this much closer to the last estimate.
_LOW_RANK = Pass(LowRank(2.4, sharpness=2), side=6, members=32, stride=6)
_PILOT_DATA = 0.3  # The data step's share in the pilot. More brings in more of its noise.
_LEAST_ACTIVITY = 0.3  # For `gated`, over the noise's variance. More keeps more of the smooth prior's result.


class Deblurrer(Refiner):
    """Half-quadratic splitting, with the noise that each data step lets in measured from its change."""

    def run(self) -> None:
        run, solver = self._run, self._run.solver
        thorough = self._settings.thorough
        stiffness = (_THOROUGH_STIFFNESS if thorough else 1.0) * run.stage.strength / run.stage.detail
        start = self.image
        for _ in range(5 if thorough else 3):
            solver.use_prior(Anchor(self.image))
            solver.weigh(run.fidelity, stiffness)
            run.round(steps=_DATA_STEPS)
            noisy = solver.image
            added = noisy - self.image
            variance, correlation = _moments(added[self._operator.interior])
            # Overlapping patches share smooth noise, which then looks like structure: so the threshold rises.
            variance = max(variance, _LEAST_VARIANCE / stiffness) * (1 + 2 * correlation**2)
            self.image = self._filter(noisy, variance, added, mix(self.image, noisy, _PILOT_DATA), _LOW_RANK)
        self.image = gated(start, self.image, _LEAST_ACTIVITY * variance, window=9)


def _moments(noise: Array) -> tuple[float, float]:
    """Return the variance of zero-mean noise, and the correlation of its neighbours."""
    energy = float((noise**2).sum()) + 1e-30
    products = (noise[..., 1:] * noise[..., :-1]).sum() + (noise[..., 1:, :] * noise[..., :-1, :]).sum()
    return energy / noise.size, float(np.clip(products / (2 * energy), 0, 1))
