"""Clipped and saturated pixels are bounds."""

import numpy as np
import pytest
from helpers import rms
from instruments import SHAPE, cmos, imaged, point_sources, tissue
from scipy import ndimage

from napari_restore import RestoreWarning, psf, restore


def test_clipped_pixels_are_bounds(rng):
    truth = np.tile(np.repeat([0.08, 0.5, 0.9], [40, 48, 40]), (128, 1))
    with pytest.warns(RestoreWarning, match="clipped at [01]\\."):
        result = restore(np.clip(truth + rng.normal(0, 0.2, SHAPE), 0, 1))
    # The clipped frames' means are 0.126 and 0.860.
    for level in (0.08, 0.9):
        assert result.image[ndimage.minimum_filter(truth == level, 7)].mean() == pytest.approx(level, abs=0.03)
    assert result.outlier_probability.mean() < 1e-3


def test_a_saturated_sky_is_a_bound_and_leaves_the_rest_alone(camera, rng):
    truth = 1000 * camera
    frame = np.minimum(rng.poisson(truth), 700)
    result, clear = restore(frame), truth < 600
    assert [note for note in result.notes if "clipped" in note] == [*result.notes] != []
    assert rms((result.image - truth)[clear]) < 0.87 * rms((frame - truth)[clear])


def test_unclipping_is_not_called_lost_light(rng):
    frame = np.maximum(3 + point_sources(rng, [80] * 12, 3) + rng.normal(0, 10, SHAPE), 0)
    assert not [note for note in restore(frame).notes if "lost" in note]


@pytest.mark.parametrize("read_noise", [0, 2])
def test_pixels_that_caught_no_photon_are_not_unclipped(read_noise, rng):
    y, x = np.indices((160, 160))
    photons = 0.5 + 6 * ndimage.gaussian_filter((np.hypot(y % 53 - 20, x % 53 - 20) < 10) * (0.3 + x / 230), 1.2)
    pulses = rng.gamma(4 * rng.poisson(photons), 15 / 4) + rng.normal(0, read_noise, photons.shape)
    restored = restore(np.clip(pulses, 0, 255).round()).image
    assert restored[photons < 0.51].mean() == pytest.approx(15 * 0.5, rel=0.15)


def test_saturation_is_a_bound_and_padding_is_missing(rng):
    kernel = psf.gaussian(1.5)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng) + point_sources(rng, [4000] * 6, 1.5), kernel, cmos)
    inside = np.broadcast_to(np.arange(128) > 20, SHAPE)
    restored = restore(np.minimum(frame, 1500) * inside, psf=kernel).image
    away = inside & ~ndimage.maximum_filter(frame >= 1500, 5)
    assert rms((restored - truth)[away]) < 0.7 * rms((frame - truth)[away])
    assert restored.max() > 2000 and not restored[~inside].any()
