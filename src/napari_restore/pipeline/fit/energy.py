"""What each pixel shows of the noise, and how that varies from place to place.

The noise is the residual plus the estimate's error, and on average the two are unrelated. So the squared residual
plus the error's variance is the noise's expected square, and pooling it is the M-step of EM.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import enlarged, halved, separable, smooth
from ..predict.networks import Estimate

CELL = 4
# The window over which the residual's share of the noise is judged. A narrower one would favour loud pixels.
_CALM_WIDTH = 4.0
# Where the scene hides part of the noise, the network's guess of the rest is weighted down by this power.
_CALM_POWER = 4
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1], np.float32) / np.float32(924**0.5)
# The window in which the variance follows the place, in cells.
_PLACE_WIDTH = 3.0
# Texture moves a window's log variance by about this much, so a smaller departure is mostly discounted.
_PLACE_DOUBT = 0.35
# The weight at which a window's own variance counts half.
_PLACE_WEIGHT = 0.05
# The same for the estimate's squared error, over the expected variance.
_PLACE_ERROR = 1.5
_GRAIN_SLACK = 1.3  # The grain scatters more than the energy, so the lesser of the two would be too low.


class NoiseTraces(NamedTuple):
    """The noise's traces at each pixel.

    Attributes
    ----------
    residual, square : array
        The data less the estimate, and the noise's expected square.
    grain : array
        The square of the finest pattern in the data. Optics pass next to none of it, and it needs no network.
    weight : array
        How much `square` tells about the noise, from 0 to 1.
    """

    residual: Array
    square: Array
    grain: Array
    weight: Array


def cells(image: Array) -> Array:
    """Return the means of square cells."""
    return halved(halved(image))


def grain_taps(shape: tuple[int, ...]) -> list[Array]:
    """Return the filters along Y and X that give the grain. An axis that is too short for one is left out."""
    return [_SIXTH_DIFFERENCE if length > len(_SIXTH_DIFFERENCE) else np.ones(1, np.float32) for length in shape[-2:]]


def noise_energy(observed: Array, estimate: Estimate, seen: Mask | None) -> NoiseTraces:
    """Return what each pixel that the estimate has `seen` shows of the noise."""
    # An exactly even area, such as a saturated one, shows no noise and says nothing of the rest's.
    steps = np.diff(observed, axis=-1, append=observed[..., -1:]) != 0
    counted = (smooth(steps, 2) > 0) & (True if seen is None else seen)
    residual, hidden = (observed - estimate.image) * counted, estimate.variance * counted
    along_y, along_x = grain_taps(observed.shape)
    grain = separable(observed if seen is None else np.where(seen, observed, estimate.image), along_y, along_x) ** 2
    if seen is not None:  # A filled pixel adds no noise.
        grain /= separable(seen, along_y**2, along_x**2) + np.float32(1e-3)
    square = residual**2 + hidden
    calm = 1 - smooth(hidden, _CALM_WIDTH) / (smooth(square, _CALM_WIDTH) + np.float32(1e-30))
    return NoiseTraces(residual, square, grain, counted * (calm**_CALM_POWER + np.float32(1e-6)))


def local_excess(energy: NoiseTraces, error: Array, expected: Array, usual_grain: float) -> Array:
    """Return a smooth factor by which the noise's variance exceeds the `expected` one."""
    # Where the estimate's squared error dwarfs the noise that is expected, the residual is mostly that error.
    credit = 1 / (1 + np.minimum(cells(error / expected) / np.float32(_PLACE_ERROR), 1e6) ** 2)
    scaled = energy.weight / expected
    weight, total, grain = (
        credit * cells(each) for each in (energy.weight, scaled * energy.square, scaled * energy.grain)
    )
    prior = np.float32(_PLACE_WEIGHT)
    mass = smooth(weight, _PLACE_WIDTH) + prior
    near = mass - prior + np.float32(1e-12)
    local, by_grain = (
        (smooth(each, _PLACE_WIDTH) / near + np.float32(1e-6)) ** (near / mass)
        for each in (total, grain / np.float32(usual_grain))
    )
    chance = smooth((total / local - weight) ** 2, _PLACE_WIDTH) / mass**2 / np.float32(4 * np.pi * _PLACE_WIDTH**2)
    # More noise brings more grain with it. Texture that was taken for noise does not.
    logs = np.log(np.minimum(local, np.maximum(by_grain**_GRAIN_SLACK, 1)))
    logs *= logs**2 / (logs**2 + np.float32(_PLACE_DOUBT**2) + 9 * chance)
    return enlarged(np.exp(logs), expected.shape, CELL)
