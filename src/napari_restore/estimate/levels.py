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
    levels = []
    for at in np.argsort(-counts, kind="stable")[:1024] if step else np.flatnonzero(counts > 4)[:1024]:
        around = np.delete(counts[max(at - 3, 0) : at + 4], min(at, 3))
        lonely = (
            step and np.abs(np.delete(distinct[max(at - 1, 0) : at + 2], min(at, 1)) - distinct[at]).min() > 8 * step
        )
        extreme = at in (0, len(distinct) - 1)
        if counts[at] > 4 and (
            lonely or counts[at] > 2 * np.median(around) + 3 if extreme else counts[at] > 5 * around.max() + 20
        ):
            value = float(distinct[at])
            low = -np.inf if at == 0 else value - min(step, 0.05) / 2
            high = np.inf if at == len(distinct) - 1 else value + min(step, 0.05) / 2
            levels.append((not extreme, -counts[at], Level(value, low, high)))
    return step, tuple(level for *_, level in sorted(levels)[:_MOST_LEVELS])
