"""Estimates of the noise's variance at each pixel, and a smooth factor for how it varies with the place.

The noise is the residual plus the estimate's error, and the two are uncorrelated. So the squared residual
plus the error's variance is the noise's expected square, and pooling it is the M-step of EM.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import CELL, cells, enlarged, separable, smooth
from ..predict.networks import Estimate

# A pixel's weight is the residual's share of the expected square, over a window of this width and to this power.
# The rest of that square is only the network's guess. A narrower window would favour pixels with large residuals.
_WEIGHT_WIDTH, _WEIGHT_POWER = 4.0, 4
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1], np.float32) / np.float32(924**0.5)
_MAP_WIDTH = 3.0  # The window of the local variance, in cells.
# Texture moves a window's log variance by about this much, so a smaller departure is mostly discounted.
_TEXTURE_SCATTER = 0.35
# A window's own variance counts half, against the expected one, where its pixels have this mean weight.
_HALF_WEIGHT = 0.05
# A cell counts half where the estimate's squared error is this many times the expected variance.
_HALF_WEIGHT_ERROR = 1.5
# The high-pass variance's factor, to this power, caps the local one. It scatters too much for a plain minimum.
_HIGH_PASS_SLACK = 1.3


class NoiseTraces(NamedTuple):
    """What each pixel shows of the noise.

    Attributes
    ----------
    residual, square : array
        The data less the estimate, and the noise's expected square.
    high_pass : array
        The square of the data's sixth difference along Y and X. Optics pass next to nothing at such frequencies,
        so it measures white noise without a network.
    weight : array
        How reliable `square` is, from 0 to 1: high where it is mostly residual, as in flat areas.
    """

    residual: Array
    square: Array
    high_pass: Array
    weight: Array


def high_pass_taps(shape: tuple[int, ...]) -> list[Array]:
    """Return the filters along Y and X for the high-pass variance. An axis that is too short is left out."""
    return [_SIXTH_DIFFERENCE if length > len(_SIXTH_DIFFERENCE) else np.ones(1, np.float32) for length in shape[-2:]]


def noise_energy(observed: Array, estimate: Estimate, seen: Mask | None) -> NoiseTraces:
    """Return what each pixel that the estimate has `seen` shows of the noise."""
    # A constant area, such as a saturated one, says nothing of the noise elsewhere.
    steps = np.diff(observed, axis=-1, append=observed[..., -1:]) != 0
    counted = (smooth(steps, 2) > 0) & (True if seen is None else seen)
    residual, error = (observed - estimate.image) * counted, estimate.variance * counted
    along_y, along_x = high_pass_taps(observed.shape)
    high_pass = separable(observed if seen is None else np.where(seen, observed, estimate.image), along_y, along_x) ** 2
    if seen is not None:  # A filled pixel adds no noise.
        high_pass /= separable(seen, along_y**2, along_x**2) + np.float32(1e-3)
    square = residual**2 + error
    residual_share = 1 - smooth(error, _WEIGHT_WIDTH) / (smooth(square, _WEIGHT_WIDTH) + np.float32(1e-30))
    return NoiseTraces(residual, square, high_pass, counted * (residual_share**_WEIGHT_POWER + np.float32(1e-6)))


def local_excess(energy: NoiseTraces, error: Array, expected: Array, usual_high_pass: float) -> Array:
    """Return a smooth factor by which the noise's variance exceeds the `expected` one."""
    # Where the estimate's squared error dwarfs the noise that is expected, the residual is mostly that error.
    reliability = 1 / (1 + np.minimum(cells(error / expected) / np.float32(_HALF_WEIGHT_ERROR), 1e6) ** 2)
    scaled = energy.weight / expected
    weight, total, high_pass = (
        reliability * cells(each) for each in (energy.weight, scaled * energy.square, scaled * energy.high_pass)
    )
    prior = np.float32(_HALF_WEIGHT)
    mass = smooth(weight, _MAP_WIDTH) + prior
    own_weight = mass - prior + np.float32(1e-12)
    local, by_high_pass = (
        (smooth(each, _MAP_WIDTH) / own_weight + np.float32(1e-6)) ** (own_weight / mass)
        for each in (total, high_pass / np.float32(usual_high_pass))
    )
    sampling_variance = (
        smooth((total / local - weight) ** 2, _MAP_WIDTH) / mass**2 / np.float32(4 * np.pi * _MAP_WIDTH**2)
    )
    # Real noise raises the high-pass variance too, and texture that was taken for noise does not.
    logs = np.log(np.minimum(local, np.maximum(by_high_pass**_HIGH_PASS_SLACK, 1)))
    # Departures within texture's scatter, or within three standard errors, are shrunk towards 0.
    logs *= logs**2 / (logs**2 + np.float32(_TEXTURE_SCATTER**2) + 9 * sampling_variance)
    return enlarged(np.exp(logs), expected.shape, CELL)
