"""Choosing the strength: the least estimated error along a path of warm-started solves."""

from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Steps, dot
from ...noise import Laplace, Mixture
from .probe import Probe
from .reweighting import Problem, WeightedSolver

Risk = Callable[[float], Generator[None, None, float]]

_MOST_ROUNDS = 8
_MOST_STRIDES = 9


def least_risk(
    risk: Risk, start: float, factor: float = 1.8, least: float = 0.0
) -> Generator[None, None, tuple[float, float]]:
    """Walk downhill by a constant factor, and return the strength and the risk at the valley's floor."""
    start = max(start, least)
    risks = {0: (yield from risk(start)), 1: (yield from risk(start * factor))}
    direction = 1 if risks[1] < risks[0] else -1
    best = max(direction, 0)
    while abs(best) < _MOST_STRIDES and start * factor ** (best + direction) >= least:
        ahead = best + direction
        risks[ahead] = yield from risk(start * factor**ahead)
        if risks[ahead] >= risks[best]:
            left, middle, right = (risks[best + side] for side in (-1, 0, 1))
            shift = (left - right) / (2 * (left - 2 * middle + right) + 1e-300)
            return start * factor ** (best + shift), middle - (left - right) * shift / 4
        gain, best = risks[best] - risks[ahead], ahead
        if gain < 3e-5 * abs(risks[best]):  # A plateau: the image is already flat, or untouched.
            break
    return start * factor**best, risks[best]


def stein_risk(run: WeightedSolver, probe: Probe, trust: Array, variance: Array) -> Risk:
    """Return Stein's unbiased estimate of the fit's mean squared error, plus the noise's variance."""
    # Weighted, the noise of every pixel is as large as a good one's, and so is the cost of following it.
    counted = np.minimum(300 * trust, 1)

    def risk(strength: float) -> Generator[None, None, float]:
        # A weaker prior can bring out far higher peaks.
        detail = run.stage.detail if run.plane.unblurred else max(run.stage.detail, run.detail())
        run.set_stage(replace(run.stage, strength=strength, detail=detail))
        probe.follow(variance)
        yield from _settle(run, probe.advance)
        residual = run.fidelity.centre - run.solver.fitted
        return (dot(trust * residual, residual) + 2 * probe.covariance(counted)[0]) / float(trust.sum())

    return risk


def held_out_risk(run: WeightedSolver, power: int = 1) -> Risk:
    """Return the mean of a power of the error on pixels left out of the fit, for noise that is far from Gaussian.

    It leaves those pixels out of the run's data term: reweigh afterwards.
    """
    plane, fidelity = run.plane, run.fidelity
    held = np.random.default_rng(0).random(plane.observed.shape, np.float32) < 0.1
    held.flat[0] = True
    if plane.screened is not None:
        held &= ~plane.screened.protected
    for weights in (fidelity.linear, fidelity.quadratic):
        if weights is not None:
            weights[held] = 0
    scored = held if plane.valid is None else held & plane.valid

    def risk(strength: float) -> Generator[None, None, float]:
        run.set_strength(strength)
        yield from _settle(run, run.solver.advance)
        errors = np.abs(plane.observed - run.solver.fitted)[scored] ** power
        return float(errors.sum(dtype=float)) / max(errors.size, 1)

    return risk


def _settle(run: WeightedSolver, advance: Callable[[int], None]) -> Steps:
    for rounds in range(_MOST_ROUNDS):
        yield from run.round(advance)
        if rounds and run.settled((0.7 if run.plane.unblurred else 2) * run.tolerance()):
            return


def pilot_strength(mixture: Mixture, plane: Problem, detail: float = 0.06) -> float:
    """Return a strength that is near enough for judging the noise."""
    core, sharp = mixture.core, plane.unblurred
    if isinstance(core, Laplace) and len(mixture.laws) == 1:
        return (0.6 if sharp else 0.05) / core.scale
    if sharp and isinstance(core, Laplace):  # Any more, and its bounded pull could not hold a lone pixel.
        return 0.2 / core.scale
    if sharp:
        return 0.6 / core.variance**0.5
    # The more a volume's PSF spreads the light, the higher the scene's peaks are than the data's.
    spread = min(max(plane.operator.own_share / 0.004, 0.05), 1) if plane.operator.volume else 1
    return min(4.0 * spread, 0.4 / detail)


def least_strength(mixture: Mixture) -> float:
    """Return the strength that keeps very wide noise from pulling. With no blur, the risk cannot show that."""
    core, *others = mixture.shown
    wide = [law for law in others if not law.outlier and law.variance > 100 * core.variance]
    return max((20 * law.share / law.variance**0.5 for law in wide), default=0.0)
