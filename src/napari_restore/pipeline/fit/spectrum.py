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
# The frequency at which each band passes most, in cycles for each pixel.
_BAND_CENTRES = (0.3, 0.13, 0.055)
# A scene feigns a correlation of up to this much. From twice as much it is taken in full.
_FEIGNED = 0.055
_FEW_CALM = 70  # With a smaller sum of weights, the scene's edges set the neighbours' correlation.
_FEIGNED_EXCESS = 2.0  # Under detail, the network overstates white noise by up to this factor.
# A scene with this many times the noise's power hides it from the network. Under a weaker one its doubt is sound.
_TOWERING = 150
_EVENER = 0.35  # The power of the weights at which simulated noise under detail is measured without bias.
# Two rings of frequencies in which optics pass little, and the most that noise exceeds what they suggest.
_FINEST_RINGS, _MOST_BEYOND_CORE = ((0.33, 0.41), (0.45, 0.55)), 2.0
_UNSTEADY = 12.0  # Noise stays under half of this `_unsteadiness`, and a photograph with no noise is above it.
_BRIGHTNESSES = 6  # Within a sixth of the range of brightness, shot noise is about even.
_HIGH_FREQUENCY = 0.42
_FAINTEST_POWER = 1e-4
_RADIUS = np.hypot(*np.ix_(*[fft.fftfreq(_GRID)] * 2))
# A factor e in the slowest band's power matters about as much as this correlation of neighbours.
_SLOW_AS_CORRELATION = 0.1
# For each of the slower bands: a window that holds some tens of its waves, and the most that a steady power may
# exceed that of the white noise. Wiping out a steady texture up to that strength still errs by less than the noise.
_STEADY_WINDOWS, _MOST_GLOW = (7.0, 14.0), (3.2, 20.0)
_CLEAR_GLOW = 0.25  # The share of the middle band that a glow has to add, to be more than chance.
_TAPER = 4  # Pixels over which the weight rises from the border, or its step would leak into faint frequencies.


class Spectrum(NamedTuple):
    """The noise's variance over the expected one, its spectrum, and the same as the network reads it.

    `genuine` is a factor for the measured variance, which takes out feigned correlation and adds a faint glow.
    `glow` is the belief, from 0 to 1, that there is one.
    """

    factor: float
    correlation: Correlation
    colour: Array
    genuine: float = 1.0
    glow: float = 0.0


def fit_spectrum(
    residual: Array, variance: Array, band_variances: Array, weight: Array, data_bands: list[Array], light: Array
) -> Spectrum:
    """Fit the spectrum of (plane, Y, X).

    Parameters
    ----------
    residual, variance, band_variances : array
        The data less their estimate, and the estimate's errors, in units of the noise's expected deviation.
    weight : array
        How much each pixel tells about the noise, from 0 to 1.
    data_bands : list of array
        The data's own bands but the finest, in the same units.
    light : array
        The estimate.
    """
    sparse = weight[:, ::2, ::2] + np.float32(1e-20)
    power = float(np.average(residual**2 + variance, weights=weight + 1e-20))
    if min(residual.shape[1:]) < 1.5 * _GRID or not power > 0:
        return Spectrum(1.0, WHITE, np.zeros(4, np.float32))
    shown = np.array([np.average(band[:, ::2, ::2] ** 2, weights=sparse) for band in bands(residual)]) + 1e-30
    guessed = shown + [np.average(band, weights=sparse) for band in band_variances]
    periodogram = _periodogram(residual, weight)
    total, glow = _with_glow(guessed, data_bands, float(periodogram[_RADIUS > _HIGH_FREQUENCY].mean()))
    spectrum = _completed(periodogram, shown, total)
    growth = float(spectrum.mean() / _completed(periodogram, shown, guessed).mean())
    found = Correlation(np.maximum(spectrum / spectrum.mean(), _FAINTEST_POWER))
    # What only the estimate's error suggests is the network's habit, and no evidence.
    evident = (shown[0] + shown[1]) / (guessed[0] + guessed[1])
    slow = _SLOW_AS_CORRELATION * max(np.log(shown[2] / power / WHITE_BANDS[2] ** 2), 3 * np.log(total[2] / guessed[2]))
    departure = max(*np.abs(found.neighbours), slow) * evident**2 - 1 / np.sqrt(weight.sum() + 1e-20)
    # What goes with the correlation is texture. The white part is what shows at the highest frequencies.
    white = min(float(found.power[_RADIUS > _HIGH_FREQUENCY].mean()), 1.0)
    in_calm = _ramp(departure, _FEIGNED) * _ramp(weight.sum(), _FEW_CALM)
    # With no calm places, the calmest are those where the network guessed least noise. Evener weights undo that.
    evenly = float(np.average(residual**2 + variance, weights=weight**_EVENER + 1e-20)) / power
    contrast = float(np.mean(data_bands[0] ** 2, dtype=float)) / guessed[1]
    under_detail = (1 - in_calm) * _ramp(1 / white, _FEIGNED_EXCESS) * _ramp(contrast, _TOWERING)
    under_detail *= min(_MOST_BEYOND_CORE * _core_power(found.power) / evenly, 1)
    under_detail *= under_detail and _ramp(_UNSTEADY / _unsteadiness(residual, light), 1)
    share = in_calm + under_detail
    genuine = white + share * (1 - white)
    correlation = Correlation((white + share * (found.power - white)) / genuine) if share else WHITE
    colour = np.float32(share) * noise_colour(total / (power * growth), found.neighbours)
    return Spectrum(power, correlation, colour, genuine * growth * evenly**under_detail, share * glow)


def _core_power(spectrum: NDArray) -> float:
    """Return the power of the Gaussian spectrum that continues this one's finest part, which holds least scene."""
    inner, outer = ((low < _RADIUS) & (high > _RADIUS) for low, high in _FINEST_RINGS)
    squares, logs = ([each[ring].mean() for ring in (inner, outer)] for each in (_RADIUS**2, np.log(spectrum)))
    fall = max(logs[0] - logs[1], 0) / (squares[1] - squares[0])
    return float(np.mean(np.exp(logs[0] + fall * (squares[0] - _RADIUS**2))))


def _unsteadiness(residual: Array, light: Array) -> float:
    """Return how much the finest grain's power varies among equally bright places. A scene's sits on its edges."""
    power = separable(residual, *grain_taps(residual.shape)) ** 2
    power, light = (smooth(each, 4)[..., ::4, ::4].ravel() + np.float32(1e-30) for each in (power, light))
    alike = np.array_split(power[np.argsort(light)], _BRIGHTNESSES)
    return float(np.median([np.divide(*np.quantile(each, [0.9, 0.25])) for each in alike]))


def _ramp(value: float, least: float) -> float:
    """Return 0 up to `least`, rising to 1 at twice that."""
    return float(np.clip(value / least - 1, 0, 1))


def _with_glow(guessed: NDArray, data_bands: list[Array], white: float) -> tuple[NDArray, float]:
    """Raise the slower bands' power to the data's own, as far as that behaves as noise. Return that too."""
    total, belief = guessed.copy(), 1.0
    # Where even the finest band is far from white, the glow is plain, and only its size is in question.
    spread = float(np.clip(1 - 2 * white * WHITE_BANDS[0] ** 2 / guessed[0], 0, 1))
    for number, band in enumerate(data_bands, 1):
        steady, likeness = steady_power(band, _STEADY_WINDOWS[number - 1])
        # A scene that shows in one band is stronger in the next, whose wider windows meet more of its edges.
        # A strong glow the network sees by itself.
        expected = white * WHITE_BANDS[number] ** 2 + spread * guessed[number]
        belief *= likeness ** (1 / number) / (1 + min(steady / expected / _MOST_GLOW[number - 1], 1e3) ** 6)
        total[number] += belief * max(steady - guessed[number], 0)
    return total, belief * float(np.clip((1 - guessed[1] / total[1]) / _CLEAR_GLOW, 0, 1)) ** 2


def _completed(periodogram: NDArray, shown: NDArray, total: NDArray) -> NDArray:
    """Return the residual's spectrum, raised from the power `shown` in each band to the `total`."""
    hidden = np.log(total / shown - 1 + 1e-9)
    spectrum = periodogram * (1 + np.exp(np.interp(-_RADIUS, np.negative(_BAND_CENTRES), hidden)))
    # The slowest noise stays in the estimate whole, so the spectrum is continued, at half its last slope.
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
