"""The noise's variance, against the intensity, the place and the frame."""

import numpy as np
import pytest
from helpers import rms, spot
from instruments import SHAPE, cmos, imaged, point_sources, tissue
from scipy import ndimage

from napari_restore import psf, restore, simulate
from napari_restore.pipeline.fit.variance import Bins, KnownNoise, counting_curve


def test_given_noise_is_used_as_given(smooth):
    noise = restore(simulate.shot(200 * smooth, 2, 3, 100), gain=2.5, noise_sigma=4, offset=99, quality="fast").noise
    assert (noise.gain, noise.read_noise, noise.offset) == pytest.approx((2.5, 4, 99), rel=1e-3)
    noise = restore(simulate.gamma(smooth, 0.1, 0.01), "gamma", speckle=0.12, noise_sigma=0.02).noise
    assert (noise.speckle, noise.read_noise) == pytest.approx((0.12, 0.02), rel=1e-3)


@pytest.mark.parametrize("offset", [0, 100])
def test_auto_measures_shot_noise_and_hot_pixels(offset, smooth):
    counted = simulate.shot(400 * smooth, 2.1, 3.4, offset)
    observed = simulate.hot_pixels(counted, 0.004, 600, seed=1)
    result = restore(observed)
    assert (result.noise.gain, result.noise.read_noise) == pytest.approx((2.1, 3.4), rel=0.1)
    assert result.noise.offset == pytest.approx(offset, abs=2)
    assert "shot noise, gain 2" in result.summary and "% hot pixels" in result.summary
    assert np.count_nonzero((result.outlier_probability > 0.5) != (observed != counted)) <= 2
    assert result.image.min() >= 0


def test_a_clean_dim_image_is_not_taken_for_photons():
    image = np.round(6 * spot((96, 96), (48, 40), 14)).astype(np.uint8)
    assert "shot" not in restore(image).summary


def test_one_bright_object_leaves_the_rest_alone(rng):
    light, far = 4 + 60 * tissue(rng), np.ones(SHAPE, bool)
    debris = np.zeros(SHAPE)
    debris[:9, 60:70], far[:24, 45:85] = 30_000, False
    frames = [cmos(np.random.default_rng(1), each) for each in (light + ndimage.gaussian_filter(debris, 1.1), light)]
    beside, alone = (rms((restore(frame).image - response(light))[far]) for frame, response in frames)
    assert beside < 1.15 * alone


def test_two_amplifiers_are_each_denoised_for_their_own_noise(rng):
    truth = tissue(rng, (128, 256))
    frame = truth + np.repeat([0.03, 0.15], 128) * rng.normal(size=truth.shape)
    restored = restore(frame).image
    for half in (np.s_[:, :128], np.s_[:, 128:]):
        assert rms((restored - truth)[half]) < 1.2 * rms(restore(frame[half]).image - truth[half])


def test_frames_that_bleach_are_each_denoised_for_their_own_noise(rng):
    truth = tissue(rng)
    series = np.stack([rng.poisson(photons * (0.1 + truth)) / photons - 0.1 for photons in (900, 150, 25)])
    restored = restore(series, axes="TYX").image
    for at in (0, 2):
        assert rms(restored[at] - truth) < 1.15 * rms(restore(series[at]).image - truth)


def test_the_last_frame_of_a_bleached_series_is_deconvolved_for_its_own_noise(rng):
    light, kernel = 2 + np.array([400, 60, 8])[:, None, None] * tissue(rng), psf.gaussian(1.5)
    series, truth = imaged(rng, light, kernel[None], cmos)
    shared, alone = restore(series, psf=kernel, axes="TYX").image[-1], restore(series[-1], psf=kernel).image
    assert rms(shared - truth[-1]) < 1.2 * rms(alone - truth[-1])


def test_photons_are_counted_under_objects_so_bright_that_their_values_lie_far_apart(rng):
    counts = rng.poisson(0.3 + point_sources(rng, rng.uniform(2000, 9000, 20), 2))
    assert restore(counts).summary == "shot noise, gain 1, read noise 0"


def test_whole_numbers_whose_variance_is_their_height_above_the_lowest_are_not_photons():
    step = 0.01
    light = np.linspace(30, 60, 10) * step
    bins, known = Bins(light, step * light, np.full(10, 1000)), KnownNoise(zero=-300 * step, step=step, least=1e-3)
    assert counting_curve(bins, known, lowest=0) is None
    dim = Bins(light / 20, step * light / 20, bins.weight)
    assert counting_curve(dim, known, lowest=0).origin == 0
