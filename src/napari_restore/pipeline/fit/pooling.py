"""Pooling the noise's energy by brightness, where the scene disturbs it least."""

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import CELL, cells, enlarged, separable, smooth
from .energy import NoiseTraces, high_pass_taps
from .variance import Bins, KnownNoise, bin_numbers, binned, fit_curve

# Noise is in every window, so its level shows in the quietest. This share of them is taken to hold little else.
_QUIET_SHARE = 0.15
_QUIET_WIDTH = 1.5  # In cells.
# A window counts half where its log energy lies this many standard errors, and this much more, above that level.
_QUIET_ERRORS, _QUIET_SLACK = 2.5, 0.1
# A pixel in a loud window keeps at least this power of its weight as a factor. That matters only for weights near 1,
# as at single photons.
_LOUD_WEIGHT_POWER = 4
# Where few pixels are reliable, windows differ more by the network's errors than by texture. The slack grows by this.
_GUESS_SLACK = 1.5
_CLIPPED_SHARE = 0.05  # A window's weight falls by a factor e for each such share of clipped pixels.
_MOST_OVER_BIN = 1.5  # The fitted curve is capped at this many times a bin's own variance.
_MOST_PIXELS = 60_000


def high_pass_bins(observed: Array, energy: NoiseTraces) -> Bins:
    """Pool `NoiseTraces.high_pass` by the local mean under the same filter. For counted photons the two are equal."""
    stride = observed.size // _MOST_PIXELS | 1
    nearby = separable(observed, *(taps**2 for taps in high_pass_taps(observed.shape))).ravel()[::stride]
    high_pass, weight = (each.ravel()[::stride] for each in (energy.high_pass, energy.weight + np.float32(1e-20)))
    return binned(bin_numbers(nearby), nearby, high_pass, weight, high_pass)


def quiet_bins(intensity: Array, energy: NoiseTraces, known: KnownNoise, piled: Mask) -> tuple[Bins, NoiseTraces]:
    """Pool the noise by brightness, and lower the weight of places whose texture was taken for noise."""
    used, reliability = energy.weight > 0, energy.weight
    if not used.any():
        return Bins(intensity.reshape(-1)[:1], np.full(1, 1e-24), np.full(1, 1e-9)), energy
    number = bin_numbers(intensity[used])
    values, square, high_pass = intensity[used], energy.square[used], energy.high_pass[used]
    present = smooth(cells(used.astype(np.float32)), _QUIET_WIDTH) + np.float32(1e-6)
    window_weights = np.sqrt(cells(reliability)) * (present > present.max() / 2)
    # Clipped pixels lower a window's energy, which would pass for a lower noise level.
    window_weights *= np.exp(-np.minimum(smooth(cells(piled.astype(np.float32)), _QUIET_WIDTH) / _CLIPPED_SHARE, 12))
    bins = binned(number, values, square, reliability[used], high_pass, known.multiplies)
    extra_slack = _GUESS_SLACK * (1 - float(np.average(reliability, weights=reliability))) ** 4
    for _ in range(2):
        expected = np.minimum(
            fit_curve(bins, known)(intensity), np.interp(intensity, bins.intensity, _MOST_OVER_BIN * bins.variance)
        )
        ratio = cells(energy.square / np.maximum(expected, known.least**2).astype(np.float32))
        level = smooth(ratio, _QUIET_WIDTH) / present + np.float32(1e-9)
        scatter = smooth((ratio / level - cells(used.astype(np.float32))) ** 2, _QUIET_WIDTH) / present**2
        floor = float(np.quantile(level, _QUIET_SHARE, weights=window_weights + 1e-20, method="inverted_cdf"))
        quiet_scatter = np.average(scatter, weights=window_weights * (level < 2 * floor) + 1e-20)
        standard_error = quiet_scatter**0.5 / (4 * np.pi) ** 0.5 / _QUIET_WIDTH
        allowed = _QUIET_ERRORS * standard_error + _QUIET_SLACK + extra_slack
        excess = np.maximum(np.log(level / floor) - standard_error, 0) / allowed
        quiet = (1 / (1 + excess**4) + 1e-6).astype(np.float32)
        energy = energy._replace(
            weight=reliability * np.maximum(enlarged(quiet, reliability.shape, CELL), reliability**_LOUD_WEIGHT_POWER)
        )
        bins = binned(number, values, square, energy.weight[used], high_pass, known.multiplies)
    return bins, energy
