"""Telling faint noise with a long-range correlation (a glow) from texture, by statistics of the whole image.

Noise is Gaussian and equally strong in every window. A scene is hardly ever both.
"""

import numpy as np

from ...core.arrays import Array
from ...core.filters import CELL, cells, enlarged, smooth

# The quantiles of the windows' energy that are used. Higher ones may hold edges and objects.
_QUANTILES = (0.15, 0.35, 0.55)
# For Gaussian noise: the log ratio of the outer two quantiles, and the middle one over the mean.
_GAUSSIAN_SPREAD, _GAUSSIAN_MIDDLE = 0.22, 0.92
# The departure from a Gaussian's spread or kurtosis at which the confidence falls by a factor e.
_TOLERANCE = 0.16
_ENOUGH_WINDOWS = 12  # With this many independent windows, the confidence is halved.
_QUIET_MARGIN = 1.3  # The kurtosis is measured where the energy is below this many times the highest quantile.


def steady_power(band: Array, window: float) -> tuple[float, float]:
    """Return a band's power in its low-energy windows, and the confidence that it is stationary Gaussian noise.

    The band has the axes (plane, Y, X), and the confidence runs from 0 to 1.
    """
    energy = smooth(cells(band**2), window / CELL) + np.float32(1e-20)
    low, middle, high = map(float, np.quantile(energy, _QUANTILES))
    squares = band[enlarged(1.0 * (energy < _QUIET_MARGIN * high), band.shape, CELL) > 0.5].astype(float) ** 2
    if len(squares) < 2:
        return middle, 0.0
    kurtosis = np.mean(squares**2) / (np.mean(squares) ** 2 + 1e-60) - 3
    windows = band.size / (4 * np.pi * window**2)
    # With few windows both statistics scatter, so the tolerance widens and the confidence falls.
    departures = np.maximum([np.log(high / low) - _GAUSSIAN_SPREAD, kurtosis], 0)
    scores = departures / (_TOLERANCE + windows**-0.5)
    return middle / _GAUSSIAN_MIDDLE, float(np.exp(-np.square(scores).sum()) * windows / (windows + _ENOUGH_WINDOWS))
