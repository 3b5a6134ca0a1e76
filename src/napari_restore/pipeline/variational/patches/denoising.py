"""Refining with no blur, where the data step is a blend at each pixel and its noise is known."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ....core.arrays import Array
from ....core.filters import doubled, halved, roughness, smooth
from ....noise.stabiliser import Stabiliser
from ....priors.patches.filtering import Pass
from ....priors.patches.shrinkage import LowRank, Wiener
from ..irls import WeightedSolver
from .base import Refinement, Refiner, gated, mix

_WIENER = Pass(Wiener(0.6), side=6, members=64, stride=6)
_COARSE_PASS = Pass(LowRank(1.2), side=8, members=32, stride=6)
_GAPLESS_TRUST = 0.97  # Under this mean weight, missing pixels and outliers are filled in over several passes.
_THRESHOLD = 1.4  # Of the low-rank passes, for white noise. A higher one smooths more.
_PILOT_DATA = 0.4  # The data's share in a low-rank pass's pilot. More keeps more detail, and more noise.
_WIENER_SHARE, _COARSE_SHARE = 0.75, 0.6  # How far each of these passes replaces the estimate.
_COARSE_WIDTH = 1.2  # The σ that limits the half-size correction to low frequencies.
_LEAST_ACTIVITY = 0.002  # For `gated`, over the noise's variance. More keeps more of the smooth prior's result.
_FILTERED_SLOPE = 0.03  # A factor on `Mixture.slope`, since the filtered image errs less at edges than neighbours do.


class Denoiser(Refiner):
    """Low-rank filterings give a pilot for a Wiener filtering, on a scale where the noise has unit variance."""

    def __init__(self, run: WeightedSolver, settings: Refinement) -> None:
        super().__init__(run, settings)
        counted = run.problem.screened is not None and run.problem.screened.rules.few_photons
        self._stabiliser = Stabiliser(run.stage.mixture.curve, self.image, counted)
        self._observed = self._stabiliser.noisy(run.fidelity.centre)
        self._start = self._estimate = self._stabiliser.clean(self._operator.crop(self.image))
        self._example = None if settings.correlation.white else settings.correlation.sample(self._start.shape)
        self._trust = np.minimum(run.trust(), 1)
        self._has_gaps = float(self._trust.mean()) < _GAPLESS_TRUST

    def run(self) -> None:
        mixture, settings = self._run.stage.mixture, self._settings
        threshold = _THRESHOLD * (1 + max(settings.correlation.neighbours))
        for number in range(4 if self._has_gaps else 1):
            noisy, variance = self._filling_step(0.5**number) if self._has_gaps else self._data_step()
            how = Pass(LowRank(threshold), side=6 if number else 8, members=32, stride=6)
            filtering = self._filter(noisy, variance, self._example, mix(self._estimate, noisy, _PILOT_DATA), how)
            self._set_estimate(filtering)
            if self._has_gaps and len(mixture.laws) > 1:
                self._reweigh()
        noisy, variance = self._data_step()
        filtered = self._filter(noisy, variance, self._example, self._estimate, _WIENER)
        self._set_estimate(mix(self._estimate, filtered, _WIENER_SHARE))
        if min(noisy.shape[-2:]) >= 32:
            self._set_estimate(self._with_coarse_scale(noisy))
        self._set_estimate(gated(self._start, self._estimate, _LEAST_ACTIVITY * settings.correlation.block_variance(8)))

    def _set_estimate(self, estimate: Array) -> None:
        self._estimate = estimate
        self.image = self._operator.embed(self._stabiliser.back(estimate))

    def _data_step(self) -> tuple[Array, Array]:
        """Return the trusted data, with the estimate in place of the rest, and their noise's variance."""
        return mix(self._estimate, self._observed, self._trust), self._trust

    def _filling_step(self, filling_variance: float) -> tuple[Array, Array]:
        """Take the data step where pixels are missing: good ones are weighted up, and filled ones count as noisy."""
        boost = 1 / np.maximum(ndimage.uniform_filter(self._trust, 7, axes=(-2, -1)), 0.5)
        variance = self._trust + (1 - self._trust) * np.float32(filling_variance) * roughness(self._estimate)
        return mix(self._estimate, self._observed, boost * self._trust), variance * boost**2

    def _reweigh(self) -> None:
        """Take the E-step against the filtered image, which predicts lines and corners as their neighbours cannot."""
        run, image = self._run, self._operator.crop(self.image)
        evidence = replace(run.evidence(image), predicted=image.reshape(-1))
        stage = run.stage
        run.reweigh(
            replace(stage, mixture=replace(stage.mixture, slope=_FILTERED_SLOPE * stage.mixture.slope)), evidence
        )
        run.stage, self._trust = stage, np.minimum(run.trust(), 1)

    def _with_coarse_scale(self, noisy: Array) -> Array:
        """Take the low frequencies from a filtering at half the size, whose patches reach twice as far."""
        example = None if self._example is None else halved(self._example)
        small, start, variance = halved(noisy), halved(self._start), 1 / 4 if example is None else float(example.var())
        coarse = self._filter(small, variance, example, mix(start, small, _PILOT_DATA), _COARSE_PASS)
        coarse = self._filter(small, variance, example, mix(coarse, start, _PILOT_DATA), _WIENER)
        correction = smooth(doubled(coarse - halved(self._estimate), noisy.shape), _COARSE_WIDTH)
        return self._estimate + np.float32(_COARSE_SHARE) * correction
