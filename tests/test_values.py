"""Values and shapes that break restoration tools, with the right result for every model."""

import numpy as np
import pytest
from helpers import ADDITIVE_MODELS, ALL_MODELS, rms, spot

from napari_restore import RestoreWarning, psf, restore, simulate

every_model = pytest.mark.parametrize("model", ALL_MODELS)


@pytest.fixture(scope="module")
def noisy(shapes):
    return simulate.gaussian(shapes, 0.03)


@every_model
def test_output_is_in_the_inputs_units(model, noisy):
    counts = np.round(noisy * 4000)
    plain = restore(counts, model)
    assert plain.image.dtype == np.float32
    np.testing.assert_allclose(plain.residual, counts - plain.image, atol=0.01)
    for image, factor in [
        ((10 * counts).astype(np.uint16), 10),
        (counts.astype(">i2"), 1),
        (counts * 1e-9, 1e-9),
        (counts * 1e6, 1e6),
    ]:
        result = restore(image, model)
        assert rms(result.image / factor - plain.image) < 4
        assert result.noise[0].scale / factor == pytest.approx(plain.noise[0].scale, rel=0.03)


@pytest.mark.parametrize("model", ADDITIVE_MODELS)
@pytest.mark.parametrize("shift", [-5.0, 300.0])
def test_shifting_the_input_shifts_the_output(model, shift, noisy):
    assert rms(restore(noisy + shift, model).image - shift - restore(noisy, model).image) < 1e-3


@every_model
def test_a_boolean_image_stays_as_it_is(model, shapes):
    assert rms(restore(shapes > 0.5, model).image - (shapes > 0.5)) < 0.03


@every_model
@pytest.mark.parametrize("kernel", [None, psf.gaussian(1)], ids=["sharp", "blurred"])
def test_hot_pixels_do_not_disturb_the_rest(model, kernel, shapes):
    dim = np.round(simulate.gaussian(100 * (shapes if kernel is None else simulate.blur(shapes, kernel)), 3)).astype(
        np.uint16
    )
    hot, far = dim.copy(), np.ones(dim.shape, bool)
    for y, x in [(10, 70), (50, 12), (88, 80)]:
        hot[y, x], far[y - 2 : y + 3, x - 2 : x + 3] = 65_535, False
    with_hot, without = (rms((restore(image, model, psf=kernel).image - 100 * shapes)[far]) for image in (hot, dim))
    assert with_hot < 1.15 * without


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
@pytest.mark.parametrize("value", [0, 7, -3.5])
@pytest.mark.parametrize("kernel", [None, psf.motion(5, 30)], ids=["sharp", "blurred"])
def test_a_constant_comes_back_unchanged(model, value, kernel):
    result = restore(np.full((24, 20), value), model, psf=kernel)
    np.testing.assert_allclose(result.image, value, atol=1e-5)
    np.testing.assert_allclose(result.weights.sum(axis=0), 1, atol=1e-5)
    assert result.converged


@every_model
def test_a_large_zero_region_stays_zero_and_the_rest_is_restored(model, noisy, shapes):
    image = noisy.copy()
    image[:, :50] = 0
    result = restore(image, model).image
    assert np.abs(result[:, :45]).max() < 0.01
    assert rms((result - shapes)[:, 54:]) < 0.022


@every_model
def test_a_clean_image_comes_back_almost_unchanged(model, camera, shapes):
    for clean in (camera, shapes):
        assert rms(restore(clean, model).image - clean) < 0.006


@every_model
def test_patches_spots_and_lines_keep_their_intensity(model):
    truth = np.full((96, 96), 0.1)
    truth[70, 8:88], truth[8:60, 80], truth[40:44, 20:24] = 0.7, 0.6, 0.8
    truth += 0.7 * spot(truth.shape, (45, 50), 1.3)
    truth[10:26, 10:30] = 2
    restored = restore(np.minimum(simulate.gaussian(truth, 0.015), 1), model).image - 0.1
    expected = np.minimum(truth, 1) - 0.1
    for part in (np.s_[70, 10:86], np.s_[10:58, 80], np.s_[40:44, 20:24], np.s_[41:50, 46:55], np.s_[10:26, 10:30]):
        assert restored[part].sum() == pytest.approx(expected[part].sum(), rel=0.1)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.ones((8, 8), complex), "complex"),
        (np.ones((0, 8)), "empty"),
        (np.ones(8), "1-D"),
        (np.full((8, 8), np.nan), "NaN"),
        (np.full((2, 700, 700), np.nan), "NaN"),
        (np.full((8, 8), "a"), "not numbers"),
        (None, "not numbers"),
        ([[1, 2], [3]], "differ in length"),
    ],
)
def test_bad_images_are_refused_by_cause(image, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(image)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": "tv"}, "Choose one of"),
        ({"strength": -1}, "above zero"),
        ({"strength": "strong"}, "or 'auto'"),
        ({"strenght": 1}, "Did you mean 'strength'"),
        ({"boundary": "wrap"}, "open, mirror"),
        ({"axes": "ZYX"}, "names 3 axes"),
        ({"axes": "AB"}, "unknown letter"),
        ({"spacing": (1, 1, 1)}, "spatial axes YX"),
        ({"spacing": (1, 0)}, "above zero"),
        ({"mask": np.zeros((3, 3))}, "does not fit"),
        ({"mask": np.ones((8, 8))}, "masked"),
        ({"abel_axis": 20}, "outside the image"),
        ({"model": "rof", "components": 2}, "gm-tv"),
    ],
)
def test_bad_arguments_are_refused_by_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(np.ones((8, 8)), **arguments)


@every_model
def test_memory_layout_does_not_matter(model, noisy):
    image = noisy[:61, :47].copy()
    image.flags.writeable = False
    plain = restore(image, model).image
    for other in (np.asfortranarray(image), np.repeat(image, 2, axis=1)[:, ::2], image[None], np.ma.array(image)):
        np.testing.assert_allclose(restore(other, model).image.reshape(plain.shape), plain, atol=1e-4)


@every_model
@pytest.mark.parametrize("shape", [(5, 5), (1, 9), (2, 2), (1, 1), (40, 2)])
def test_tiny_images_work(model, shape, rng):
    image = rng.random(shape)
    for kernel in (None, psf.gaussian(1)):
        result = restore(image, model, psf=kernel)
        assert result.image.shape == shape and np.isfinite(result.image).all()


def test_colour_is_coupled_and_alpha_untouched(shapes, rng):
    truth = np.stack([shapes, 1 - shapes, shapes / 2], axis=-1)
    noisy = simulate.gaussian(truth, 0.1)
    rgba = np.dstack([noisy, rng.random(shapes.shape)]).astype(np.float32)
    result = restore(rgba, "g-tv")
    np.testing.assert_array_equal(result.image[..., 3], rgba[..., 3])
    assert rms(result.image[..., :3] - truth) < 0.99 * rms(restore(noisy, "g-tv", axes="YXC").image - truth)


def test_a_stack_of_three_is_not_colour(noisy):
    stack = np.stack([noisy, 100 * noisy.T, noisy[::-1]])
    np.testing.assert_allclose(restore(stack, "g-tv").image[1], restore(stack[1], "g-tv").image, atol=1e-3)


def test_frames_share_a_fit_and_channels_do_not(shapes):
    series = np.stack([[simulate.gaussian(shapes, sigma, seed) for sigma in (0.02, 0.08)] for seed in range(3)])
    result = restore(series, "g-tv", axes="TCYX")
    assert [fit.noise[0].scale for fit in result.fits] == pytest.approx([0.02, 0.08], rel=0.1)
    assert len(restore(series, "g-tv", axes="TCYX", share_frames=False).fits) == 6


def test_results_too_large_for_memory_are_refused_with_their_size():
    with pytest.raises(ValueError, match="GiB"):
        restore(np.broadcast_to(np.uint8(0), (10**6, 10**6)))


@pytest.mark.parametrize("photons", [0.3, 1.0])
@pytest.mark.parametrize("hot_share", [0, 0.002])
def test_single_photons_are_light_and_not_outliers(photons, hot_share):
    light = 0.5 + 2 * spot((160, 160), (80, 70), 25)
    light *= photons / light.mean()
    rng = np.random.default_rng(0)
    counts = rng.poisson(light).astype(np.uint16)
    result = restore(np.where(rng.random(light.shape) < hot_share, np.uint16(300), counts))
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.03)
    assert rms(result.image - light) < 0.2 * rms(counts - light)


def test_a_clean_dim_image_is_not_taken_for_photons():
    image = np.round(6 * spot((96, 96), (48, 40), 14)).astype(np.uint8)
    assert "shot" not in restore(image).summary
