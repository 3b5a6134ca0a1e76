"""PSFs that break restoration tools, with the right result."""

import numpy as np
import pytest
from helpers import ALL_MODELS, rms, spot
from scipy import ndimage, signal

from napari_restore import RestoreWarning, psf, restore, simulate

every_model = pytest.mark.parametrize("model", ALL_MODELS)


@every_model
@pytest.mark.parametrize(("sides", "shape", "boundary"), [((4, 6), (33, 32), "open"), ((5, 4), (32, 31), "mirror")])
def test_a_point_source_does_not_move(model, sides, shape, boundary):
    kernel = spot(sides, np.array(sides) // 2, 1.0) * np.linspace(1, 2, sides[1])
    truth = 0.1 + spot(shape, (15, 18), 0.8)
    observed = simulate.gaussian(ndimage.convolve(truth, kernel / kernel.sum(), mode="reflect"), 0.001)
    result = restore(observed, model, psf=kernel, boundary=boundary)
    found = ndimage.center_of_mass(np.maximum(result.image - 0.15, 0))
    assert found == pytest.approx((15, 18), abs=0.12)
    assert result.image.max() > observed.max()


def test_the_residual_is_the_observation_less_the_blurred_result(camera):
    kernel = psf.motion(7, 30)
    observed = simulate.gaussian(simulate.blur(camera, kernel), 0.01)
    result = restore(observed, psf=kernel, boundary="mirror")
    np.testing.assert_allclose(result.residual, observed - simulate.blur(result.image, kernel), atol=1e-4)


@every_model
def test_an_integer_psf_keeps_the_mean(model, shapes):
    kernel = np.round(psf.gaussian(1.5) * 30_000).astype(np.uint16)
    observed = simulate.gaussian(simulate.blur(shapes, kernel), 0.01)
    result = restore(observed, model, psf=kernel)
    assert result.image.mean() == pytest.approx(shapes.mean(), rel=0.005)
    assert rms(result.image - shapes) < 0.8 * rms(observed - shapes)


def test_a_psfs_background_is_pointed_out_and_removed_on_request(shapes, rng):
    kernel = np.pad(psf.gaussian(1.5), 6)
    measured = 5000 * kernel + rng.normal(100, 1, kernel.shape)
    observed = simulate.gaussian(simulate.blur(shapes, kernel), 0.005)
    with pytest.warns(RestoreWarning, match="background of (99|100)"):
        restore(observed, "g-tv", psf=measured, max_iterations=5)
    cleaned = restore(observed, "g-tv", psf=measured, remove_psf_background=True)
    assert not cleaned.notes
    assert rms(cleaned.image - shapes) < 0.7 * rms(observed - shapes)


@pytest.mark.parametrize(("shape", "sides"), [((32, 32), (32, 32)), ((24, 24), (101, 101)), ((4, 24, 24), (15, 9, 9))])
def test_a_psf_larger_than_the_image_works(shape, sides):
    kernel = spot(sides, np.array(sides) // 2, 1.3)
    truth = 0.2 + np.broadcast_to(spot(shape[-2:], (12, 12), 1.5), shape)
    observed = simulate.gaussian(simulate.blur(truth, kernel), 0.003)
    assert rms(restore(observed, "g-tv", psf=kernel).image - truth) < 0.7 * rms(observed - truth)


def test_psfs_are_dealt_to_planes_and_channels(shapes):
    small, kernels = shapes[::2, ::2], [psf.gaussian(1), psf.disk(3)]
    stack = np.stack([simulate.gaussian(simulate.blur(small, kernel), 0.005) for kernel in kernels])
    each = restore(stack, "g-tv", psf=kernels, axes="CYX").image
    one = restore(stack, "g-tv", psf=kernels[1]).image
    for at, kernel in enumerate(kernels):
        np.testing.assert_allclose(each[at], restore(stack[at], "g-tv", psf=kernel).image, atol=1e-5)
    np.testing.assert_allclose(one[1], each[1], atol=1e-5)


def test_a_3d_psf_goes_channel_by_channel(rng):
    volume, kernel = rng.random((6, 2, 16, 16)), psf.gaussian((0.8, 1, 1))
    both = restore(volume, "rof", psf=kernel, axes="ZCYX", spacing=(3, 1, 1)).image
    np.testing.assert_allclose(both[:, 1], restore(volume[:, 1], "rof", psf=kernel, spacing=(3, 1, 1)).image, atol=1e-5)


def test_a_psf_with_other_pixels_is_resampled(shapes):
    observed = simulate.gaussian(simulate.blur(shapes, psf.gaussian(1.5)), 0.005)
    with pytest.warns(RestoreWarning, match="resampled"):
        result = restore(observed, "g-tv", psf=psf.gaussian(3), spacing=(0.2, 0.2), psf_spacing=(0.1, 0.1))
    assert rms(result.image - shapes) < 1.15 * rms(restore(observed, "g-tv", psf=psf.gaussian(1.5)).image - shapes)


def test_an_off_centre_peak_is_named(shapes):
    with pytest.warns(RestoreWarning, match=r"\(-4, \+3\) pixels"):
        restore(shapes, "rof", psf=spot((15, 15), (3, 10), 1), max_iterations=2)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (np.zeros((3, 3)), "all zero"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((3, 3, 3)), "more axes"),
        ("a.tif", "read_psf"),
    ],
)
def test_bad_psfs_are_refused_by_cause(kernel, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(np.ones((16, 16)), psf=kernel)


@every_model
def test_an_object_that_crosses_the_frame_neither_rings_nor_wraps(model):
    scene = np.full((76, 76), 0.1)
    scene[20:50, :9] = 1
    kernel = psf.motion(9, 20)
    observed = simulate.gaussian(signal.convolve(scene, kernel, "same")[6:-6, 6:-6], 0.003)
    assert np.abs(restore(observed, model, psf=kernel).image[:, 12:] - 0.1).max() < (
        0.2 if model == "gamma" else 0.02
    )  # Its prior is soft.
