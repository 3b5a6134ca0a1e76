"""Fitting the noise's spectrum. The residual shows most of it, and the estimate's error in each band the rest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...core.arrays import Array
from ...core.filters import separable, smooth
from ...noise.correlation import WHITE, Correlation
from ..predict.inputs import WHITE_BANDS, bands, noise_colour
from .energy import grain_taps
from .steady import steady_power

_GRID = 32  # Fine enough for a glow of several pixels.
# The frequency at which each band passes most, in cycles per pixel.
_BAND_CENTRES = (0.3, 0.13, 0.055)
# A scene can leave this much correlation in the residual, so that is ignored. From twice as much it counts in full.
_SCENE_CORRELATION = 0.055
_LEAST_TOTAL_WEIGHT = 70  # With a smaller sum of weights, the scene's edges set the neighbours' correlation.
_NETWORK_EXCESS = 2.0  # Under detail, the network overstates white noise by up to this factor.
# A scene with this many times the noise's power hides it from the network. Under a weaker one, its variance holds.
_STRONG_SCENE = 150
_FLATTENING_POWER = 0.35  # With the weights to this power, simulated noise under detail is measured without bias.
# Two rings of high frequencies, in which optics pass little, and the most that the noise's power may exceed the power
# extrapolated from them.
_FINEST_RINGS, _MOST_OVER_EXTRAPOLATED = ((0.33, 0.41), (0.45, 0.55)), 2.0
_SCENE_VARIATION = 12.0  # Noise has under half this `_power_variation`, and a noise-free photograph has more.
_BRIGHTNESSES = 6  # Within a sixth of the range of brightness, shot noise is about even.
_HIGH_FREQUENCY = 0.42  # The power above this frequency is taken as the white part.
_FAINTEST_POWER = 1e-4  # A floor for the normalised spectrum, whose logarithm is interpolated.
_RADIUS = np.hypot(*np.ix_(*[fft.fftfreq(_GRID)] * 2))
# A factor e in the slowest band's power matters about as much as this correlation of neighbours.
_SLOW_AS_CORRELATION = 0.1
# For each of the two lower bands: a window that holds some tens of its waves, and the most that a glow's power may
# exceed the white noise's. Removing a uniform texture of up to that power by mistake errs by less than the noise.
_STEADY_WINDOWS, _MOST_GLOW = (7.0, 14.0), (3.2, 20.0)
_CLEAR_GLOW = 0.25  # The share of the middle band that a glow has to add, to be more than chance.
_TAPER = 4  # Pixels over which the weight rises from the border, or its step would leak into faint frequencies.
_LEAST_SIDE = 1.5 * _GRID  # A smaller plane has too few frequencies in each cell, and its noise is taken as white.


class Spectrum(NamedTuple):
    """The noise's variance over the expected one, its spectrum, and the same as the network reads it.

    `genuine` is a factor for the measured variance, which removes the scene's part and adds a faint glow.
    A glow is noise with a long-range correlation, and `glow` is the confidence, from 0 to 1, that there is one.
    """

    factor: float
    correlation: Correlation
    colour: Array
    genuine: float = 1.0
    glow: float = 0.0


WHITE_SPECTRUM = Spectrum(1.0, WHITE, np.zeros(4, np.float32))


def fit_spectrum(
    residual: Array, variance: Array, band_variances: Array, weight: Array, data_bands: list[Array], light: Array
) -> Spectrum:
    """Fit the spectrum of (plane, Y, X).

    Parameters
    ----------
    residual, variance, band_variances : array
        The data less their estimate, and the estimate's errors, in units of the noise's expected deviation.
    weight : array
        Each pixel's reliability as a measure of the noise, from 0 to 1.
    data_bands : list of array
        The data's own bands but the finest, in the same units.
    light : array
        The estimate.
    """
    sparse = weight[:, ::2, ::2] + np.float32(1e-20)
    power = float(np.average(residual**2 + variance, weights=weight + 1e-20))
    if min(residual.shape[1:]) < _LEAST_SIDE or not power > 0:
        return WHITE_SPECTRUM
    residual_power = np.array([np.average(band[:, ::2, ::2] ** 2, weights=sparse) for band in bands(residual)]) + 1e-30
    estimated_power = residual_power + [np.average(band, weights=sparse) for band in band_variances]
    periodogram = _periodogram(residual, weight)
    total, glow = _with_glow(estimated_power, data_bands, float(periodogram[_RADIUS > _HIGH_FREQUENCY].mean()))
    spectrum = _completed(periodogram, residual_power, total)
    growth = float(spectrum.mean() / _completed(periodogram, residual_power, estimated_power).mean())
    found = Correlation(np.maximum(spectrum / spectrum.mean(), _FAINTEST_POWER))
    # Only the residual is evidence of correlation. The estimate's variance reflects the network's training.
    residual_share = (residual_power[0] + residual_power[1]) / (estimated_power[0] + estimated_power[1])
    slow_excess = np.log(residual_power[2] / power / WHITE_BANDS[2] ** 2)
    slow = _SLOW_AS_CORRELATION * max(slow_excess, 3 * np.log(total[2] / estimated_power[2]))
    departure = max(*np.abs(found.neighbours), slow) * residual_share**2 - 1 / np.sqrt(weight.sum() + 1e-20)
    # Where the correlation is rejected, its power is texture, and only the white part is kept as noise.
    white = min(float(found.power[_RADIUS > _HIGH_FREQUENCY].mean()), 1.0)
    in_flat_areas = _ramp(departure, _SCENE_CORRELATION) * _ramp(weight.sum(), _LEAST_TOTAL_WEIGHT)
    # With no flat areas, the weights favour places where the network underestimated the noise. Flatter ones undo that.
    flatter_ratio = float(np.average(residual**2 + variance, weights=weight**_FLATTENING_POWER + 1e-20)) / power
    contrast = float(np.mean(data_bands[0] ** 2, dtype=float)) / estimated_power[1]
    under_detail = (1 - in_flat_areas) * _ramp(1 / white, _NETWORK_EXCESS) * _ramp(contrast, _STRONG_SCENE)
    under_detail *= min(_MOST_OVER_EXTRAPOLATED * _extrapolated_power(found.power) / flatter_ratio, 1)
    under_detail *= under_detail and _ramp(_SCENE_VARIATION / _power_variation(residual, light), 1)
    share = in_flat_areas + under_detail
    genuine = white + share * (1 - white)
    correlation = Correlation((white + share * (found.power - white)) / genuine) if share else WHITE
    colour = np.float32(share) * noise_colour(total / (power * growth), found.neighbours)
    return Spectrum(power, correlation, colour, genuine * growth * flatter_ratio**under_detail, share * glow)


def _extrapolated_power(spectrum: NDArray) -> float:
    """Return the mean of a Gaussian spectrum fitted to the highest frequencies, which hold least of the scene."""
    inner, outer = ((low < _RADIUS) & (high > _RADIUS) for low, high in _FINEST_RINGS)
    squares, logs = ([each[ring].mean() for ring in (inner, outer)] for each in (_RADIUS**2, np.log(spectrum)))
    fall = max(logs[0] - logs[1], 0) / (squares[1] - squares[0])
    return float(np.mean(np.exp(logs[0] + fall * (squares[0] - _RADIUS**2))))


def _power_variation(residual: Array, light: Array) -> float:
    """Return how much the high-frequency power varies among equally bright places. A scene's gathers at edges."""
    power = separable(residual, *grain_taps(residual.shape)) ** 2
    power, light = (smooth(each, 4)[..., ::4, ::4].ravel() + np.float32(1e-30) for each in (power, light))
    alike = np.array_split(power[np.argsort(light)], _BRIGHTNESSES)
    return float(np.median([np.divide(*np.quantile(each, [0.9, 0.25])) for each in alike]))


def _ramp(value: float, least: float) -> float:
    """Return 0 up to `least`, rising to 1 at twice that."""
    return float(np.clip(value / least - 1, 0, 1))


def _with_glow(estimated_power: NDArray, data_bands: list[Array], white: float) -> tuple[NDArray, float]:
    """Raise the lower bands' power towards the data's, as far as those bands are Gaussian and stationary.

    Return the powers, and the confidence that there is a glow.
    """
    total, confidence = estimated_power.copy(), 1.0
    # Where even the finest band is far from white, the glow is plain, and only its size is in question.
    spread = float(np.clip(1 - 2 * white * WHITE_BANDS[0] ** 2 / estimated_power[0], 0, 1))
    for number, band in enumerate(data_bands, 1):
        steady, gaussianity = steady_power(band, _STEADY_WINDOWS[number - 1])
        # A scene that shows in one band is stronger in the next, whose wider windows meet more of its edges.
        # The network detects a strong glow by itself.
        expected = white * WHITE_BANDS[number] ** 2 + spread * estimated_power[number]
        excess = min(steady / expected / _MOST_GLOW[number - 1], 1e3)
        confidence *= gaussianity ** (1 / number) / (1 + excess**6)
        total[number] += confidence * max(steady - estimated_power[number], 0)
    return total, confidence * float(np.clip((1 - estimated_power[1] / total[1]) / _CLEAR_GLOW, 0, 1)) ** 2


def _completed(periodogram: NDArray, residual_power: NDArray, total: NDArray) -> NDArray:
    """Return the residual's spectrum, raised in each band from `residual_power` to `total`."""
    hidden = np.log(total / residual_power - 1 + 1e-9)
    spectrum = periodogram * (1 + np.exp(np.interp(-_RADIUS, np.negative(_BAND_CENTRES), hidden)))
    # The lowest frequencies of the noise stay in the estimate, so the spectrum is extrapolated at half its last slope.
    middle, broad = total[1:] / WHITE_BANDS[1:] ** 2
    steps = np.log(_BAND_CENTRES[2] / np.maximum(_RADIUS, 0.5 / _GRID)) / np.log(_BAND_CENTRES[1] / _BAND_CENTRES[2])
    return np.maximum(spectrum, (steps > 0) * broad * np.clip(broad / middle, 1, 8) ** (steps / 2))


def _periodogram(residual: Array, weight: Array) -> NDArray:
    """Return the weighted residual's power, averaged over the cells of a coarse grid of frequencies."""
    sides = residual.shape[1:]
    y, x = (np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5, _TAPER).astype(np.float32) for n in sides)
    window = np.sqrt(weight) * y[:, None] * x
    power = (np.abs(fft.fft2(window * residual)) ** 2).sum(axis=0) / (float((window**2).sum()) + 1e-30)
    rows, columns = (np.rint(fft.fftfreq(n) * _GRID).astype(int) % _GRID for n in sides)
    cells = np.add.outer(rows * _GRID, columns).ravel()
    return (np.bincount(cells, power.ravel()) / np.bincount(cells)).reshape(_GRID, _GRID) + 1e-30
