"""What an image's exact values tell: its quantisation step, and the values that pixels are stuck at."""

import numpy as np
from numpy.typing import NDArray

from ..noise.evidence import Level

_MOST_LEVELS = 6


def find_levels(values: NDArray) -> tuple[float, tuple[Level, ...]]:
    """Return the step between values (0 where they are continuous), and the over-represented values."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 0.0, ()
    gaps = np.diff(distinct.astype(float))
    step = float(np.median(gaps))
    on_lattice = np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.02) > 0.9 and gaps.min() > 0.9 * step
    step = step if on_lattice and len(distinct) < values.size / 2 else 0.0
    candidates = np.argsort(-counts, kind="stable")[:1024]
    stuck = [at for at in candidates if counts[at] > 4 and _stands_out(distinct, counts, at, step)]
    last, half = len(distinct) - 1, min(step, 0.05) / 2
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
