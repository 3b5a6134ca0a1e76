"""Steps after the network: patch filtering, a cap on the residual, coarse noise, clipping and a given strength."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, Mask
from ...core.filters import CELL, cells, enlarged, smooth
from ...noise import Gaussian, Mixture, clipping
from ...noise.correlation import Correlation
from ...operators import Operator
from ...priors import TotalVariation
from ...priors.patches.filtering import Noisy, Pass, filter_patches
from ...priors.patches.shrinkage import LowRank, Wiener
from ..fit.profile import NoiseProfile
from ..predict.inputs import bands, noise_colour
from ..predict.joint import Basis, estimate
from ..predict.networks import Estimate
from ..variational.irls import Problem, Stage, WeightedSolver, first_detail

# Each filter and its largest weight in the blend. The weight halves where the network's squared error falls to the
# next share of the noise's variance, and where the squared change reaches the last multiple of that error.
_PATCH_PASSES = (
    (Pass(LowRank(1.15), side=8, members=32, stride=6), 0.9, 0.07, 6),
    (Pass(Wiener(0.5), side=5, members=40, stride=5), 0.7, 0.03, 2),
)
_LEAST_WEIGHT = 0.1  # Places with less weight are not filtered. From twice this, the weight applies in full.
# The data's share in the pilot. Matching on the network's estimate alone would miss what it had smoothed away.
_PILOT_DATA = 0.3
_LOCAL_WIDTH = 3.0  # The window over which errors, residuals and variances are compared.
_UNEVEN = 0.3  # The squared relative spread of the variance at which the patches count half.
# The binned estimate counts half where its squared error is this share of the noise's variance, and more below that.
_EMPTY = 0.1
_FINE_ERROR_FACTOR = 2  # In an empty area, the unbinned estimate's relative error is about half the binned one's.
_COARSE_WIDTH = 0.7  # The binned estimate's correction is smoothed by this many cells.
_LEAST_GLOW = 0.02  # A lower `Spectrum.glow` would make no visible change.
# A place is fully textured where the estimate's squared error, or the square of its finest detail, is this many
# times the noise's variance.
_TEXTURED_ERROR, _TEXTURED_DETAIL = 0.6, 4
# The squared residual may be this many times the noise's variance less the error, or else this share of the variance.
_MOST_RESIDUAL, _ALWAYS_ALLOWED = 1.5, 0.05
# The network's own error as a share of the finest detail, which matters only on very bright spots.
_NETWORK_ERROR = 0.015
# Where its square is this share of the noise's variance, in a window of this width, half of the residual is given back.
_TOLERATED_ERROR, _SPOT_WIDTH = 0.05, 1.5
_MOST_STEPS = 500


def with_patches(noisy: Noisy, good: Mask | None, found: Estimate, profile: NoiseProfile, thorough: bool) -> Estimate:
    """Blend in the patch prior's estimate, which exploits repetition within the image."""
    correlation, image, own = profile.correlation, found.image, np.asarray(noisy.variance)
    variance = noisy.variance if good is None else np.where(good, noisy.variance, found.variance)
    noisy = replace(noisy, variance=variance, example=None if correlation.white else correlation.sample(image.shape))
    neighbours = max(*correlation.neighbours, 0)
    error, relative_error = (
        smooth(each, _LOCAL_WIDTH) + np.float32(1e-30)
        for each in (found.variance, found.variance / (variance * np.float32(max(correlation.block_variance(6), 1))))
    )
    # A group is filtered for one variance, but under shot noise a bright spot's differs from its background's.
    uneven = 1 + (smooth((own / smooth(own, _LOCAL_WIDTH) - 1) ** 2, _LOCAL_WIDTH) / np.float32(_UNEVEN)) ** 2
    for how, share, half_error, half_change in _PATCH_PASSES:
        if how.shrinkage.piloted:
            pilot, share = image, share * (1 - neighbours)  # This filter leaves blotches of correlated noise.
        else:
            pilot = image + np.float32(_PILOT_DATA) * (noisy.image - image)
            how = replace(how, shrinkage=LowRank(how.shrinkage.threshold * (1 + neighbours)))
        # Patches excel where there is detail, which is where the network's error is a large share of the noise.
        weight = np.float32(share) / (uneven * (1 + np.minimum(np.float32(half_error) / relative_error, 1e6) ** 2))
        weight = np.clip(2 * (weight - np.float32(_LEAST_WEIGHT)), 0, weight)
        how = replace(how, stride=how.stride // (1 + thorough))
        change = (filter_patches(noisy, pilot, how, weight > 0)) - image
        # A change far beyond the network's error means that the patches have met a feature that does not repeat.
        disagreement = smooth(change**2, _LOCAL_WIDTH) / (np.float32(half_change) * error)
        image = image + weight / (1 + np.minimum(disagreement, 1e6) ** 2) * change
        del pilot, change, disagreement, weight
    return found._replace(image=image)


def within_noise(observed: Array, good: Mask | None, variance: Array, found: Estimate) -> Estimate:
    """Move textured places back towards the data, where the residual is larger than the noise can explain."""
    residual = observed - found.image
    detail = (found.image - smooth(found.image, 1)) ** 2
    found = found._replace(variance=found.variance + np.float32(_NETWORK_ERROR**2) * detail)
    power, local_error, noise = (smooth(each, _LOCAL_WIDTH) for each in (residual**2, found.variance, variance))
    # The noise's variance is the sum of the squared residual and the squared error.
    allowed = np.maximum(np.float32(_MOST_RESIDUAL) * (noise - local_error), np.float32(_ALWAYS_ALLOWED) * noise)
    # Where a small spot holds most of a window's variance, that sum rests on few pixels, so more is allowed.
    usual = noise.mean()
    spotted = np.maximum(np.sqrt(smooth((variance / usual) ** 2, _LOCAL_WIDTH)) * usual / noise - 1, 0)
    allowed = np.maximum(allowed, np.minimum(spotted, 1) * noise)
    # In a flat place the estimate is reliable, and a large residual there is the noise's own tail.
    by_error = smooth(found.variance, 1) / np.float32(_TEXTURED_ERROR)
    textured = np.minimum((by_error + smooth(detail, 2) / np.float32(_TEXTURED_DETAIL)) / smooth(variance, 1), 1) ** 2
    del by_error
    removed = 1 - textured * (1 - allowed / np.maximum(power, allowed))
    # The noise on very bright spots is known least, and the network's own imprecision soon outweighs it.
    factor = np.float32(_NETWORK_ERROR**2 / _TOLERATED_ERROR)
    removed /= 1 + (smooth(detail, _SPOT_WIDTH) * factor / smooth(variance, _SPOT_WIDTH)) ** 2
    # A good pixel's squared error is at most the noise's variance, which leaving it alone would give.
    error = np.minimum(found.variance, variance)
    return found._replace(
        image=observed - removed * residual, variance=error if good is None else np.where(good, error, found.variance)
    )


def with_coarse_scale(observed: Array, variance: Array, found: Estimate, profile: NoiseProfile) -> Estimate:
    """Take the low frequencies of empty areas from an estimate of binned data, which reaches four times as far."""
    if min(observed.shape[-2:]) < 8 * CELL:
        return found
    small, noise, before = (cells(each) for each in (observed, variance / CELL**2, found.image))
    shapes = [
        (each.factor * each.correlation.block_variance(CELL), _binned_colour(each.correlation))
        for each in profile.spectra
    ]
    coarse = estimate(small, None, [Basis(small.shape)], noise, shapes)
    # The error in an empty area is low-frequency noise, so it is measured against that part of the variance.
    low_power = np.mean([factor * max(np.exp(2 * colour[2]), 1) for factor, colour in shapes])
    relative_error = coarse.variance / (noise * np.float32(low_power))
    # Binning buries a small spot in the noise of its cell, so the unbinned estimate's error has to be small too.
    fine_error = ndimage.maximum_filter(cells(found.variance / variance), 3, axes=(-2, -1))
    relative_error = np.maximum(relative_error, np.float32(_FINE_ERROR_FACTOR) * fine_error / np.float32(low_power))
    change = smooth((coarse.image - before) / (1 + (relative_error / np.float32(_EMPTY)) ** 2), _COARSE_WIDTH)
    if (glow := min(each.glow for each in profile.spectra)) > _LEAST_GLOW:
        # Binning turns a glow into short-range noise, which the network handles well blind. Its tail is not measured.
        blind = estimate(small, None, [Basis(small.shape)])
        change += np.float32(glow) * (blind.image - before - change)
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
) -> Estimate:
    """Give a share of the noise back for less than the `usual` strength, or add total variation for more."""
    if strength < usual:
        image: Array = observed + np.float32(strength / usual) * (found.image - observed)
    else:
        run = WeightedSolver(Problem(found.image, None, operator, None), TotalVariation(), None, _MOST_STEPS)
        noise = Mixture((Gaussian(scale=profile.variance**0.5),))
        run.reweigh(Stage(noise, strength - usual, detail=first_detail(found.image)))
        while not (run.exhausted or run.settled(run.tolerance())):
            run.round()
        image = operator.crop(run.solver.image)
    return found._replace(image=image, variance=found.variance + (image - found.image) ** 2)
