"""Colours, channels and frames, and the PSFs that go to each."""

import numpy as np
import pytest
from helpers import rms

from napari_restore import RestoreWarning, psf, restore, simulate


def test_colour_is_coupled_and_alpha_untouched(shapes, rng):
    truth = np.stack([shapes, 1 - shapes, shapes / 2], axis=-1)
    noisy = simulate.gaussian(truth, 0.1)
    rgba = np.dstack([noisy, rng.random(shapes.shape)]).astype(np.float32)
    result = restore(rgba, "g-tv")
    np.testing.assert_array_equal(result.image[..., 3], rgba[..., 3])
    assert rms(result.image[..., :3] - truth) < 0.98 * rms(restore(noisy, "g-tv", axes="YXC").image - truth)


def test_a_stack_of_three_is_not_colour(noisy):
    stack = np.stack([noisy, 100 * noisy.T, noisy[::-1]])
    np.testing.assert_allclose(restore(stack, "g-tv").image[1], restore(stack[1], "g-tv").image, atol=1e-3)


def test_frames_share_a_fit_and_channels_do_not(shapes):
    series = np.stack([[simulate.gaussian(shapes, sigma, seed) for sigma in (0.02, 0.08)] for seed in range(3)])
    result = restore(series, "g-tv", axes="TCYX")
    assert [fit.noise[0].scale for fit in result.fits] == pytest.approx([0.02, 0.08], rel=0.1)
    assert len(restore(series, "g-tv", axes="TCYX", share_frames=False).fits) == 6


@pytest.mark.parametrize(("shape", "axes"), [((24, 24, 2), "YXC"), ((24, 24, 4), "YXS"), ((9, 24, 24), "TYX")])
def test_a_guess_of_the_axes_is_said(shape, axes, rng):
    with pytest.warns(RestoreWarning, match=f"taken to be {axes}"):
        restore(rng.normal(size=shape), "rof")
    assert not restore(rng.normal(size=shape), "rof", axes=axes).notes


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
