"""Telling a faint, long glow from a scene's texture, by what a network cannot see: the whole image.

Noise is Gaussian and equally strong in every window. A scene is hardly ever both.
"""

import numpy as np

from ...core.arrays import Array
from ...core.filters import enlarged, smooth
from .energy import CELL, cells

# Windows are ranked by their energy. The louder half may hold edges and objects.
_RANKS = (0.15, 0.35, 0.55)
# For Gaussian noise: the log ratio of the outer two ranks' energies, and the middle one's over the mean.
_GAUSSIAN_SPREAD, _GAUSSIAN_MIDDLE = 0.22, 0.92
# The departure from a Gaussian's spread or kurtosis at which the evidence falls by a factor e.
_DOUBT = 0.16
_ENOUGH_WINDOWS = 12


def steady_power(band: Array, window: float) -> tuple[float, float]:
    """Return a band's power in the quieter windows of (plane, Y, X), and how far it behaves as noise, from 0 to 1."""
    energy = smooth(cells(band**2), window / CELL) + np.float32(1e-20)
    low, middle, high = map(float, np.quantile(energy, _RANKS))
    quiet = band[enlarged(1.0 * (energy < 1.3 * high), band.shape, CELL) > 0.5].astype(float)
    if len(quiet) < 2:
        return middle, 0.0
    kurtosis = np.mean(quiet**4) / (np.mean(quiet**2) ** 2 + 1e-60) - 3
    windows = band.size / (4 * np.pi * window**2)
    # Both figures scatter by chance where the windows are few, and few windows then prove little.
    departures = np.maximum([np.log(high / low) - _GAUSSIAN_SPREAD, kurtosis], 0)
    doubts = departures / (_DOUBT + windows**-0.5)
    return middle / _GAUSSIAN_MIDDLE, float(np.exp(-np.square(doubts).sum()) * windows / (windows + _ENOUGH_WINDOWS))
