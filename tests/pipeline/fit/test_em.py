"""EM's mixtures, against the simulated ones."""

import pytest

from napari_restore import psf, restore, simulate


def test_em_recovers_a_known_mixture(camera):
    kernel = psf.gaussian(2)
    observed = simulate.gaussian_mixture(simulate.blur(camera, kernel), [0.01, 0.1], [0.7, 0.3], [0, 0.05])
    narrow, wide = restore(observed, "gm-tv", psf=kernel, components=2).noise
    assert (narrow.share, narrow.scale, wide.scale, wide.mean) == pytest.approx((0.7, 0.01, 0.1, 0.05), rel=0.1)


def test_em_recovers_laplace_and_gaussian_noise(smooth):
    narrow, wide = restore(simulate.laplace_gaussian(smooth, 0.3, 0.1, 0.02), "mlg-tvbh").noise
    assert (narrow.kind, wide.kind) == ("gaussian", "laplace")
    assert (narrow.scale, wide.scale, wide.share) == pytest.approx((0.02, 0.1, 0.3), rel=0.1)


@pytest.mark.parametrize("model", ["g-tv", "gm-tv", "tvawl2"])
@pytest.mark.parametrize("kernel", [None, psf.gaussian(0.7), psf.motion(9)], ids=["sharp", "mild", "motion"])
@pytest.mark.parametrize("strength", ["auto", 2.0])
def test_the_variance_does_not_collapse(model, kernel, strength, camera):
    observed = simulate.gaussian(camera if kernel is None else simulate.blur(camera, kernel), 0.03)
    assert restore(observed, model, psf=kernel, strength=strength).noise[0].scale == pytest.approx(0.03, rel=0.2)
