"""The patch prior at work: data steps and patch filterings in turn, from the result under a smooth prior."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .arrays import Array
from .estimate.correlation import WHITE, Correlation
from .filters import roughness
from .operators import Identity
from .priors.patches import Anchor
from .priors.patches.low_rank import Pass, filter_patches
from .reweighting import Reweighting, Steps
from .solver import K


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


class Refiner:
    """Refines a plane's estimate, which `image` holds on the operator's domain at every moment."""

    def __init__(self, run: Reweighting, settings: Refinement) -> None:
        self._run, self._settings, self._operator = run, settings, run.plane.operator
        self.image = run.solver.feasible().copy()
        self._volume = self._operator.shape[0] > 1 and bool(np.isfinite(self._operator.spacing[0]))

    def steps(self) -> Steps:
        """Refine, yielding often."""
        yield from self._denoise() if isinstance(self._operator, Identity) else self._deblur()

    def _filter(
        self, noisy: Array, guide: Array, variance: Array, example: Array | None, settings: Pass
    ) -> Generator[None, None, Array]:
        stride = settings.stride - 2 * self._settings.thorough
        settings = replace(settings, stride=stride, threshold=settings.threshold * self._settings.smoothing, window=int(K("WIN", 27)))
        return (yield from filter_patches(noisy, guide, variance, example, self._volume, settings))

    def _denoise(self) -> Steps:
        """With no blur the data step is a blend at each pixel, and the noise that it lets in is known."""
        run, operator = self._run, self._operator
        observed, mixture, correlation = run.fidelity.centre, run.stage.mixture, self._settings.correlation
        example = None if correlation == WHITE else correlation.sample(observed.shape)
        first = estimate = operator.crop(self.image)
        passes = [
            (1.0, Pass(int(K("P1", 8)), 5, K("A1", 1.4), 3, K("MS", 8))),
            (K("DE", .35), Pass(int(K("P2", 6)), 5, K("A2", 1.9), 2, K("MS", 8))),
        ]
        gaps = 1 - float(run.trust().mean())
        if gaps > 0.03:
            passes[1:1] = [(K("DG", 1.0), replace(passes[0][1], side=int(K("PG", 6))))] * int(K("NG", 2))
        for number, (share, settings) in enumerate(passes):
            evidence = None if mixture.fixed else run.evidence(estimate)
            if number and len(mixture.laws) > 1:
                run.reweigh(run.stage, evidence)
            trust = np.minimum(run.trust(), 1)
            noise = mixture.core.variance_at(estimate if evidence is None else evidence.predicted.reshape(estimate.shape))
            noisy = estimate + np.float32(share) * trust * (observed - estimate)
            variance = np.float32(share**2) * trust ** K("TP", 1) * noise
            if gaps > 0.03:
                variance = variance + (1 - trust) * np.float32(K("GAP", .1) * K("GD", .5) ** number) * roughness(estimate)
            guide = estimate + np.float32(K("MIX", .4)) * (noisy - estimate) if number == 0 else estimate
            estimate = yield from self._filter(noisy, guide, variance, example, settings)
            if gaps > 0.03:
                extra = ndimage.uniform_filter(np.maximum(variance - trust * noise, 0), 5, axes=(-2, -1))
                estimate += trust * (extra / (extra + np.float32(K("BACK", 2)) * noise)) * (observed - estimate)
            self.image = operator.embed(estimate)
        self.image = operator.embed(estimate + np.float32(K("TV", 0)) * (first - estimate))

    def _deblur(self) -> Steps:
        """Under a blur the solver takes the data step, and the noise that it lets in is measured."""
        run, solver = self._run, self._run.solver
        stage = run.stage
        first = self.image
        stiffness = K("RHO", 1) * stage.strength / stage.detail
        for number in range(int(K("NB", 3))):
            solver.use_prior(Anchor(self.image))
            solver.weigh(run.fidelity, stiffness)
            yield from run.round(steps=int(K("NS", 8)))
            noisy = solver.image.copy()
            added = noisy - self.image
            variance = np.float32(np.mean(added[self._operator.interior] ** 2))
            settings = Pass(int(K("PB", 6)), 5, K("AB", 1.5), int(K("SB", 2)), K("MB", 8))
            self.image = yield from self._filter(noisy, self.image + np.float32(K("MIXB", 0.3)) * added, variance, added if K("COL", 1) else None, settings)
            stiffness *= K("GROW", 1)
        self.image = self.image + np.float32(K("TVB", 0)) * (first - self.image)
