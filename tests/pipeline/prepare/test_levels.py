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


def test_saturation_is_a_bound_and_padding_is_missing(rng):
    kernel = psf.gaussian(1.5)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng) + point_sources(rng, [4000] * 6, 1.5), kernel, cmos)
    inside = np.broadcast_to(np.arange(128) > 20, SHAPE)
    restored = restore(np.minimum(frame, 1500) * inside, psf=kernel).image
    away = inside & ~ndimage.maximum_filter(frame >= 1500, 5)
    assert rms((restored - truth)[away]) < 0.7 * rms((frame - truth)[away])
    assert restored.max() > 2000 and not restored[~inside].any()
