"""The shipped networks' plumbing, and the noise that is fitted against them."""

from importlib.resources import files

import numpy as np
import pytest
from helpers import rms
from instruments import tissue
from scipy import ndimage, stats

from napari_restore import restore
from napari_restore.core.arrays import finish
from napari_restore.core.filters import separable
from napari_restore.core.parallel import thread_limit
from napari_restore.noise import Curve
from napari_restore.noise.evidence import Evidence
from napari_restore.noise.law import Doubt
from napari_restore.noise.poisson import Poisson
from napari_restore.pipeline.predict import networks
from napari_restore.pipeline.predict.inputs import WHITE_BANDS, bands
from napari_restore.pipeline.predict.joint import Basis


def test_the_networks_are_small():
    sizes = [
        len(files("napari_restore.pipeline.predict").joinpath(f"{name}.onnx").read_bytes())
        for name in ("estimator", "screener", "sharpener")
    ]
    assert sum(sizes) < 5e6


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 20, 31)])
def test_the_separable_filter_is_scipys(shape, rng):
    image, along_y, along_x = (rng.random(each, np.float32) for each in (shape, 9, 5))
    expected = ndimage.correlate1d(ndimage.correlate1d(image, along_y, -2), along_x, -1)
    np.testing.assert_allclose(separable(image, along_y, along_x), expected, rtol=1e-5)


def test_white_noise_has_the_stated_deviation_in_each_band():
    impulse = np.zeros((65, 65), np.float32)
    impulse[32, 32] = 1
    np.testing.assert_allclose([np.linalg.norm(band) for band in bands(impulse)], WHITE_BANDS, rtol=0.01)


def test_a_basis_is_orthonormal(rng):
    data = rng.normal(size=(3, 7, 4, 5)).astype(np.float32)
    basis = Basis(data.shape, 4, 2)
    assert rms(basis.forward(data)) == pytest.approx(rms(data), rel=1e-5)
    np.testing.assert_allclose(basis.back(basis.forward(data)), data, atol=1e-5)
    np.testing.assert_allclose(basis.forward(np.ones_like(data), 2), 1, atol=1e-5)


def test_pieces_leave_no_seam_and_threads_change_nothing(rng, monkeypatch):
    planes = (tissue(rng, (301, 70)) + rng.normal(0, 0.1, (301, 70)))[None].astype(np.float32)
    pieced = finish(networks.estimate_planes(planes, None)).image
    with thread_limit(1):
        np.testing.assert_array_equal(finish(networks.estimate_planes(planes, None)).image, pieced)
    monkeypatch.setattr(networks, "_PIECE", (400, 400))
    assert np.abs(finish(networks.estimate_planes(planes, None)).image - pieced).max() < 0.02


def test_the_poisson_law_is_scipys():
    counts, nothing = np.arange(8, dtype=np.float32), np.zeros(8, np.float32)
    evidence = Evidence(2 * counts, nothing + 2 * 0.7, *[nothing] * 5)
    density = Poisson(scale=1.0, shape=Curve(0.0, 2.0)).density(evidence, Doubt(1.0, nothing))
    np.testing.assert_allclose(2 * density, stats.poisson.pmf(counts, 0.7), rtol=1e-4)


@pytest.mark.parametrize("widths", [(0.45, 0.45), (0.2, 0.9), (1.5, 1.5)])
def test_the_spectrum_is_fitted_as_a_matter_of_degree(widths, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(192, 192)), widths)
    noise = noise / noise.std() + rng.normal(0, 0.3, noise.shape)
    fitted = restore(ndimage.gaussian_filter(tissue(rng, noise.shape) * (np.arange(192) < 70), 2) + 0.04 * noise).noise
    actual = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in (0, 1)]
    assert fitted.correlation == pytest.approx(actual, abs=0.06)
    assert fitted[0].scale == pytest.approx(0.04 * noise.std(), rel=0.2)


def test_a_small_change_of_the_input_changes_the_result_little(rng):
    light = 5 + 60 * tissue(rng)
    frame = light + np.sqrt(light) * rng.normal(size=light.shape)
    nudge = rng.normal(0, 0.02, frame.shape)
    assert rms(restore(frame + nudge).image - restore(frame).image) < 2 * rms(nudge)
