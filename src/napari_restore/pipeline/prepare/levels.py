"""Finding an image's quantisation step, and the values that pixels are stuck at."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.arrays import Mask
from ...core.filters import smooth
from ...noise.evidence import Level
from .spikes import beyond_chance, large_groups

_MOST_LEVELS = 6
# Values are quantised if this share of their gaps is within this distance of a whole number of steps, and no gap is
# under this share of a step.
_LATTICE_SHARE, _LATTICE_TOLERANCE, _LEAST_GAP = 0.9, 0.02, 0.9
_WIDEST_LEVEL = 0.05  # The widest interval that one value stands for, in working units.
_LEAST_CROWD = 0.005  # A value that a smaller share of the pixels holds is not searched for crowded areas.
_USUAL_QUANTILE = 0.1  # A value's usual density is this quantile of the local one: low, to miss the crowded areas.
_DENSE_MARGIN = 0.12  # Under dense impulses, a crowded area exceeds that density by this, plus half a deviation.
# A solid square is large enough to arise by chance with this probability. The cap on the density bounds its side.
_CHANCE_OF_SQUARE, _MOST_DENSITY = 1e-8, 0.9


def find_levels(values: NDArray) -> tuple[float, tuple[Level, ...]]:
    """Return the step between values (0 where they are continuous), and the over-represented values."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 0.0, ()
    gaps = np.diff(distinct.astype(float))
    # The rare values of bright objects lie several steps apart, so each gap counts by the pixels beside it.
    step = float(np.quantile(gaps, 0.5, weights=np.minimum(counts[1:], counts[:-1]), method="inverted_cdf"))
    whole = np.abs(gaps / step - np.round(gaps / step)) < _LATTICE_TOLERANCE
    on_lattice = np.mean(whole) > _LATTICE_SHARE and gaps.min() > _LEAST_GAP * step
    step = step if on_lattice and len(distinct) < values.size / 2 else 0.0
    repeated = np.flatnonzero(counts > 4)
    candidates = repeated[np.argsort(-counts[repeated], kind="stable")[:1024]]
    stuck = [at for at in candidates if _stands_out(distinct, counts, at, step)]
    last, half = len(distinct) - 1, min(step, _WIDEST_LEVEL) / 2
    # The ends of the range come first, and also hold whatever was clipped there.
    chosen = sorted(stuck, key=lambda at: at not in (0, last))[:_MOST_LEVELS]
    ends = np.stack([distinct - half, distinct + half], axis=1).astype(float)
    ends[0, 0], ends[last, 1] = -np.inf, np.inf
    return step, tuple(Level(float(distinct[at]), *ends[at].tolist()) for at in chosen)


def _stands_out(distinct: NDArray, counts: NDArray, at: int, step: float) -> bool:
    """Tell whether a value is far commoner than those next to it, or lies far from any other."""
    around = np.delete(counts[max(at - 3, 0) : at + 4], min(at, 3))
    nearest = np.abs(np.delete(distinct[max(at - 1, 0) : at + 2], min(at, 1)) - distinct[at]).min()
    if at in (0, len(distinct) - 1):
        return bool(counts[at] > 2 * np.median(around) + 3 or (step and nearest > 8 * step))
    return bool(counts[at] > 5 * around.max() + 20)


def clipping_bounds(levels: tuple[Level, ...], stuck: tuple[Level, ...]) -> tuple[float, float]:
    """Return the lowest and the highest value where pixels pile up there without being stuck, or infinities."""
    piles = [level for level in levels if level not in stuck]
    low = min((level.value for level in piles if np.isinf(level.low)), default=-np.inf)
    return low, max((level.value for level in piles if np.isinf(level.high)), default=np.inf)


def scattered_holders(held: Mask) -> Mask:
    """Return the pixels of one value that belong to no saturated or empty area."""
    return held & ~(solid_areas(held, scratches=False) | crowded(held, scratches=False, dense=False))


def crowded(held: Mask, scratches: bool, dense: bool) -> Mask:
    """Return the pixels of one value where it is far commoner than elsewhere: an empty area under impulses."""
    if held.mean() < _LEAST_CROWD:
        return np.zeros_like(held)
    density = smooth(held.astype(np.float32), 5 if scratches else 3)
    usual = float(np.quantile(density.reshape(-1)[::5], _USUAL_QUANTILE))
    margin = _DENSE_MARGIN + 0.5 * (usual * (1 - usual)) ** 0.5 if dense else 0.5 * (1 - usual)
    return held & (density > usual + margin)


def solid_areas(held: Mask, scratches: bool) -> Mask:
    """Return the pixels of one value that form shapes too large to be chance: saturated or empty areas."""
    density = float(held.mean())
    if density == 0 or density == 1:
        return held
    side = max(
        7 if scratches else 3, int(np.ceil(np.sqrt(np.log(_CHANCE_OF_SQUARE) / np.log(min(density, _MOST_DENSITY)))))
    )
    sides = (1, 1, min(side, held.shape[2]), min(side, held.shape[3]))
    areas = ndimage.grey_opening(held.view(np.uint8), sides).view(bool)
    rest = held & ~areas
    if areas.any():  # An area's tips and corners belong to it.
        areas = ndimage.binary_dilation(areas, np.ones((1, 1, 3, 3), bool), 3, mask=held)
    if scratches:
        return areas
    ones = np.ones(held.shape, np.float32)
    return areas | large_groups(rest, ones, beyond_chance(rest, ones))
