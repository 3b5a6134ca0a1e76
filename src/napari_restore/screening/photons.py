"""Images of a photon or so in each pixel, where the usual signs of outliers are only the counts themselves."""

import numpy as np

from ..core.arrays import Array, Mask
from ..core.filters import median3, smooth


def holds_few_photons(image: Array, valid: Mask | None, step: float) -> bool:
    """Tell whether an image's steps are single photons, and many of its pixels caught none."""
    if not step:
        return False
    counts = np.rint((image - image.min()) / step)
    counts = counts if valid is None else np.where(valid, counts, np.nan)
    left, right = counts[..., :-1], counts[..., 1:]
    two = left + right == 2
    if np.mean(counts == 0) < 0.1 or two.sum() < 30:
        return False
    # Two photons on a pair of pixels fall one on each half of the time. A smooth scene nearly always does.
    return bool(abs(np.mean(left[two] == 1) - 0.5) < 0.04 + 1.2 / two.sum() ** 0.5)


def mean_light(image: Array, step: float) -> Array:
    """Return a first estimate of the light, leaving out hot pixels. A median would be zero nearly everywhere."""
    median = median3(image)
    hot = image - median > 5 * (step + np.sqrt(step * (median - median.min())))
    return smooth(np.where(hot, median, image), 1.5)
