"""Correlated noise is fitted, and texture is not taken for it."""

import numpy as np
import pytest
from helpers import rms
from instruments import tissue
from scipy import ndimage
from skimage import data

from napari_restore import psf, restore, simulate


def test_auto_finds_correlated_noise(smooth, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=smooth.shape), 0.75)
    result = restore(smooth + 0.05 * noise / noise.std())
    assert result.noise[0].scale == pytest.approx(0.05, rel=0.1)
    assert result.noise.correlation == pytest.approx([np.mean(noise[1:] * noise[:-1]) / noise.var()] * 2, abs=0.05)
    assert rms(result.image - smooth) < 0.018


@pytest.mark.parametrize("texture", [data.brick, data.grass, data.gravel])
def test_texture_is_not_taken_for_correlated_noise(texture):
    assert restore(simulate.gaussian(texture()[:256, :256], 5), "rof").noise.correlation == (0, 0)


@pytest.mark.parametrize("widths", [(0.45, 0.45), (0.2, 0.9), (1.5, 1.5)])
def test_the_spectrum_is_fitted_as_a_matter_of_degree(widths, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(192, 192)), widths)
    noise = noise / noise.std() + rng.normal(0, 0.3, noise.shape)
    fitted = restore(ndimage.gaussian_filter(tissue(rng, noise.shape) * (np.arange(192) < 70), 2) + 0.04 * noise).noise
    actual = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in (0, 1)]
    assert fitted.correlation == pytest.approx(actual, abs=0.06)
    assert fitted[0].scale == pytest.approx(0.04 * noise.std(), rel=0.2)


def test_a_blurred_photographs_grain_is_not_taken_for_spread_noise(camera):
    kernel = psf.gaussian(1)
    result = restore(simulate.blur(camera, kernel), "g-tv", psf=kernel, boundary="mirror")
    assert rms(result.image - camera) < 0.25 * rms(simulate.blur(camera, kernel) - camera)
