"""What follows the network: a second opinion from patches, the slowest noise, clipped ends and a given strength."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, Mask
from ...core.filters import enlarged, smooth
from ...noise import Gaussian, Mixture, clipping
from ...noise.correlation import Correlation
from ...operators import Operator
from ...priors import TotalVariation
from ...priors.patches.filtering import Noisy, Pass, filter_patches
from ...priors.patches.shrinkage import LowRank, Wiener
from ..fit.energy import CELL, cells
from ..fit.profile import NoiseProfile
from ..predict.inputs import bands, noise_colour
from ..predict.joint import Basis, estimate
from ..predict.networks import Estimate
from .reweighting import Problem, Stage, WeightedSolver, first_detail

Polishing = Generator[None, None, Estimate]

# Each filter, its largest share, and the kept noise and the discord at which that is halved; see `with_patches`.
_PATCH_PASSES = (
    (Pass(LowRank(1.15), side=8, members=32, stride=6), 0.9, 0.07, 6),
    (Pass(Wiener(0.5), side=5, members=40, stride=5), 0.7, 0.03, 2),
)
_FAINT_SHARE = 0.1  # Places where the patches would get less are not filtered. From twice this, they get it in full.
_PILOT_DATA = 0.3  # Matching on the network's estimate alone would miss what it had smoothed away.
_AGREEMENT_WIDTH = 3.0
_UNEVEN = 0.3  # The squared relative spread of the variance at which the patches count half.
# Where the coarse estimate keeps less than this share of its noise, the scene is empty enough to trust it.
_EMPTY = 0.1
_OWN_WORD = 2  # The finer estimate keeps about half as much of an empty area's noise.
_FAINT_BELIEF = 0.02  # Less would change nothing that shows.
_BUSY = 0.6  # The squared error, over the noise's variance, from which a place is busy.
_DETAILED = 4  # The same for the square of the estimate's finest detail.
# The most that a residual's square may be: over what the error leaves of the variance, or else over all of that.
_MOST_TAKEN, _LEAST_TAKEN = 1.5, 0.05
_PRECISION = 0.015  # The network's own, as a share of the finest detail. It matters only on very bright spots.
_TOLERATED = 0.05  # Where its square is this share of the noise's variance, half of what was taken is given back.
_MOST_STEPS = 500


def with_patches(noisy: Noisy, good: Mask | None, found: Estimate, profile: NoiseProfile, thorough: bool) -> Polishing:
    """Blend in the patch prior's estimate, which finds what repeats in this very image."""
    correlation, image, own = profile.correlation, found.image, np.asarray(noisy.variance)
    variance = noisy.variance if good is None else np.where(good, noisy.variance, found.variance)
    noisy = replace(noisy, variance=variance, example=None if correlation.white else correlation.sample(image.shape))
    spread = max(*correlation.neighbours, 0)
    expected, kept = (
        smooth(each, _AGREEMENT_WIDTH) + np.float32(1e-30)
        for each in (found.variance, found.variance / (variance * np.float32(max(correlation.block_variance(6), 1))))
    )
    # A group is filtered for one variance, which small bright spots under shot noise do not share with their ground.
    uneven = 1 + (smooth((own / smooth(own, _AGREEMENT_WIDTH) - 1) ** 2, _AGREEMENT_WIDTH) / np.float32(_UNEVEN)) ** 2
    for how, share, least_kept, most_discord in _PATCH_PASSES:
        if how.shrinkage.piloted:
            pilot, share = image, share * (1 - spread)  # This filter leaves blotches of spread noise.
        else:
            pilot, how = (
                image + np.float32(_PILOT_DATA) * (noisy.image - image),
                replace(how, shrinkage=LowRank(how.shrinkage.threshold * (1 + spread))),
            )
        # Patches excel where there is detail, and so where the network has to keep much of the noise.
        weight = np.float32(share) / (uneven * (1 + np.minimum(np.float32(least_kept) / kept, 1e6) ** 2))
        weight = np.clip(2 * (weight - np.float32(_FAINT_SHARE)), 0, weight)
        how = replace(how, stride=how.stride // (1 + thorough))
        change = (yield from filter_patches(noisy, pilot, how, weight > 0)) - image
        # Two good estimates differ by little more than the error of either, or the patches have met something unique.
        discord = smooth(change**2, _AGREEMENT_WIDTH) / (np.float32(most_discord) * expected)
        image = image + weight / (1 + np.minimum(discord, 1e6) ** 2) * change
        del pilot, change, discord, weight
    return found._replace(image=image)


def within_noise(observed: Array, good: Mask | None, variance: Array, found: Estimate) -> Estimate:
    """Give back what was taken from busy places beyond all the noise that they can have held."""
    residual = observed - found.image
    detail = (found.image - smooth(found.image, 1)) ** 2
    found = found._replace(variance=found.variance + np.float32(_PRECISION**2) * detail)
    taken, doubt, noise = (smooth(each, _AGREEMENT_WIDTH) for each in (residual**2, found.variance, variance))
    # The residual and the error share the noise's variance between them.
    allowed = np.maximum(np.float32(_MOST_TAKEN) * (noise - doubt), np.float32(_LEAST_TAKEN) * noise)
    # Where a small spot holds most of the noise nearby, a few pixels decide that sum, and the error says little.
    usual = noise.mean()
    spotted = np.maximum(np.sqrt(smooth((variance / usual) ** 2, _AGREEMENT_WIDTH)) * usual / noise - 1, 0)
    allowed = np.maximum(allowed, np.minimum(spotted, 1) * noise)
    # In a calm place the estimate is sure, and a large residual there is the noise's own tail.
    busy = (
        np.minimum(
            (smooth(found.variance, 1) / np.float32(_BUSY) + smooth(detail, 2) / np.float32(_DETAILED))
            / smooth(variance, 1),
            1,
        )
        ** 2
    )
    kept = 1 - busy * (1 - allowed / np.maximum(taken, allowed))
    # The noise on very bright spots is known least, and the network's own imprecision soon outweighs it.
    kept /= 1 + (smooth(detail, 1.5) * np.float32(_PRECISION**2 / _TOLERATED) / smooth(variance, 1.5)) ** 2
    # No error of a good pixel is larger than if it had been left alone.
    error = np.minimum(found.variance, variance)
    return found._replace(
        image=observed - kept * residual, variance=error if good is None else np.where(good, error, found.variance)
    )


def with_coarse_scale(observed: Array, variance: Array, found: Estimate, profile: NoiseProfile) -> Polishing:
    """Take the slowest part of empty areas from an estimate of binned data, which sees four times as far."""
    if min(observed.shape[-2:]) < 8 * CELL:
        return found
    small, noise, before = (cells(each) for each in (observed, variance / CELL**2, found.image))
    shapes = [
        (each.factor * each.correlation.block_variance(CELL), _binned_colour(each.correlation))
        for each in profile.spectra
    ]
    coarse = yield from estimate(small, None, [Basis(small.shape)], noise, shapes)
    # An empty area keeps the slow part of the noise, so that is what the error is measured against.
    slow = np.mean([factor * max(np.exp(2 * colour[2]), 1) for factor, colour in shapes])
    kept = coarse.variance / (noise * np.float32(slow))
    # Binning buries a small spot in the noise of its cell, so the finer estimate has to call the place empty too.
    own = ndimage.maximum_filter(cells(found.variance / variance), 3, axes=(-2, -1))
    kept = np.maximum(kept, np.float32(_OWN_WORD) * own / np.float32(slow))
    change = smooth((coarse.image - before) / (1 + (kept / np.float32(_EMPTY)) ** 2), 0.7)
    if (glow := min(each.glow for each in profile.spectra)) > _FAINT_BELIEF:
        # Binned, a long glow is the short-ranged noise that the network knows well. Its tail is not measured.
        unaided = yield from estimate(small, None, [Basis(small.shape)])
        change += np.float32(glow) * (unaided.image - before - change)
    return found._replace(image=found.image + enlarged(change, observed.shape, CELL))


def _binned_colour(correlation: Correlation) -> Array:
    """Return the `noise_colour` that is left in the means of cells."""
    if correlation.white:
        return np.zeros(4, np.float32)
    noise = cells(correlation.sample((256, 256)))
    return noise_colour(np.array([band.var() for band in bands(noise)]) / noise.var(), (0, 0))


def unclipped(found: Estimate, profile: NoiseProfile) -> Estimate:
    """Turn the mean of clipped values into the value whose noise, clipped, has that mean.

    A clipped pixel says only that its value lay beyond the bound. The result stays within the bounds, since the
    data cannot tell how far beyond them it is.
    """
    image, variance = found.image, found.variance
    heights, means, uncut = (each[clipping.HEIGHTS >= 0] for each in (clipping.HEIGHTS, clipping.MEANS, clipping.UNCUT))
    for bound, deviation, inwards in zip(profile.bounds, profile.clipped_deviations, (1, -1), strict=True):
        if deviation:
            room = inwards * (found.image - np.float32(bound)) / np.float32(deviation)
            image = image - np.interp(room, means, inwards * deviation * (means - heights), right=0).astype(np.float32)
            variance = variance * np.interp(room, means, uncut**-2).astype(np.float32)
    return found._replace(
        image=np.clip(image, np.float32(profile.bounds[0]), np.float32(profile.bounds[1])), variance=variance
    )


def at_strength(
    observed: Array, found: Estimate, operator: Operator, profile: NoiseProfile, usual: float, strength: float
) -> Polishing:
    """Give a share of the noise back for less than the `usual` strength, or add total variation for more."""
    if strength < usual:
        image: Array = observed + np.float32(strength / usual) * (found.image - observed)
    else:
        run = WeightedSolver(Problem(found.image, None, operator, None), TotalVariation(), None, _MOST_STEPS)
        noise = Mixture((Gaussian(scale=profile.variance**0.5),))
        run.reweigh(Stage(noise, strength - usual, detail=first_detail(found.image)))
        while not (run.exhausted or run.settled(run.tolerance())):
            yield from run.round()
        image = operator.crop(run.solver.image)
    return found._replace(image=image, variance=found.variance + (image - found.image) ** 2)
