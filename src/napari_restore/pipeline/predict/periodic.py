"""Keeping fringes and lattices from the networks, which would remove them.

A network sees a small neighbourhood, in which an even, fine pattern looks like noise. Over a wider window they
differ: a pattern's spectrum has narrow peaks, while that of noise, even if it is correlated or striped, hardly rises
away from the origin.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import fft, ndimage

from ...core.arrays import Array, Mask
from ...core.filters import fill
from ...core.windows import FLANKS, LOBE, blended, flanks, frequencies, spectra, taper, windows

T = TypeVar("T")

# The sides of the windows. The wide one finds faint patterns, and the narrow one then follows them where they bend.
_SIDES = 64, 32
# A peak begins to count at this multiple of its flanks' power, and in full at twice that. Simulated noise seldom
# reaches it, whether white, correlated, sharpened or striped.
_LEAST_PEAK = 6
_MOST_ROUNDS = 3  # Setting a strong pattern aside uncovers its harmonics, and the places where it ends.
_AROUND_HINTS = 2  # The windows by which the thorough search reaches beyond what the quick one found.
_TINY = np.float32(1e-30)


class Pattern(NamedTuple):
    """Fringes or a lattice, and their squared error."""

    image: Array
    variance: Array

    def plus(self, other: "Pattern") -> "Pattern":
        """Return the sum with a pattern that was found in the rest of the same data."""
        return Pattern(self.image + other.image, np.maximum(self.variance, other.variance))


def without_pattern(
    network: Callable[[Array, Mask | None], tuple[T, Array]], plane: Array, known: Mask | None
) -> tuple[T, Pattern]:
    """Run a network on a plane, less any pattern that it would remove, and return its answer and that pattern.

    The `network` returns an answer and what it takes for noise. Pixels that are not `known` have been filled in.
    """
    rest, pattern = plane, Pattern(*np.zeros((2, *plane.shape), np.float32))
    answer, removed = network(rest, known)
    for _ in range(_MOST_ROUNDS):
        before, taken = pattern, removed if known is None else removed * known
        for side in _SIDES:
            if (found := _periodic_part(rest, taken, side)) is not None:
                rest, taken, pattern = rest - found.image, taken - found.image, pattern.plus(found)
        if pattern is before:
            break
        rest = plane - pattern.image if known is None else fill(plane - pattern.image, known)
        answer, removed = network(rest, known)
    return answer, pattern


def _periodic_part(plane: Array, removed: Array, side: int) -> Pattern | None:
    """Return the periodic part of what was `removed` from a plane, or None if there is none."""
    taken, whole = windows(removed, side, "constant"), windows(plane, side, "symmetric")
    # Two by two windows that do not overlap span the same as three by three, and clear most planes far sooner.
    hints = np.nonzero(_belief(taken[1::2, 1::2], whole[1::2, 1::2], 2).max(axis=(-2, -1)))
    if not len(hints[0]):
        return None
    near = tuple(
        slice(max(2 * each.min() + 1 - _AROUND_HINTS, 0), 2 * each.max() + 4 + _AROUND_HINTS) for each in hints
    )
    belief, chosen = _belief(taken[near], whole[near], 3), np.zeros(taken.shape[:2], bool)
    chosen[near] = belief.max(axis=(-2, -1)) > 0
    if not chosen.any():
        return None
    waves = spectra(taken[chosen])
    power = np.abs(waves) ** 2
    noise = np.median(power, axis=(-2, -1), keepdims=True) / np.float32(np.log(2)) + _TINY
    gain = ndimage.maximum_filter(belief[chosen[near]], 2 * LOBE + 1, mode=("wrap", "mirror"), axes=(-2, -1))
    gain *= power / (power + noise)
    error = (gain * noise).mean(axis=(-2, -1), keepdims=True) / np.sum(taper(side) ** 2)
    return Pattern(*(blended(each, chosen, plane.shape) for each in (fft.irfft2(gain * waves), error * taper(side))))


def _belief(taken: Array, whole: Array, pooled: int) -> Array:
    """Return how surely each frequency of each window of what was `taken` is a peak, from 0 to 1.

    A pattern's peaks last across `pooled` windows along each axis, and chance ones do not.
    """
    power = _pooled_power(taken, pooled)
    mean = power.mean(axis=(-2, -1), keepdims=True) + _TINY
    power *= np.abs(frequencies(taken.shape[-1])) > FLANKS[1]  # Slower waves have no flank towards the origin.
    belief, peaked = np.zeros_like(power), np.any(power > _LEAST_PEAK * mean, axis=(-2, -1))
    if peaked.any():
        # The whole plane is the reference, since what is taken lacks the low frequencies of correlated noise.
        held = _pooled_power(whole - whole.mean(axis=(-2, -1), keepdims=True), pooled)[peaked] + _TINY
        height = np.minimum(power[peaked], held) / np.maximum(flanks(held), mean[peaked])
        belief[peaked] = np.clip(height / _LEAST_PEAK - 1, 0, 1)
    return belief


def _pooled_power(pieces: Array, count: int) -> Array:
    """Return each window's power spectrum, summed with its neighbours' in a square of `count` windows a side."""
    power = np.abs(spectra(pieces)) ** 2
    for _ in range(2):
        span = min(count, len(power))
        sums = reduce(np.add, (power[at : len(power) - span + 1 + at] for at in range(span)))
        power = sums.take(np.arange(len(power)) - (span - 1) // 2, axis=0, mode="clip").swapaxes(0, 1)
    return power
