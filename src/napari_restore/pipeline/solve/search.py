"""The solver's search on a sample: EM for the noise, in turn with a search for the strength."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Steps, dot
from ...models import Model
from ...noise import Gaussian, Laplace, Mixture
from ...noise.evidence import Evidence, Level
from ..fit.em import Limits, choose, fit
from ..fit.noise import core_law
from ..fit.profile import NoiseProfile
from ..fit.variance import KnownNoise
from .held_out import NOISE_FREE_LEVERAGE, HeldOut
from .probe import Probe
from .reweighting import Stage, WeightedSolver, first_detail
from .start import first_mixture
from .strength import held_out_risk, least_risk, least_strength, pilot_strength, stein_risk

_MOST_ROUNDS = 50
_MOST_LEVERAGE = 0.9
_FEW_PIXELS = 10_000
_STILL = 2  # In tolerances: the change of an image that only follows its shifting weights.
_NEARLY = 1.1
# Noise that correlates more than this is mostly taken up by a fit, whose residual then understates it.
_MARKED_CORRELATION = 0.12
# How fast the noise may narrow in one round. Faster than the estimate can follow, it locks good pixels out.
_SLOWEST_VARIANCE, _SLOWEST_SLOPE = 0.25, 0.7


class Search:
    """The fit of a model to one sample.

    Attributes
    ----------
    path : list of Stage
        The stages by which EM narrowed the noise down. Other planes follow the same path, since starting
        at its end would lock out every pixel that the first estimate misses.
    prior : Prior
        The model's prior, with whatever it takes from the image fixed.
    freedom : float
        The share of the noise that the fit takes up, where the strength was searched for; otherwise 1.
    """

    def __init__(
        self,
        run: WeightedSolver,
        model: Model,
        known: KnownNoise,
        profile: NoiseProfile,
        levels: tuple[Level, ...],
        strength: float | None,
    ) -> None:
        self.run, self._model, self._known, self._levels, self._strength = run, model, known, levels, strength
        self.path: list[Stage] = []
        self.prior = model.prior
        self.freedom = 1.0
        self._held_out: HeldOut | None = None
        self._least = known.least
        self._probe: Probe | None = None
        self._mixed, self._unblurred = model.mixed, run.plane.unblurred
        plane = run.plane
        cleaned = plane.observed
        if plane.screened is not None:
            cleaned = np.where(plane.screened.suspect, plane.start, cleaned)
        self._profile = profile
        self._bounded_by_profile = not self._mixed or self._too_small_to_hold_out()
        # Whether the narrowest noise keeps the profile's size, whatever the residual says.
        self._pinned = known.fixes_level if self._mixed else self._trusts_profile()
        mixture = self._first_mixture()
        self._searches_noise = self._mixed or not self._pinned
        # With no blur, the noise is judged at a strength that suits it, whichever the user wants in the end.
        piloted = self._unblurred and self._mixed
        first = pilot_strength(mixture, plane) if piloted or strength is None else strength
        run.reweigh(Stage(mixture, first, detail=first_detail(cleaned)))

    def steps(self) -> Steps:
        """Fit, yielding after every few solver steps."""
        run = self.run
        if self._mixed and not self._unblurred and not self._pinned and run.plane.observed.size > _FEW_PIXELS:
            self._held_out = HeldOut(run)
        if self._searches_noise:
            yield from self._refit_noise(reselect={1} if self._unblurred else {2, 6}, first=True)
        elif self._strength is None or self.prior.adapts or not run.stage.mixture.fixed:
            for _ in range(2):
                yield from run.round()
                run.reweigh(replace(run.stage, detail=run.detail()))
        if self._held_out is not None:
            self._held_out.release()
        if self.path and self.path[0].mixture.core.variance < 2 * run.stage.mixture.core.variance:
            del self.path[1:]  # The noise was about as narrow from the start.
        if self._mixed:
            self._adopt_profile()
        if self.prior.adapts:
            self.prior = self.prior.fixed_on(run.plane.operator, run.solver.image)
            run.use_prior(self.prior)
        if self._strength is not None:
            run.set_strength(self._strength)
        for _ in range(4 if self._strength is None else 0):
            before = run.stage.mixture.core.variance
            yield from self._choose_strength()
            if self._searches_noise:  # A fit that is nearly free leaves too little residual to choose a law by.
                yield from self._refit_noise(reselect={0} if run.stage.leverage < 0.6 else set())
            # The strength was chosen for the noise as it then seemed.
            if self._unblurred or abs(np.log(run.stage.mixture.core.variance / before)) < 0.1:
                break
        if self._probe is not None and self._strength is None and not run.exhausted:
            yield from run.round(self._probed().advance)
            taken, total = self._probe.covariance(self._trust())
            self.freedom = taken / total
        self._probe = None
        mixture = run.stage.mixture
        if mixture.stuck and mixture.stuck.share * run.plane.observed.size < 0.5:  # Only clipped noise.
            run.reweigh(replace(run.stage, mixture=replace(mixture, laws=mixture.laws[:-1])))

    def _trusts_profile(self) -> bool:
        told = self._known.fixes_level or not self._model.refits
        return told or self._unblurred or max(self._profile.correlation.neighbours) > _MARKED_CORRELATION

    def _measured(self, core: Gaussian) -> Gaussian:
        if self._model.follows_intensity or self._model.multiplies:
            return core_law(self._profile, core)
        return replace(core, scale=self._profile.mean_variance**0.5)

    def _first_mixture(self) -> Mixture:
        law = self._model.noise[0][0]
        if not self._mixed and isinstance(law, Gaussian):
            return Mixture((self._measured(law),))
        evidence = self.run.evidence().thinned()
        if not self._mixed:
            typical = float(np.average(np.abs(evidence.error), weights=evidence.count + 1e-9))
            return Mixture((replace(law, scale=max(typical, self._known.least)),))
        core = self._measured(Gaussian())
        return first_mixture(self._model, core, self.run.plane, self._levels, evidence, self._limits())

    def _too_small_to_hold_out(self) -> bool:
        """Tell whether only the profile can keep a mixture from collapsing, and has met few outliers."""
        plane = self.run.plane
        if plane.observed.size > _FEW_PIXELS:
            return False
        # Outliers would lift the profile far above the typical pixel's distance from its median.
        return bool(np.median(np.abs(plane.observed - plane.start)) > 0.3 * self._profile.variance**0.5)

    def _limits(self) -> Limits:
        least = self._least
        if self._profile.resolved and self._bounded_by_profile:  # The residual may show more noise, but hardly less.
            least = max(least, 0.7 * self._profile.variance**0.5)
        if self._unblurred:
            return Limits(least, 0.3, self._pinned, judged_in_calm=not self.run.plane.dense)
        slope = self.run.stage.mixture.slope if self.run.solver.iterations and self._mixed else 0.0
        return Limits(least, max(_SLOWEST_SLOPE * slope, 1e-7), self._pinned, not self.run.plane.dense)

    def _variance(self) -> Array:
        """Return the variance of each good pixel's noise, as well as it is known."""
        fitted, core = self.run.solver.fitted, self.run.stage.mixture.core
        return self._profile.curve(fitted) if self._pinned and not self._mixed else core.variance_at(fitted)

    def _trust(self) -> Array:
        """Return each pixel's weight in the risk. A hot pixel that the model has no law for must not rule it."""
        return self.run.trust() * np.where(np.abs(self.run.plane.observed) < 4, np.float32(1), np.float32(1e-20))

    def _probed(self) -> Probe:
        self._probe = self._probe or Probe(self.run, self._profile.correlation)
        self._probe.follow(self._variance())
        return self._probe

    def _refit_noise(self, reselect: set[int], first: bool = False) -> Steps:
        """Alternate solver steps and EM until the noise stops changing, choosing anew in some rounds."""
        run, choosing = self.run, len(self._model.noise) > 1
        for rounds in range(_MOST_ROUNDS):
            if first and self._mixed and not self._unblurred:
                self.path.append(run.stage)
            yield from run.round(None if self._unblurred else self._probed().advance)
            if run.exhausted:
                return
            if self._probe is not None and not self._unblurred:
                taken, total = self._probe.covariance(self._trust())
                run.stage = replace(run.stage, leverage=float(np.clip(taken / total, 0, _MOST_LEVERAGE)))
            before, evidence, calm = run.stage, run.evidence(), run.solver.change < 6 * run.tolerance()
            if first and self._held_out is not None and (best := self._held_out.better_stage(evidence)):
                # The fit has begun to follow the pixels that it likes, so the noise is no narrower than it was.
                self._least = 0.9 * best.mixture.core.variance**0.5
                del self.path[[stage.mixture for stage in self.path].index(best.mixture) + 1 :]
                run.reweigh(best)
                return
            stage = replace(
                before,
                mixture=self._fit(
                    evidence.thinned(), choosing and rounds in reselect and bool((evidence.level == 0).sum() > 30)
                ),
            )
            if first and self._unblurred:
                stage = replace(stage, strength=pilot_strength(stage.mixture, run.plane))
            if first and rounds in (0, 1, 3):
                stage = replace(stage, detail=run.detail())
                if not self._unblurred and self._strength is None:
                    stage = replace(stage, strength=pilot_strength(stage.mixture, run.plane, stage.detail))
            run.reweigh(stage, evidence)
            steady = abs(np.log(stage.mixture.core.variance / before.mixture.core.variance)) < 0.03
            # In data with next to no noise the law narrows on and on, long after the image has stopped changing.
            steady |= before.leverage > NOISE_FREE_LEVERAGE and run.solver.change < _STILL * run.tolerance()
            if steady and (calm or rounds > 12) and (not choosing or rounds >= max(reselect, default=0)):
                return

    def _fit(self, evidence: Evidence, reselect: bool) -> Mixture:
        """Fit the prediction errors, and take from the narrowest law what is the prediction's own error."""
        before, limits = self.run.stage, self._limits()
        if reselect:
            mixture = choose(self._model.noise, before.mixture, evidence, limits)
        else:
            mixture = fit(before.mixture, evidence, limits, 3)
        if self._pinned or self._unblurred:
            return mixture
        core, good = mixture.core, mixture.expect(evidence).weights[0] * evidence.count
        flat = mixture.inflation * core.variance
        at_edges = mixture.slope * dot(good, evidence.roughness) / max(float(good.sum()), 1e-30)
        variance = (flat + at_edges) * (1 - before.leverage)
        variance = max(variance, at_edges, limits.least**2, _SLOWEST_VARIANCE * before.mixture.core.variance)
        core = replace(core, scale=core.scale * (variance / core.variance) ** 0.5)
        return replace(mixture.with_core(core), inflation=max(flat / variance, 1.0))

    def _adopt_profile(self) -> None:
        """Give the narrowest law the measured size, where nearly all good pixels hold it."""
        run, mixture = self.run, self.run.stage.mixture
        core = mixture.core
        # The profile is that of all noise but the plain outliers, and so can only bound one law among several.
        wider = self._profile.variance > _NEARLY * core.variance * mixture.inflation
        if not isinstance(core, Gaussian) or core.share < 0.5 or (wider and core.share < 1 / _NEARLY):
            self._pinned = self._pinned or self._unblurred
            return
        measured = self._measured(core)
        self._pinned, self._probe = self._trusts_profile(), None
        if self._pinned or not (measured.shape.constant and core.shape.constant):
            inflation = mixture.inflation * core.variance / measured.variance
            mixture = replace(mixture.with_core(measured), inflation=inflation)
            strength = pilot_strength(mixture, run.plane) if self._unblurred else run.stage.strength
            run.reweigh(replace(run.stage, mixture=mixture, strength=strength))

    def _choose_strength(self) -> Steps:
        run, stage = self.run, self.run.stage
        if isinstance(stage.mixture.core, Laplace) and not self._mixed:
            strength, _ = yield from least_risk(held_out_risk(run), stage.strength, 1.5)
        else:
            trust, variance = self._trust(), self._variance()
            stride = 2.5 if run.plane.operator.volume and not self._unblurred else 1.8
            least = least_strength(stage.mixture) if self._unblurred else 0.0
            strength, _ = yield from least_risk(
                stein_risk(run, self._probed(), trust, variance), stage.strength, stride, least
            )
            if self._model.multiplies and self._unblurred:
                # Stein's estimate errs low under strong speckle, which is skewed, and held-out pixels under weak.
                strength, _ = yield from least_risk(held_out_risk(run, 2), strength, 1.5, least=strength)
        run.reweigh(replace(run.stage, strength=float(strength)))
