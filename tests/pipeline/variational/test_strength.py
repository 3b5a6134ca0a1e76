"""The automatic strength is near the best, and a given one has its effect."""

import numpy as np
import pytest
from helpers import rms

from napari_restore import metrics, psf, restore, simulate


@pytest.mark.parametrize(("kernel", "sigma"), [(None, 0.02), (None, 0.15), (psf.disk(3), 0.01)])
def test_the_automatic_strength_is_near_the_best(kernel, sigma, camera):
    observed = simulate.gaussian(camera if kernel is None else simulate.blur(camera, kernel), sigma)
    chosen = restore(observed, "rof", psf=kernel)
    tried = [restore(observed, "rof", psf=kernel, strength=strength) for strength in np.geomspace(1, 60, 10)]
    assert metrics.psnr(camera, chosen.image) > max(metrics.psnr(camera, each.image) for each in tried) - 0.25


@pytest.mark.parametrize("speckle", [0.1, 1.0])
def test_gammas_strength_is_near_the_best_at_any_speckle(speckle, camera):
    noisy = simulate.gamma(camera, speckle)
    chosen = restore(noisy, "gamma")
    best = min(rms(restore(noisy, "gamma", strength=f * chosen.strength).image - camera) for f in (0.5, 2, 4))
    assert rms(chosen.image - camera) < 1.06 * best


def test_strength_runs_from_the_input_past_the_automatic_result(camera):
    noisy = simulate.gaussian(camera, 0.05)
    chosen = restore(noisy)
    weak, same, strong = (restore(noisy, strength=factor * chosen.strength) for factor in (0.1, 1, 10))
    np.testing.assert_allclose(same.image, chosen.image, atol=1e-6)
    assert 5 * rms(weak.residual) < rms(chosen.residual) < rms(strong.residual) / 1.3
    assert min(weak.noise.estimated_error, strong.noise.estimated_error) > 1.3 * chosen.noise.estimated_error


def test_gamma_under_a_blur_keeps_the_light_and_repeats_itself_at_its_own_strength(camera):
    kernel = psf.gaussian(2)
    noisy = simulate.gamma(simulate.blur(camera, kernel), 1.0)
    chosen = restore(noisy, "gamma", psf=kernel)
    given = restore(noisy, "gamma", psf=kernel, strength=chosen.strength)
    assert rms(given.image - camera) < 1.06 * rms(chosen.image - camera)
    assert chosen.image.mean() == pytest.approx(noisy.mean(), rel=0.02)


@pytest.mark.parametrize("strength", ["auto", 1.0])
@pytest.mark.parametrize("ground", [0.1, 1.0])
def test_gamma_deconvolves_bright_objects_on_a_nearly_black_ground(ground, strength):
    truth, kernel = np.full((96, 96), ground), psf.gaussian(1.5)
    truth[20:50, 20:60], truth[70:73, 70:73] = 200, 1000
    noisy = simulate.gamma(simulate.blur(truth, kernel), 0.2)
    assert rms(restore(noisy, "gamma", psf=kernel, strength=strength).image - truth) < 0.9 * rms(noisy - truth)
