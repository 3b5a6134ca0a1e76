"""Refining with no blur, where the data step is a blend at each pixel and its noise is known."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ....core.arrays import Array, Steps
from ....core.filters import doubled, halved, roughness, smooth
from ....noise.stabiliser import Stabiliser
from ....priors.patches.filtering import Pass
from ....priors.patches.shrinkage import LowRank, Wiener
from ..reweighting import WeightedSolver
from .base import Filtering, Refinement, Refiner, gated, mix

_WIENER = Pass(Wiener(0.6), side=6, members=64, stride=6)
_WIDE = Pass(Wiener(0.6), side=8, members=96, stride=8)
# Below this freedom the scene has so little detail that most of what a filter finds would be noise.
_SPARSE_DETAIL = 0.15


class Denoiser(Refiner):
    """Low-rank filterings give a pilot for a Wiener filtering, on a scale where the noise has unit variance."""

    def __init__(self, run: WeightedSolver, settings: Refinement) -> None:
        self._plain = settings.freedom < _SPARSE_DETAIL
        caution = float(np.clip((_SPARSE_DETAIL / max(settings.freedom, 1e-3)) ** 0.9, 1, 3))
        super().__init__(run, replace(settings, smoothing=settings.smoothing * caution))
        counted = run.plane.screened is not None and run.plane.screened.rules.few_photons
        self._scale = Stabiliser(run.stage.mixture.curve, self.image, counted)
        self._observed = self._scale.noisy(run.fidelity.centre)
        self._start = self._estimate = self._scale.clean(self._operator.crop(self.image))
        self._example = None if settings.correlation.white else settings.correlation.sample(self._start.shape)
        self._trust = np.minimum(run.trust(), 1)
        self._has_gaps = float(self._trust.mean()) < 0.97

    def steps(self) -> Steps:
        mixture, settings = self._run.stage.mixture, self._settings
        threshold = 1.15 * (1 + max(settings.correlation.neighbours))
        for number in range(4 if self._has_gaps else 1):
            noisy, variance = self._filling_step(0.5**number) if self._has_gaps else self._data_step(1.0)
            how = Pass(LowRank(threshold), side=6 if number else 8, members=32, stride=6)
            self._show((yield from self._filter(noisy, variance, self._example, mix(self._estimate, noisy, 0.4), how)))
            if self._has_gaps and len(mixture.laws) > 1:
                self._reweigh()
        if settings.thorough or (mixture.curve.constant and not self._has_gaps and not self._plain):
            # Feeding back a part of the residual restores detail. It pays where the noise is truly Gaussian.
            how = Pass(LowRank(1.6, sharpness=2), side=6, members=32, stride=6)
            self._show((yield from self._filter(*self._data_step(0.35), self._example, self._estimate, how)))
        noisy, variance = self._data_step(1.0)
        filtered = yield from self._filter(noisy, variance, self._example, self._estimate, _WIENER)
        self._show(mix(self._estimate, filtered, 0.75))
        if len(noisy) == 1 and not self._operator.volume and not self._has_gaps:
            # Larger patches under a smoother pilot err in other ways, so the mean of the two is better than each.
            pilot = mix(self._estimate, self._start, 0.6)
            self._show(
                mix(self._estimate, (yield from self._filter(noisy, variance, self._example, pilot, _WIDE)), 0.5)
            )
        if (self._plain or self._example is not None) and min(noisy.shape[-2:]) >= 32:
            self._show((yield from self._with_coarse_scale(noisy)))
        self._show(gated(self._start, self._estimate, 0.002 * settings.correlation.block_variance(8)))

    def _show(self, estimate: Array) -> None:
        self._estimate = estimate
        self.image = self._operator.embed(self._scale.back(estimate))

    def _data_step(self, share: float) -> tuple[Array, Array]:
        """Return the estimate moved a share of the way to the trusted data, and its noise's variance."""
        return mix(self._estimate, self._observed, share * self._trust), share**2 * self._trust

    def _filling_step(self, doubt: float) -> tuple[Array, Array]:
        """The same where pixels are missing: good ones pull for them, and their filling counts as noisy."""
        boost = 1 / np.maximum(ndimage.uniform_filter(self._trust, 7, axes=(-2, -1)), 0.5)
        variance = self._trust + (1 - self._trust) * np.float32(doubt) * roughness(self._estimate)
        return mix(self._estimate, self._observed, boost * self._trust), variance * boost**2

    def _reweigh(self) -> None:
        """Judge pixels by the filtered image, which predicts lines and corners as their neighbours cannot."""
        run, image = self._run, self._operator.crop(self.image)
        evidence = replace(run.evidence(image), predicted=image.reshape(-1))
        stage = run.stage
        run.reweigh(
            replace(stage, mixture=replace(stage.mixture, slope=0.03 * stage.mixture.slope)),
            evidence,
        )
        run.stage, self._trust = stage, np.minimum(run.trust(), 1)

    def _with_coarse_scale(self, noisy: Array) -> Filtering:
        """Take the low frequencies from a filtering at half the size, whose patches reach twice as far."""
        example = None if self._example is None else halved(self._example)
        variance = 0.25 if example is None else float(example.var())
        small, start = halved(noisy), halved(self._start)
        how = Pass(LowRank(1.2), side=8, members=32, stride=6)
        coarse = yield from self._filter(small, variance, example, mix(start, small, 0.3), how)
        coarse = yield from self._filter(small, variance, example, mix(coarse, start, 0.3), _WIENER)
        return self._estimate + np.float32(0.6) * smooth(doubled(coarse - halved(self._estimate), noisy.shape), 1.2)
