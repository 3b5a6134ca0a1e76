"""The first estimate: point out the outliers, and estimate the noise-free data without them."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.filters import fill, median3, neighbour_mean, smooth
from ...noise.evidence import Level
from ..prepare.levels import scattered_holders
from .joint import Basis, estimate
from .networks import Estimate, outlier_probability
from .sharpness import shapes_of_the_scene

# Leaving out a good pixel costs little, and EM lets it in again. Keeping an outlier costs much.
SUSPECT = 0.25
# A second pass finds outliers that larger ones hid. Passes go on while the last one found this share of all so far.
_MOST_PASSES, _LEAST_NEW_SHARE = 4, 0.08
_RARE_SHARE = 3e-5  # Outliers this rare are too far apart to hide each other.
# The network is trained to spare whatever may be a real spot, by this factor in the odds.
_CAUTION = 8
# The shares of lone outliers, and of clustered ones, at which a frame is plainly under radiation.
_IRRADIATED = 0.001
_MOST_SUSPICION = np.float32(0.9999)  # A suspicion of exactly 1 is reserved for stuck pixels.
# Where the upper quartile of the suspects stands fewer deviations than this from its surroundings, they are the
# tail of a skewed noise, and taking them out would shift the mean. The height that a suspect needs then rises.
_TAIL_HEIGHT = 4.5
_TAIL_FACTOR, _TAIL_RAMP = 1.5, 0.5  # It rises to this many times that height, starting this far above it.
_FEWEST_STEPS = 4.5  # A pixel with fewer counts than this above the lowest is light, however empty the rest is.
# Single photons after an amplifier are at least this common, and their smaller pulses reach down to this height.
_PHOTON_SHARE, _PHOTON_HEIGHT = 0.002, 8
_LEAST_CONTEXT_HEIGHT = 3  # The least height of a pixel that context alone makes suspect.
_MOST_TAIL = 0.25  # A larger share of suspects cannot be the noise's tail.
# A level is a stuck one where this share of its pixels is suspect. Those near the scene's value are not.
_STUCK_SHARE = 0.3
_GROUND_WIDTH = 1.5  # The σ of the local mean from which a pixel's height is measured.
# Suspects are photons only if this share of them is bright, and a blur cuts the rest's deviation to this share.
_BRIGHT_SHARE, _EMPTY_CONTRAST = 0.95, 0.25
# Read noise reaches at most this many times as far above its median as below. The heights of photons that stand out
# spread at most this many times as widely as the others' tail.
_MOST_LOPSIDED, _MOST_PULSE_RATIO = 1.18, 3.5
# A spike is lone where its neighbours stand out by less than this share of it: for a high spike, and for a low one.
_LONE_HIGH, _LONE_LOW = np.float32(0.3), np.float32(0.05)


class Prediction(NamedTuple):
    """What the networks make of data with the axes (S, Z, Y, X).

    Attributes
    ----------
    estimate : Estimate
    suspicion : array
        The probability that each pixel is an outlier.
    seen : array of bool, or None
        The pixels that the estimate was made from; None for all.
    stuck : tuple of Level
        The values that pixels are stuck at.
    """

    estimate: Estimate
    suspicion: Array
    seen: Mask | None
    stuck: tuple[Level, ...]


def predict(
    observed: Array, valid: Mask | None, levels: tuple[Level, ...], step: float, all_stuck: bool = False
) -> Prediction:
    """Predict data whose values are a `step` apart.

    Find which of the over-represented `levels` are stuck values, or take them all with `all_stuck`.
    """
    stack = (-1, *observed.shape[2:])
    present = np.ones(observed.shape, bool) if valid is None else valid
    seen, suspicion, stuck = present, np.zeros(observed.shape, np.float32), list[Level]()
    lowest = observed.min()
    for number in range(_MOST_PASSES):
        found = outlier_probability(observed.reshape(stack), None if seen.all() else seen.reshape(stack))
        np.copyto(suspicion, found.reshape(observed.shape), where=seen)
        np.copyto(suspicion, np.minimum(_in_context(suspicion, observed), _MOST_SUSPICION), where=seen)
        if step:
            suspicion[seen & (observed < lowest + _FEWEST_STEPS * step) & (observed > lowest)] = 0
        if number == 0:
            heights = _heights(observed, present & (suspicion < SUSPECT))
            holders = {level: scattered_holders((observed == np.float32(level.value)) & present) for level in levels}
            least_height = _least_height(heights[present & (suspicion >= SUSPECT)], observed.size)
            least_height = max(least_height, _photon_height(observed, present & (suspicion >= SUSPECT), heights))
            flagged = (suspicion >= SUSPECT) & (heights >= least_height)
            stuck = [
                level
                for level, held in holders.items()
                if all_stuck or (held.any() and flagged[held].mean() > _STUCK_SHARE)
            ]
            if any(holders[level].any() for level in stuck):  # Among stuck pixels, the others could not be judged.
                suspicion[...] = np.any([holders[level] for level in stuck], axis=0)
        if least_height:
            suspicion[(heights < least_height) & (suspicion < 1)] = 0
        suspicion[shapes_of_the_scene(observed, present & (suspicion >= SUSPECT)) & (suspicion < 1)] = 0
        before, seen = np.count_nonzero(seen), present & (suspicion < SUSPECT)
        if (
            before - np.count_nonzero(seen)
            <= _LEAST_NEW_SHARE * np.count_nonzero(present & ~seen) + _RARE_SHARE * seen.size
        ):
            break
    known = None if seen.all() else seen
    return Prediction((estimate(observed, known, [Basis(observed.shape)])), suspicion, known, tuple(stuck))


def _heights(observed: Array, good: Mask) -> Array:
    """Return how far each pixel stands from the `good` ones around it, in their deviations."""
    if good.all():
        return np.zeros_like(observed)
    distance = observed - smooth(fill(observed, good), _GROUND_WIDTH)
    return np.abs(distance) / np.sqrt(
        (smooth(distance**2 * good, 4) + np.float32(1e-20)) / (smooth(good, 4) + np.float32(1e-6))
    )


def _least_height(heights: Array, pixels: int) -> float:
    """Return the height that a suspect needs, given those of all suspects."""
    if not 0 < len(heights) < _MOST_TAIL * pixels:
        return 0.0
    return _TAIL_FACTOR * _TAIL_HEIGHT * float(np.clip(_TAIL_HEIGHT + _TAIL_RAMP - np.quantile(heights, 0.75), 0, 1))


def _photon_height(observed: Array, suspects: Mask, heights: Array) -> float:
    """Return a height above all single photons, if the suspects are photons on an empty ground; else 0."""
    found = heights[suspects]
    if len(found) < max(_PHOTON_SHARE * suspects.size, 2) or suspects.all():
        return 0.0
    rest = fill(observed, ~suspects)
    ground = smooth(rest, 3)
    # If they are all the light, the rest is noise, which a wide blur flattens.
    empty = ground.std() < _EMPTY_CONTRAST * rest.std() and not _dwarf_the_pulses(observed - ground, suspects)
    bright = np.mean((observed > rest)[suspects]) > _BRIGHT_SHARE
    return 12 * float(np.median(found)) if empty and bright and np.quantile(found, 0.1) < _PHOTON_HEIGHT else 0.0


def _dwarf_the_pulses(excess: Array, suspects: Mask) -> bool:
    """Tell whether the other pixels hold photons of their own, whose pulses are far smaller than the `suspects`."""
    low, middle, high, tail, end = np.quantile(excess[~suspects], [0.16, 0.5, 0.84, 0.97, 0.99])
    skewed = high - middle > _MOST_LOPSIDED * (middle - low)
    # Both ranges span a threefold fall in number, so they are equal where one exponential law gives all pulses.
    return bool(skewed and np.ptp(np.quantile(excess[suspects], [0.25, 0.75])) > _MOST_PULSE_RATIO * (end - tail))


def _in_context(suspicion: Array, observed: Array) -> Array:
    """Raise the odds of an outlier, by powers of `_CAUTION`, on evidence that the network does not use.

    They rise beside a likely outlier, at a lone spike if outliers are common, and everywhere if clustered hits are.
    """
    sure = (suspicion > 2 * SUSPECT).astype(np.float32)
    share = float(sure.mean())
    if not share:
        return suspicion
    touching = neighbour_mean(sure) > 0
    clustered = float(np.mean(sure * touching))
    beyond_chance = clustered - share * (1 - (1 - share) ** 4)
    # Among dense impulses, touching one is chance and tells nothing.
    sparse = (1 - share) ** 20
    irradiated = sparse * float(np.clip(min(share - clustered, beyond_chance) / _IRRADIATED, 0, 1))
    heights = _heights(observed, sure == 0)
    excess = np.abs(observed - median3(observed))
    lone = neighbour_mean(excess) < excess * np.where(heights > _TAIL_HEIGHT, _LONE_HIGH, _LONE_LOW)
    lone &= _neighbours_within(observed, excess / 4) < 2  # A corner differs from its median too.
    exponent = np.where(touching, np.float32(sparse), np.float32(irradiated)) * (heights > _LEAST_CONTEXT_HEIGHT)
    exponent += lone * np.float32(2 * sparse * min(share / _IRRADIATED, 1))
    raised = suspicion * np.float32(_CAUTION) ** exponent
    return raised / (raised + 1 - suspicion)


def _neighbours_within(image: Array, distance: Array) -> Array:
    """Return how many of each pixel's four neighbours lie within `distance` of its value."""
    count = np.zeros(image.shape, np.float32)
    for values, limit, total in (
        (image, distance, count),
        [each.swapaxes(-1, -2) for each in (image, distance, count)],
    ):
        steps = np.abs(np.diff(values))
        total[..., 1:] += steps < limit[..., 1:]
        total[..., :-1] += steps < limit[..., :-1]
    return count
