"""The solver together with the E-step: one plane, whose pixel weights follow the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ABSENT, Array, Mask, Steps
from ...core.fidelity import Fidelity
from ...core.filters import halved, neighbour_mean, roughness, slopes
from ...noise import Mixture
from ...noise.evidence import Evidence
from ...noise.weighing import weigh
from ...operators import Operator
from ...priors import Prior
from ...result import Record
from ...solver import Solver
from .screen import Screening

STEPS_PER_ROUND = 5
# Under a blur milder than this, the fit at a pixel is mostly that pixel's own value.
_MILD_BLUR = 0.12
# Above this size a round takes long enough that a caller has to be able to stop between its steps.
_LARGE = 1_500_000


@dataclass(frozen=True)
class Stage:
    """Everything that sets the energy for a round of steps.

    Attributes
    ----------
    mixture : Mixture
        The noise.
    strength : float
        The prior's factor.
    leverage : float
        How much of a good pixel's own noise the fit takes up: its degrees of freedom for each pixel.
    detail : float
        The typical difference between neighbours; see `Solver.weigh`.
    """

    mixture: Mixture
    strength: float
    leverage: float = 0.0
    detail: float = 0.06


@dataclass(frozen=True)
class Problem:
    """Data in working units, with missing pixels filled in and marked in `valid`."""

    observed: Array
    valid: Mask | None
    operator: Operator
    screened: Screening | None

    @property
    def unblurred(self) -> bool:
        """Whether there is so little blur that a pixel has to be judged by its neighbours, not by the fit."""
        return self.operator.own_share > _MILD_BLUR

    @property
    def dense(self) -> bool:
        """Whether outliers are too many for a median."""
        return self.screened is not None and self.screened.rules.mode_width > 0

    @property
    def start(self) -> Array:
        """A first estimate of the noise-free data."""
        return self.observed if self.screened is None else self.screened.start


def _detail(mean_slope: float) -> float:
    return float(np.clip(0.35 * mean_slope**0.5, 0.003, 0.1))


def first_detail(observed: Array) -> float:
    """Guess `WeightedSolver.detail` from the data, whose block means show the scene's slope through the noise."""
    return _detail(slopes(halved(halved(observed)))[0] / 3)


class WeightedSolver:
    """A plane's solver, its current weights, and a record of its rounds in working units."""

    def __init__(self, plane: Problem, prior: Prior, floor: float | None, most_steps: int) -> None:
        self.plane, self.most_steps = plane, most_steps
        self.solver = Solver(plane.operator, prior, plane.operator.embed(plane.start), floor)
        self.history: list[Record] = []
        self.weights: Array
        self.stage: Stage
        self.fidelity: Fidelity
        self._changes: list[float] = []

    @property
    def exhausted(self) -> bool:
        """Whether all the steps allowed have been taken."""
        return self.solver.iterations >= self.most_steps

    def round(self, advance: Callable[[int], None] | None = None, steps: int = STEPS_PER_ROUND) -> Steps:
        """Take a few steps, by the solver's own `advance` or by one that moves a twin along."""
        solver = self.solver
        steps = min(steps, self.most_steps - solver.iterations)
        if steps <= 0:
            return
        for chunk in [1] * steps if solver.image.size > _LARGE else [steps]:
            (advance or solver.advance)(chunk)
            if np.isnan(solver.change):
                raise ValueError("The solver diverged. Try another strength or model, and check any part of your own.")
            self._changes.append(solver.change)
            self.history.append(
                Record(solver.iterations, solver.change, self.stage.strength, self.stage.mixture.core.scale)
            )
            yield

    def history_in(self, scale: float) -> tuple[Record, ...]:
        """Return the record of the rounds, in units where the working range spans `scale`."""
        return tuple(record._replace(noise_scale=record.noise_scale * scale) for record in self.history)

    def evidence(self, fitted: Array | None = None) -> Evidence:
        """Set each pixel beside its prediction from the others, by the solver's fit or by a given one."""
        plane, begun = self.plane, self.solver.iterations > 0
        if fitted is None:
            fitted = self.solver.fitted if begun else plane.start
        if plane.unblurred or not begun:
            predicted = neighbour_mean(fitted)
        else:  # Taking back a pixel's own pull leaves the fit that there would have been without it.
            leverage, core = self.stage.leverage, self.stage.mixture.core
            variance = np.float32(leverage / (1 - leverage)) * core.variance_at(fitted)
            predicted = self.solver.force
            predicted *= -variance
            predicted += fitted
        screened, nothing = plane.screened, np.broadcast_to(np.int8(0), fitted.size)
        return Evidence(
            plane.observed.reshape(-1),
            predicted.reshape(-1),
            roughness(fitted).reshape(-1),
            nothing if screened is None else screened.texture.reshape(-1),
            np.broadcast_to(True, fitted.size) if plane.valid is None else plane.valid.reshape(-1),
            nothing if screened is None else screened.level.reshape(-1),
            screened.protected.reshape(-1) if screened is not None and plane.unblurred else nothing.view(bool),
        )

    def reweigh(self, stage: Stage, evidence: Evidence | None = None) -> None:
        """Take the E-step, and hand the energy that follows to the solver."""
        plane, mixture, shape = self.plane, stage.mixture, self.plane.observed.shape
        cost = mixture.core.cost(np.zeros(1, np.float32))
        if mixture.fixed:
            counted = np.ones(shape, np.float32) if plane.valid is None else plane.valid.astype(np.float32)
            linear = counted * np.float32(cost.linear) if cost.linear else None
            counted *= np.float32(cost.quadratic)
            self.weights = np.broadcast_to(np.float32(1), (1, *shape))
            self.fidelity = Fidelity(plane.observed, counted, linear, 1 / mixture.core.variance)
        else:
            evidence, self.weights = evidence or self.evidence(), ABSENT  # The old weights make room.
            self.weights, self.fidelity = weigh(mixture, evidence, plane.unblurred, shape)
        if plane.unblurred and self.fidelity.linear is not None and plane.screened is not None:
            # A bounded pull would let the prior erase a line or a small spot whole, however bright.
            self.fidelity.linear[plane.screened.structure] *= 8
        if plane.unblurred and cost.linear:
            # It moves a pixel by pull / penalty in a step, which has to match the image's detail.
            precision = min(self.fidelity.precision, 3 * cost.linear / stage.detail)
            self.fidelity = self.fidelity._replace(precision=precision)
        self.set_stage(stage)

    def set_stage(self, stage: Stage) -> None:
        """Change the strength or the penalties, keeping the weights."""
        self.stage, self._changes = stage, []
        self.solver.weigh(self.fidelity, stage.strength, stage.detail)

    def set_strength(self, strength: float) -> None:
        """Change the strength alone."""
        self.set_stage(replace(self.stage, strength=strength))

    def use_prior(self, prior: Prior) -> None:
        """Go on under another prior, or under the same one adapted to the current estimate."""
        self.solver.use_prior(prior)
        self.set_stage(self.stage)

    def trust(self) -> Array:
        """Return each pixel's precision relative to a good one's."""
        laws = self.stage.mixture.shown
        ratios = np.array([0 if law.outlier else laws[0].variance / law.variance for law in laws], np.float32)
        trust = np.einsum("l,l...->...", ratios, self.weights)
        return (trust if self.plane.valid is None else trust * self.plane.valid) + np.float32(1e-20)

    def detail(self) -> float:
        """Return the difference between neighbours at which the solver's penalties work best."""
        mean, weighted = slopes(self.solver.image[self.plane.operator.interior])
        # Deconvolving sparse objects can give peaks far above the data's range, which call for larger steps.
        return _detail(mean) if self.plane.unblurred else float(np.clip(weighted - 0.15, _detail(mean), 2))

    def tolerance(self) -> float:
        """Return a change in one step that is too small to matter at this detail and noise level."""
        variance, detail = self.stage.mixture.core.variance, self.stage.detail
        if not self.plane.unblurred:
            return 2e-3 * detail * (3 if self.plane.operator.volume and detail < 0.5 else 1)
        # The stiffer the prior, the more steps of a given size are still to come.
        stiffness = max(self.stage.strength * variance / detail, 1)
        return float(np.clip(0.03 * variance**0.5, 1e-5, 0.4 * detail**2 + 5e-3 * detail)) / stiffness

    def settled(self, tolerance: float) -> bool:
        """Tell whether the change is below a tolerance, or has stopped falling at float32's rounding."""
        changes, stage = self._changes, self.stage
        rounding = 2e-7 / min(1, stage.strength * stage.mixture.core.variance / stage.detail) ** 0.5
        stalled = len(changes) > 3 and 0.9 * changes[-4] < changes[-1] < rounding
        return bool(changes) and (changes[-1] < tolerance or stalled)
