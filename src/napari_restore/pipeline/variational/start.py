"""The mixture from which the solver's EM starts."""

from dataclasses import replace

import numpy as np

from ...models import Model
from ...noise import Gaussian, Mixture, Stuck
from ...noise.evidence import Level
from ...noise.outliers import MOST_STUCK_AT_START
from ..fit.em import Limits, best, started
from .irls import Problem, WeightedSolver

# The narrowest law starts from this quantile of the errors' sizes and, under dense outliers, from a lower one too.
_QUANTILE, _DENSE_QUANTILE = 0.3, 0.05
_GAUSSIAN_QUANTILE = 0.385  # `_QUANTILE` of a unit Gaussian's size.
# Stuck pixels are counted above this quantile of the distance from their level, where clipping is least likely.
# Their share may grow to this many times that count's.
_FAR_QUANTILE, _STUCK_MARGIN = 0.97, 1.5


def first_mixture(
    model: Model, core: Gaussian, run: WeightedSolver, levels: tuple[Level, ...], limits: Limits
) -> Mixture:
    """Return the best of a model's families, with no start but the data and the measured noise, `core`."""
    law, problem = model.noise[0][0], run.problem
    if not model.mixed and isinstance(law, Gaussian):
        return Mixture((replace(law, scale=core.scale, shape=core.shape),))
    evidence = run.evidence().thinned()
    if not model.mixed:
        typical = float(np.average(np.abs(evidence.error), weights=evidence.count + 1e-9))
        return Mixture((replace(law, scale=max(typical, limits.least)),))
    like = Mixture((core, *_stuck(problem, levels, model.scratches)), absorbs_stuck=not model.follows_intensity)
    sizes = np.abs(evidence.error[evidence.level == 0])
    # A drawing of a few exact values leaves no pixels to tell one family from another by.
    families = model.noise if sizes.size > 30 else model.noise[:1]
    starts = []
    # The good pixels may be most of them or a small part, and EM would not find one case from the other.
    for quantile in (_QUANTILE, _DENSE_QUANTILE) if problem.dense else (_QUANTILE,):
        scale = max(float(np.quantile(sizes, quantile)) / _GAUSSIAN_QUANTILE if sizes.size else 0.0, limits.least)
        if limits.fixed_core:
            guess = replace(like, inflation=(scale / core.scale) ** 2)
        else:
            guess = like.with_core(replace(core, scale=scale))
        starts += [started(family, guess, evidence) for family in families]
    return best(starts, evidence, limits, rounds=15)


def _stuck(problem: Problem, levels: tuple[Level, ...], scratches: bool) -> list[Stuck]:
    """Start the stuck law from the places where noise clipped at a level cannot be the cause."""
    screened = problem.screened
    if screened is None or not levels or screened.suspect.all():
        return []
    spread = 6 * float(np.median(np.abs(problem.observed - problem.start)[~screened.suspect]))
    shares, most = [], 0.0
    for number, level in enumerate(levels, 1):
        distance = np.abs(problem.start - np.float32(level.value))
        farthest = distance >= np.quantile(distance.reshape(-1)[::7], _FAR_QUANTILE)
        far = farthest | (distance > spread)
        held = screened.suspect & (screened.level == number)
        shares.append(float((held & far).sum() + 0.5) / float(far.sum() + 100))
        most += _STUCK_MARGIN * float((held & farthest).sum() + 2) / float(farthest.sum() + 1)
    total = sum(shares)
    # Stuck pixels are as common in one place as in another. Scratches and text are not.
    most = 1.0 if scratches else most
    return [Stuck(min(total, most, MOST_STUCK_AT_START), 0.5, levels, tuple(share / total for share in shares), most)]
