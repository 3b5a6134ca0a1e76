"""Pooling the noise's energy by brightness, where the scene disturbs it least."""

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import enlarged, separable, smooth
from .energy import CELL, NoiseTraces, cells, grain_taps
from .variance import Bins, KnownNoise, bin_numbers, binned, fit_curve

# Noise is in every window, so its level shows in the quietest. This share of them is taken to hold little else.
_QUIET_SHARE = 0.15
_QUIET_WIDTH = 1.5  # In cells.
# A window counts half where its log energy lies this many standard errors, and this much more, above that level.
_QUIET_ERRORS, _QUIET_SLACK = 2.5, 0.1
# A loud window keeps this power of its weight. Only single photons and the like leave the network that sure.
_CALM_BEYOND_DOUBT = 4
# Where little is calm, windows differ by the network's guesses more than by texture, and the slack grows to this.
_GUESS_SLACK = 1.5
_FEW_PILED = 0.05
_MOST_PIXELS = 60_000


def grain_bins(observed: Array, energy: NoiseTraces) -> Bins:
    """Pool the data's grain by the mean of the pixels that make it. For counted photons the two are equal."""
    nearby = separable(observed, *(taps**2 for taps in grain_taps(observed.shape))).ravel()[
        :: observed.size // _MOST_PIXELS | 1
    ]
    grain, weight = (
        each.ravel()[:: observed.size // _MOST_PIXELS | 1] for each in (energy.grain, energy.weight + np.float32(1e-20))
    )
    return binned(bin_numbers(nearby), nearby, grain, weight, grain)


def quiet_bins(intensity: Array, energy: NoiseTraces, known: KnownNoise, piled: Mask) -> tuple[Bins, NoiseTraces]:
    """Pool the noise by brightness, and lower the weight of places whose texture was taken for noise."""
    used, calm = energy.weight > 0, energy.weight
    if not used.any():
        return Bins(intensity.reshape(-1)[:1], np.full(1, 1e-24), np.full(1, 1e-9)), energy
    number = bin_numbers(intensity[used])
    values, square, grain = intensity[used], energy.square[used], energy.grain[used]
    present = smooth(cells(used.astype(np.float32)), _QUIET_WIDTH) + np.float32(1e-6)
    votes = np.sqrt(cells(calm)) * (present > present.max() / 2)
    # Pixels that are piled on a bound make a window quiet too.
    votes *= np.exp(-np.minimum(smooth(cells(piled.astype(np.float32)), _QUIET_WIDTH) / _FEW_PILED, 12))
    bins = binned(number, values, square, calm[used], grain)
    guesswork = _GUESS_SLACK * (1 - float(np.average(calm, weights=calm))) ** 4
    for _ in range(2):
        expected = np.minimum(
            fit_curve(bins, known)(intensity), np.interp(intensity, bins.intensity, 1.5 * bins.variance)
        )
        ratio = cells(energy.square / np.maximum(expected, known.least**2).astype(np.float32))
        level = smooth(ratio, _QUIET_WIDTH) / present + np.float32(1e-9)
        scatter = smooth((ratio / level - cells(used.astype(np.float32))) ** 2, _QUIET_WIDTH) / present**2
        floor = float(np.quantile(level, _QUIET_SHARE, weights=votes + 1e-20, method="inverted_cdf"))
        chance = (
            np.average(scatter, weights=votes * (level < 2 * floor) + 1e-20) ** 0.5 / (4 * np.pi) ** 0.5 / _QUIET_WIDTH
        )
        excess = np.maximum(np.log(level / floor) - chance, 0) / (_QUIET_ERRORS * chance + _QUIET_SLACK + guesswork)
        quiet = (1 / (1 + excess**4) + 1e-6).astype(np.float32)
        energy = energy._replace(weight=calm * np.maximum(enlarged(quiet, calm.shape, CELL), calm**_CALM_BEYOND_DOUBT))
        bins = binned(number, values, square, energy.weight[used], grain)
    return bins, energy
