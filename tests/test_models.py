"""Each model on the noise that it is for, and a model of one's own."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import rms
from instruments import imaged, screen, tissue
from skimage import data

from napari_restore import metrics, psf, restore, simulate
from napari_restore.models import Model
from napari_restore.noise import Gaussian, Uniform


@pytest.mark.parametrize("model", ["auto", "tvawl1", "tvawl2"])
@pytest.mark.parametrize("impulses", [simulate.salt_and_pepper, simulate.random_valued])
def test_dense_impulses_under_a_blur(model, impulses, camera):
    kernel = psf.disk(3)
    blurred = simulate.blur(camera, kernel)
    result = restore(impulses(blurred, 0.6), model, psf=kernel, boundary="mirror")
    assert metrics.isnr(camera, blurred, result.image) > 3
    assert result.outlier_probability.mean() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("model", ["tvawl1", "tvawl2"])
@pytest.mark.parametrize("value", [1.0, 0.6])
def test_scratches_and_text_are_found_and_filled(model, value, camera):
    noisy = simulate.gaussian(camera, 0.005)
    damaged = simulate.scratches(noisy, 5, value)
    damaged[:60][data.page()[48:108, 10:138] < 70] = value
    visible = np.abs(damaged - noisy) > 0.15
    result = restore(damaged, model)
    assert (result.weights[1][visible] > 0.5).mean() > 0.93
    assert rms(result.image - camera) < 0.35 * rms(damaged - camera)


def test_the_hessian_leaves_no_staircase_where_tv_does():
    ramp = np.tile(np.linspace(0, 1, 96), (96, 1))
    noisy = simulate.gaussian(ramp, 0.05)
    slopes = {
        model: np.diff(restore(noisy, model, tolerance=1e-6).image, axis=1)[8:-8, 8:-8] * 95
        for model in ("rof", "mlg-tvbh")
    }
    assert slopes["mlg-tvbh"].std() < 0.5 * slopes["rof"].std()
    assert np.mean(slopes["mlg-tvbh"] < 0.2) < 0.001 < 0.02 < np.mean(slopes["rof"] < 0.2)


@pytest.mark.parametrize("prior", [None, "tv"])
def test_gamma_finds_both_noises_and_keeps_the_mean(prior, smooth):
    truth = 0.02 + smooth
    observed = simulate.gamma(truth, 0.2, 0.02)
    result = restore(observed, "gamma", prior=prior)
    assert (result.noise.speckle, result.noise.read_noise) == pytest.approx((0.2, 0.02), rel=0.1)
    assert result.image.mean() == pytest.approx(observed.mean(), rel=0.003)
    assert result.ratio[truth > 0.4].std() == pytest.approx(0.2, rel=0.1)
    additive = result.weights[result.weight_names.index("additive noise")]
    assert rms(additive - 0.02**2 / (0.02**2 + (0.2 * truth) ** 2)) < 0.05


def test_a_researcher_can_declare_a_model(camera):
    noisy = simulate.random_valued(simulate.gaussian(camera, 0.02), 0.1, (0, 1), seed=1)
    result = restore(noisy, Model("mine", noise=((Gaussian(), Uniform()),)))
    assert result.noise[1].kind == "uniform" and result.noise[1].share == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("model", ["g-tv", "gm-tv", "mlg-tvbh"])
def test_named_models_survive_a_scintillator(model, rng):
    frame, truth = imaged(rng, 400 * np.exp(-2 * tissue(rng)), psf.gaussian(2), screen)
    assert rms(restore(frame, model, psf=psf.gaussian(2)).image - truth) < rms(frame - truth)


@pytest.mark.parametrize("model", ["rof", "g-tv"])
@pytest.mark.parametrize(("width", "share"), [(0, 0.2), (1.5, 0.2), (1.5, 0.02)])
def test_a_single_gaussian_law_takes_impulses_for_noise(model, width, share, camera):
    kernel = psf.gaussian(width) if width else None
    frame = simulate.salt_and_pepper(simulate.blur(camera, kernel) if width else camera, share, (0, 1))
    assert rms(restore(frame, model, psf=kernel).image - camera) < 0.8 * rms(frame - camera)


@dataclass(frozen=True)
class Renamed(Gaussian):
    kind, name = "mine", "my noise"


def test_a_law_of_ones_own_is_named_in_the_summary(smooth):
    summary = restore(simulate.gaussian(smooth, 0.05), Model("mine", noise=((Renamed(),),))).summary
    assert summary.startswith("my noise, σ 0.0")


@pytest.mark.parametrize(
    ("parts", "cause"),
    [({"prior": "tv"}, "Prior"), ({"noise": (Gaussian(), Uniform())}, "tuple"), ({"noise": ((Uniform(),),)}, "cost")],
)
def test_a_model_that_could_not_work_is_refused(parts, cause):
    with pytest.raises(TypeError, match=cause):
        Model("mine", **parts)


def test_the_error_grows_steadily_while_the_solver_takes_over(camera, rng):
    frame, order, values = simulate.gaussian(camera, 0.04), *rng.random((2, *camera.shape))
    results = [restore(np.where(order < share, values, frame)) for share in (0.05, 0.1, 0.125, 0.15, 0.22)]
    assert np.diff(np.log([rms(each.image - camera) for each in results])).min() > -0.04
    # In between, an image in tiles has to get the same blend.
    halfway = np.stack([np.where(order < 0.125, values, frame)] * 2)
    assert rms(restore(halfway, axes="TYX").image[0] - results[2].image) < 0.01
