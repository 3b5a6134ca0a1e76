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
from .held_out import HeldOut
from .probe import Probe
from .reweighting import Stage, WeightedSolver, first_detail
from .start import first_mixture
from .strength import STRIDE, held_out_risk, least_risk, least_strength, pilot_strength, stein_risk

_MOST_ROUNDS = 50
_MOST_LEVERAGE = 0.9
_MOST_CHOOSING_LEVERAGE = 0.6  # A fit with more leaves too little residual to choose a family of laws by.
_FEW_PIXELS = 10_000  # Too few to hold any out.
# EM has converged when the narrowest law's log variance changes by less than this in a round.
_SETTLED_VARIANCE = 0.03
_REFITTED_VARIANCE = 0.1  # The strength is chosen again if refitting the noise changes that log by this much.
# The profile describes the narrowest law if that holds at least this share of the pixels, and either its variance or
# its share is within this factor of the whole.
_LEAST_CORE_SHARE, _NEARLY = 0.5, 1.1
# Noise that correlates more than this is mostly absorbed by a fit, whose residual then understates it.
_MARKED_CORRELATION = 0.12
# The least factors of the variance and of `Mixture.slope` in one round. Noise that narrows faster than the estimate
# can follow turns good pixels into outliers.
_SLOWEST_VARIANCE, _SLOWEST_SLOPE = 0.25, 0.7
_LEAST_UNBLURRED_SLOPE = 0.3  # The floor of `Mixture.slope` with no blur.
# The floor of the narrowest deviation: a share of the profile's, and of the one that predicted held-out pixels best.
_LEAST_OF_PROFILE, _LEAST_OF_HELD_OUT = 0.7, 0.9
# If the median residual is below this share of the profile's deviation, outliers have inflated the profile.
_LEAST_MEDIAN_RESIDUAL = 0.3
# The factor between the strengths that are tried on held-out pixels, and on a blurred volume.
_HELD_OUT_STRIDE, _VOLUME_STRIDE = 1.5, 2.5


class Search:
    """The fit of a model to one sample.

    Attributes
    ----------
    path : list of Stage
        The stages by which EM narrowed the noise down. Other planes follow the same path, since starting
        at its end would make an outlier of every pixel that the first estimate misses.
    prior : Prior
        The model's prior, with whatever it takes from the image fixed.
    freedom : float
        The fit's degrees of freedom per pixel, where the strength was searched for; otherwise 1.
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
        problem = run.problem
        self._mixed, self._unblurred = model.mixed, problem.unblurred
        cleaned = problem.observed
        if problem.screened is not None:
            cleaned = np.where(problem.screened.suspect, problem.start, cleaned)
        self._profile = profile
        self._bounded_by_profile = not self._mixed or self._too_small_to_hold_out()
        # Whether the narrowest noise keeps the profile's size, whatever the residual says.
        self._pinned = known.fixes_level if self._mixed else self._trusts_profile()
        mixture = self._first_mixture()
        self._searches_noise = self._mixed or not self._pinned
        # With no blur, the noise is fitted at the pilot strength, whichever the user wants in the end.
        piloted = self._unblurred and self._mixed
        first = pilot_strength(mixture, problem) if piloted or strength is None else strength
        run.reweigh(Stage(mixture, first, detail=first_detail(cleaned)))

    def steps(self) -> Steps:
        """Fit, yielding after every few solver steps."""
        yield from self._fit_first_noise()
        if self._mixed:
            self._adopt_profile()
        if self.prior.adapts:
            self._fix_prior()
        if self._strength is None:
            yield from self._search_strength()
            yield from self._measure_freedom()
        else:
            self.run.set_strength(self._strength)
        self._probe = None
        self._drop_empty_stuck_law()

    def _fit_first_noise(self) -> Steps:
        """Fit the noise at the first strength. Where it is fixed, only take any steps that the later ones need."""
        run = self.run
        if self._mixed and not self._unblurred and not self._pinned and run.problem.observed.size > _FEW_PIXELS:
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

    def _fix_prior(self) -> None:
        self.prior = self.prior.fixed_on(self.run.problem.operator, self.run.solver.image)
        self.run.use_prior(self.prior)

    def _search_strength(self) -> Steps:
        """Choose the strength and refit the noise in turn, since each depends on the other."""
        run = self.run
        for _ in range(4):
            before = run.stage.mixture
            yield from self._choose_strength()
            if self._searches_noise:
                yield from self._refit_noise(reselect={0} if run.stage.leverage < _MOST_CHOOSING_LEVERAGE else set())
            if self._unblurred or _variance_change(before, run.stage.mixture) < _REFITTED_VARIANCE:
                return

    def _measure_freedom(self) -> Steps:
        if self._probe is not None and not self.run.exhausted:
            yield from self.run.round(self._probed().advance)
            self.freedom = self._leverage()

    def _drop_empty_stuck_law(self) -> None:
        """Remove a stuck law that holds less than half a pixel: the values at its levels were only clipped noise."""
        run, mixture = self.run, self.run.stage.mixture
        if mixture.stuck and mixture.stuck.share * run.problem.observed.size < 0.5:
            run.reweigh(replace(run.stage, mixture=replace(mixture, laws=mixture.laws[:-1])))

    def _trusts_profile(self) -> bool:
        """Tell whether the profile is a better measure of the noise's size than the solver's residual."""
        fixed = self._known.fixes_level or not self._model.refits
        return fixed or self._unblurred or max(self._profile.correlation.neighbours) > _MARKED_CORRELATION

    def _measured(self, core: Gaussian) -> Gaussian:
        """Return a law with the profile's variance."""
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
        return first_mixture(self._model, core, self.run.problem, self._levels, evidence, self._limits())

    def _too_small_to_hold_out(self) -> bool:
        """Tell whether the sample is too small to hold pixels out, and the profile can bound the noise instead."""
        problem = self.run.problem
        if problem.observed.size > _FEW_PIXELS:
            return False
        residual = np.median(np.abs(problem.observed - problem.start))
        return bool(residual > _LEAST_MEDIAN_RESIDUAL * self._profile.variance**0.5)

    def _limits(self) -> Limits:
        least = self._least
        if self._profile.resolved and self._bounded_by_profile:  # The residual may show more noise, but hardly less.
            least = max(least, _LEAST_OF_PROFILE * self._profile.variance**0.5)
        if self._unblurred:
            return Limits(least, _LEAST_UNBLURRED_SLOPE, self._pinned, judged_in_calm=not self.run.problem.dense)
        slope = self.run.stage.mixture.slope if self.run.solver.iterations and self._mixed else 0.0
        return Limits(least, max(_SLOWEST_SLOPE * slope, 1e-7), self._pinned, not self.run.problem.dense)

    def _variance(self) -> Array:
        """Return the variance of each good pixel's noise, as well as it is known."""
        fitted, core = self.run.solver.fitted, self.run.stage.mixture.core
        return self._profile.curve(fitted) if self._pinned and not self._mixed else core.variance_at(fitted)

    def _trust(self) -> Array:
        """Return each pixel's weight in the risk. A hot pixel that the model has no law for must not dominate it."""
        return self.run.trust() * np.where(np.abs(self.run.problem.observed) < 4, np.float32(1), np.float32(1e-20))

    def _probed(self) -> Probe:
        self._probe = self._probe or Probe(self.run, self._profile.correlation)
        self._probe.follow(self._variance())
        return self._probe

    def _leverage(self) -> float:
        """Return the share of the probe's noise that the fit follows."""
        assert self._probe is not None
        followed, total = self._probe.covariance(self._trust())
        return followed / total

    def _refit_noise(self, reselect: set[int], first: bool = False) -> Steps:
        """Alternate solver steps and EM until the noise stops changing, choosing the family anew in some rounds."""
        run, choosing = self.run, len(self._model.noise) > 1
        for rounds in range(_MOST_ROUNDS):
            if first and self._mixed and not self._unblurred:
                self.path.append(run.stage)
            yield from run.round(None if self._unblurred else self._probed().advance)
            if run.exhausted:
                return
            if not self._unblurred:
                run.stage = replace(run.stage, leverage=float(np.clip(self._leverage(), 0, _MOST_LEVERAGE)))
            before, evidence = run.stage, run.evidence()
            image_settled = run.solver.change < 6 * run.tolerance()
            if first and self._held_out is not None and (best := self._held_out.better_stage(evidence)):
                # Held-out pixels show overfitting, so go back to the best stage and narrow no further.
                self._least = _LEAST_OF_HELD_OUT * best.mixture.core.variance**0.5
                del self.path[[stage.mixture for stage in self.path].index(best.mixture) + 1 :]
                run.reweigh(best)
                return
            choose_now = choosing and rounds in reselect and bool((evidence.level == 0).sum() > 30)
            stage = replace(before, mixture=self._fit(evidence.thinned(), choose_now))
            if first and self._unblurred:
                stage = replace(stage, strength=pilot_strength(stage.mixture, run.problem))
            if first and rounds in (0, 1, 3):
                stage = replace(stage, detail=run.detail())
                if not self._unblurred and self._strength is None:
                    stage = replace(stage, strength=pilot_strength(stage.mixture, run.problem, stage.detail))
            run.reweigh(stage, evidence)
            steady = _variance_change(before.mixture, stage.mixture) < _SETTLED_VARIANCE
            if steady and (image_settled or rounds > 12) and (not choosing or rounds >= max(reselect, default=0)):
                return

    def _fit(self, evidence: Evidence, reselect: bool) -> Mixture:
        """Fit the mixture to the prediction errors, then remove the prediction's own error from the narrowest law."""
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
        if not isinstance(core, Gaussian) or core.share < _LEAST_CORE_SHARE or (wider and core.share < 1 / _NEARLY):
            self._pinned = self._pinned or self._unblurred
            return
        measured = self._measured(core)
        self._pinned, self._probe = self._trusts_profile(), None
        if self._pinned or not (measured.shape.constant and core.shape.constant):
            inflation = mixture.inflation * core.variance / measured.variance
            mixture = replace(mixture.with_core(measured), inflation=inflation)
            strength = pilot_strength(mixture, run.problem) if self._unblurred else run.stage.strength
            run.reweigh(replace(run.stage, mixture=mixture, strength=strength))

    def _choose_strength(self) -> Steps:
        run, stage = self.run, self.run.stage
        if isinstance(stage.mixture.core, Laplace) and not self._mixed:
            strength, _ = yield from least_risk(held_out_risk(run), stage.strength, _HELD_OUT_STRIDE)
        else:
            trust, variance = self._trust(), self._variance()
            stride = _VOLUME_STRIDE if run.problem.operator.volume and not self._unblurred else STRIDE
            least = least_strength(stage.mixture) if self._unblurred else 0.0
            strength, _ = yield from least_risk(
                stein_risk(run, self._probed(), trust, variance), stage.strength, stride, least
            )
            if self._model.multiplies and self._unblurred:
                # Take the larger: Stein's choice is too low under strong speckle, and the held-out one under weak.
                strength, _ = yield from least_risk(held_out_risk(run, 2), strength, _HELD_OUT_STRIDE, least=strength)
        run.reweigh(replace(run.stage, strength=float(strength)))


def _variance_change(before: Mixture, after: Mixture) -> float:
    """Return the size of the change in the narrowest law's log variance."""
    return abs(np.log(after.core.variance / before.core.variance))
