"""NaN, masks and padding are missing data, and dark areas are not."""

import numpy as np
import pytest
from helpers import every_model, rms
from instruments import SHAPE, cmos, field, tissue
from scipy import ndimage

from napari_restore import RestoreWarning, restore
from napari_restore.pipeline.prepare.blanks import find_blanks


@every_model
def test_missing_pixels_are_filled_and_counted(model, noisy, shapes):
    image = noisy.copy()
    image[5, 5], image[60, 9], image[8:18, 70:84] = np.nan, np.inf, np.nan
    with pytest.warns(RestoreWarning, match="142 pixel"):
        result = restore(image, model)
    assert all(np.isfinite(part).all() for part in (result.image, result.residual, result.weights))
    assert rms((result.image - shapes)[~np.isfinite(image)]) < 0.02
    assert rms(result.image - shapes) < 0.025


@every_model
def test_masked_values_have_no_effect(model, noisy):
    mask = np.zeros(noisy.shape, bool)
    mask[40:48, 10:30] = True
    first, second = (restore(np.where(mask, junk, noisy), model, mask=mask).image for junk in (0, 1e6))
    np.testing.assert_array_equal(first, second)


@every_model
def test_a_large_zero_region_stays_zero_and_the_rest_is_restored(model, noisy, shapes):
    image = noisy.copy()
    image[:, :50] = 0
    result = restore(image, model).image
    assert np.abs(result[:, :45]).max() < 0.01
    assert rms((result - shapes)[:, 54:]) < 0.022


@pytest.mark.parametrize("model", ["auto", "g-tv", "tvawl2"])
@pytest.mark.parametrize(("dtype", "marker"), [("u2", 0), ("f4", 0), ("u2", 65_535), ("u4", 2**32 - 1), ("i4", -1)])
def test_padding_and_gaps_are_missing_data_and_stay(model, dtype, marker, rng):
    y, x = np.indices(SHAPE)
    blank = (x < 10 + 0.3 * y) if marker == 0 else (abs(y - 50) < 4) | (x == 90)
    frame = np.where(blank, marker, cmos(rng, 5 + 40 * tissue(rng))[0]).astype(dtype)
    with pytest.warns(RestoreWarning, match=f"{blank.sum()} pixel.* blank"):
        result = restore(frame, model)
    np.testing.assert_array_equal(result.image[blank], np.float32(marker))
    np.testing.assert_array_equal(result.image[~blank], restore(frame, model, mask=blank).image[~blank])


def test_dark_saturated_and_drawn_areas_are_not_padding(rng):
    scene = tissue(rng)
    saturated = np.minimum(rng.poisson(20 + 600 * scene), 255).astype(np.uint8)
    shell = rng.poisson(3 * (np.hypot(*np.indices(SHAPE) - 64) < 40 + 2 * rng.normal(size=SHAPE)))
    for frame in (
        rng.poisson(0.02 + 30 * scene),
        shell,
        saturated,
        (scene > 0.4).astype(np.uint8),
        np.maximum(scene - 0.2, 0),
    ):
        assert not [note for note in restore(frame, "rof", max_iterations=1).notes if "blank" in note]


def test_padding_is_found_where_it_cuts_bright_objects_on_a_black_ground(rng):
    light = 0.1 + 2000 * ndimage.gaussian_filter(np.exp(-((field(rng, 7) / 0.15) ** 2)), 1.5)
    y, x = np.indices(light.shape)
    padding = (y < 14) | (x < 6 + 0.3 * y)
    counts = rng.poisson(light)
    assert find_blanks((counts * ~padding)[None, None], None)[0, 0][padding].mean() > 0.99
    assert find_blanks(counts[None, None], None) is None
    framed = np.pad(np.ones(np.subtract(SHAPE, 2), bool), 1)
    assert find_blanks((counts * ~padding)[None, None], framed[None, None])[0, 0][padding & framed].mean() > 0.99


def test_dark_patches_beside_hot_pixels_are_not_padding(rng):
    counts = rng.poisson(0.15, SHAPE) + 3000 * (rng.random(SHAPE) < 0.01)
    assert find_blanks(counts[None, None], None) is None


def test_padding_is_found_where_a_bright_object_lies_just_inside_it(rng):
    y, x = np.indices(SHAPE)
    frame = cmos(rng, 2 + 6000 * np.exp(-((y - 60) ** 2) / 800 - (x - 16) ** 2 / 8))[0] * (x >= 10)
    np.testing.assert_array_equal(find_blanks(frame[None, None], None)[0, 0], x < 10)
