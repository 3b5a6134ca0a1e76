"""Measuring the noise in an image's featureless blocks, with no restoration.

In a block's cosine transform, white noise has the same variance everywhere and the scene's energy falls with
the frequency. So blocks are picked by their middle band, and measured in their top band, which is independent.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..core.arrays import Array, Mask
from ..noise import Curve
from ..noise.correlation import WHITE, Correlation
from .correlation import find_correlation

SIDE = 8
_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_TOP, _MIDDLE = _ORDER >= 8, (_ORDER >= 3) & (_ORDER < 8)
_CORNER = _ORDER >= 12
# Correlated noise is faint in the top band, so it is picked and measured in two halves of the middle.
_INTERLEAVED = np.isin(_ORDER, (5, 7)), np.isin(_ORDER, (1, 2, 3, 4, 6))
_MOST_BLOCKS = 9000
# The log-likelihood that a term of the curve has to add for each block: the variance then varies by a sixth.
_WORTH_A_TERM = 0.006


@dataclass(frozen=True)
class Survey:
    """What the featureless blocks show.

    Attributes
    ----------
    curve, correlation
        The noise's variance against intensity, and its correlation.
    variance, mean_variance : float
        The curve's geometric and arithmetic mean over the image.
    resolved : bool
        Whether some blocks held nothing but noise. Otherwise the variance is only an upper bound.
    """

    curve: Curve
    correlation: Correlation
    variance: float
    mean_variance: float
    resolved: bool


@dataclass(frozen=True)
class Known:
    """What is known of the noise beforehand, in working units; None where it is to be estimated.

    Attributes
    ----------
    zero : float
        The working value of the image's zero.
    least : float
        The smallest standard deviation that the data can show.
    multiplies : bool
        Whether the model has a multiplicative term whatever the data say.
    constant : bool
        Whether only the mean variance is wanted, which fewer blocks give.
    """

    zero: float
    least: float
    additive: float | None = None
    gain: float | None = None
    multiplicative: float | None = None
    origin: float | None = None
    multiplies: bool = False
    constant: bool = False

    @property
    def fixes_level(self) -> bool:
        """Whether the user gave any of the noise's size."""
        return any(value is not None for value in (self.additive, self.gain, self.multiplicative))


def survey(image: Array, unusable: Mask | None, known: Known) -> Survey:
    """Measure the noise of an image that is free of outliers, leaving out blocks with many unusable pixels."""
    blocks, activity, flat_share = _blocks(image, unusable, _MOST_BLOCKS // (3 if known.constant else 1))
    if len(blocks) < 4:
        return _from_differences(image, known, flat_share)
    means = blocks.mean(axis=(1, 2), dtype=float)
    power = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(len(blocks), -1) ** 2
    correlation, spectrum = find_correlation(power, activity)
    if spectrum is not None:
        power /= spectrum.astype(np.float32)
    bands = (_TOP, _MIDDLE) if spectrum is None else _INTERLEAVED
    top, middle = (power[:, band].mean(axis=1, dtype=float) + 1e-24 for band in bands)
    quiet = np.concatenate([part[np.argsort(middle[part])[: len(part) // 3 + 1]] for part in _strata(means)])
    for _ in range(3):
        curve = _fit_curve(means[quiet], top[quiet], known)
        passing = np.flatnonzero((middle < 1.25 * curve(means)) & (top < 3 * curve(means)))
        if len(passing) < max(4, len(blocks) // 100):
            break
        quiet = passing
    if flat_share > 0.1 and len(passing) < 0.1 * len(blocks) and np.mean(np.diff(blocks) == 0) > 0.4:
        # There is nothing but edges between exactly flat areas.
        return _from_differences(image, known, flat_share)
    widely = len(passing) > 0.3 * len(blocks) and curve.constant and max(correlation.neighbours) < 0.3
    for _ in range(3 * widely):
        # Noise rules in most places. Picking strictly would then only drop the blocks that hold its tails.
        quiet = np.flatnonzero((middle < 1.7 * curve(means)) & (top < 3 * curve(means)))
        curve = _fit_curve(means[quiet], top[quiet], known)
    resolved = len(passing) > 0.03 * len(blocks)
    if not resolved and spectrum is None and not known.fixes_level:
        # The scene outweighs the noise even in the top band, so only the very corner bounds the noise.
        curve = curve.times(min(1.0, float(power[quiet][:, _CORNER].mean() / top[quiet].mean())))
    if curve.gain and known.origin is None and not curve.multiplicative:
        curve = _place_origin(curve, blocks[quiet], known, correlation == WHITE)
    variances = np.broadcast_to(curve(means), means.shape)
    least = max(known.least**2, 0.0 if curve.constant else 0.02 * float(np.median(variances)))
    curve = replace(curve, least=least)
    variances = curve(means).astype(float)
    return Survey(curve, correlation, float(np.exp(np.log(variances).mean())), float(variances.mean()), resolved)


def _blocks(image: Array, unusable: Mask | None, most: int) -> tuple[Array, Array, float]:
    """Return blocks that may hold noise, the activity around each, and the share that are exactly flat."""
    if min(image.shape[-2:]) < SIDE:
        return np.empty((0, SIDE, SIDE), np.float32), np.empty(0, np.float32), 0.0
    stride = max(3, int(np.ceil(np.sqrt(image.size / most))))

    def cut(array: NDArray) -> NDArray:
        windows = sliding_window_view(array, (SIDE, SIDE), axis=(-2, -1))
        return windows[..., ::stride, ::stride, :, :].reshape(-1, SIDE, SIDE)

    blocks = cut(image)
    means = np.einsum("byx->b", blocks).reshape(-1, *((n - SIDE) // stride + 1 for n in image.shape[-2:])) / SIDE**2
    near, far = (max(width // stride | 1, 3) for width in (20, 28))
    activity = ndimage.uniform_filter((means - ndimage.uniform_filter(means, (1, near, near))) ** 2, (1, far, far))
    # A flat row or column means that the block lies partly on padding or on a drawn area.
    rims = (blocks[:, 0], blocks[:, -1], blocks[:, :, 0], blocks[:, :, -1])
    flat = [(rim == rim[:, :1]).all(axis=1) for rim in rims]
    usable = ~np.any(flat, axis=0)
    if unusable is not None and unusable.any():
        whole = usable & (cut(unusable).sum(axis=(1, 2)) <= 0.2 * SIDE**2)
        usable = whole if whole.sum() > 0.05 * usable.sum() else usable
    return blocks[usable], activity.ravel()[usable], float(np.all(flat, axis=0).mean())


def _from_differences(image: Array, known: Known, flat_share: float) -> Survey:
    """Fall back on the median second difference."""
    axis = int(np.argmax(image.shape))
    bends = np.abs(np.diff(image, 2, axis=axis)) if image.shape[axis] > 2 and flat_share <= 0.1 else np.zeros(1)
    additive = (float(np.median(bends)) / 0.6745) ** 2 / 6 if known.additive is None else known.additive
    origin = known.zero if known.origin is None else known.origin
    curve = Curve(additive, known.gain or 0.0, known.multiplicative or 0.0, origin, known.least**2)
    variance = float(curve(image.mean()))
    return Survey(curve, WHITE, variance, variance, False)


def _strata(means: NDArray) -> list[NDArray]:
    """Split blocks by brightness, so that each level is judged against its own noise."""
    order = np.argsort(means)
    if len(means) < 200:
        return [order]
    by_count = np.linspace(0, len(means), 7)[1:-1].astype(int)
    by_value = np.searchsorted(means[order], np.linspace(means.min(), means.max(), 6)[1:-1])
    return [part for part in np.split(order, np.union1d(by_count, by_value)) if len(part)]


def _fit_curve(means: NDArray, variances: NDArray, known: Known) -> Curve:
    """Return the curve that explains the blocks' variances best for its number of terms."""
    given = known.additive, known.gain, known.multiplicative
    optional = [] if known.multiplies or known.constant else [term for term in (1, 2) if given[term] is None]
    needed = [term for term in ((0, 2) if known.multiplies else (0,)) if given[term] is None]
    blocks, darkest = len(means), float(np.quantile(means, 0.002))
    means, variances, counts = _binned(means, variances)
    scored = []
    for extra in (terms for n in range(len(optional) + 1) for terms in combinations(optional, n)):
        free = [*needed, *extra]
        # Shot noise alone does not tell where its light starts; multiplicative noise scales from zero.
        anchored = 2 in free or given[2] or (given[0] is not None and given[1] is not None)
        origin = known.origin if known.origin is not None else known.zero if anchored else darkest
        if known.origin is None and given[0] is not None and not anchored:
            free = [0, *free]  # The variance at the darkest level; the given one then places the origin.
        light = np.maximum(means - origin, 0)
        factors, loss = _gamma_regression(light ** np.arange(3)[:, None], variances, counts, given, free)
        additive, gain, multiplicative = factors.tolist()
        curve = Curve(additive, gain, multiplicative, origin, 1e-30)
        if given[0] is not None and not curve.gain:
            curve = replace(curve, additive=given[0])
        scored.append((loss + len(extra) * (_WORTH_A_TERM + 0.6 / blocks) + 0.001 * (2 in extra), curve))
    return min(scored, key=lambda pair: pair[0])[1]


def _binned(means: NDArray, variances: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Pool blocks of like brightness, in runs that are short where the brightness changes fast."""
    if len(means) < 200:
        return means, variances, np.ones(len(means))
    order = np.argsort(means)
    means, variances = means[order], variances[order]
    by_value = np.searchsorted(means, np.linspace(means[0], means[-1], 32, endpoint=False))
    starts = np.union1d(by_value, np.linspace(0, len(means), 48, endpoint=False).astype(int))
    counts = np.diff(starts, append=len(means))
    pooled = np.add.reduceat(variances, starts) / counts
    for _ in range(2):  # Blocks with texture would lift their run's mean.
        pooled = np.add.reduceat(np.minimum(variances, 3 * pooled.repeat(counts)), starts) / counts
    return np.add.reduceat(means, starts) / counts, pooled, counts.astype(float)


def _gamma_regression(
    basis: NDArray, variances: NDArray, counts: NDArray, given: tuple[float | None, ...], free: list[int]
) -> tuple[NDArray, float]:
    """Fit non-negative factors of a basis to sample variances, and return the loss for each coefficient."""
    factors = np.array([0.0 if term in free else value or 0.0 for term, value in enumerate(given)])
    fixed = factors @ basis
    expected = np.full_like(variances, np.median(variances))
    for _ in range(5 if len(free) > 1 else 3):
        # Texture only ever adds energy, so blocks far above the curve count for less.
        weights = counts * np.minimum(1, 2 * expected / variances) / expected**2
        active = list(free)
        while active:
            rows = basis[active] * weights
            normal, right = (
                np.einsum("in,jn->ij", rows, basis[active]),
                np.einsum("in,n->i", rows, variances - fixed),
            )
            solution = np.linalg.lstsq(normal, right, rcond=1e-14)[0]
            if (solution >= 0).all():
                break
            active.pop(int(solution.argmin()))
        factors[free] = 0
        if active:
            factors[active] = solution
        expected = np.maximum(np.einsum("i,in->n", factors, basis), 0.05 * np.quantile(variances, 0.1))
    ratio = variances / expected
    return factors, float(np.minimum(ratio - np.log(ratio), 3) @ counts / (2 * counts.sum()))


def _place_origin(curve: Curve, blocks: Array, known: Known, white: bool) -> Curve:
    """Split the variance at the darkest level into read noise and the shot noise of background light.

    The variances alone cannot. Counted light is skewed and read noise is not, so the third cumulant, which
    is gain² · light, does. The offset is taken as zero wherever that agrees with the data.
    """
    lowest = curve.origin - curve.additive / curve.gain
    if known.additive is not None:
        return replace(curve, additive=known.additive, origin=lowest + known.additive / curve.gain)
    means = blocks.mean(axis=(1, 2), dtype=float)
    # A second difference removes the scene's slope; it multiplies the third cumulant by 1 + 1 − 8.
    bends = np.diff(blocks, 2, axis=2).astype(float)
    light = (bends * bends * bends).mean(axis=(1, 2)) / (-6 * curve.gain**2)
    weights = curve(means).astype(float) ** -3
    weights /= weights.sum()
    estimate = float(weights @ (means - light))
    error = 2 * float(np.sqrt(weights**2 @ (means - light - estimate) ** 2)) if white else np.inf
    agrees = lowest - 0.1 * curve.additive / curve.gain <= known.zero <= curve.origin + 0.05
    origin = known.zero if agrees and abs(estimate - known.zero) < 3 * error else estimate if white else curve.origin
    origin = float(np.clip(origin, lowest, curve.origin))
    return replace(curve, additive=max(curve.gain * (origin - lowest), 0.0), origin=origin)
