"""The shipped networks' size, inputs and pieces."""

from importlib.resources import files

import numpy as np
import pytest
from helpers import rms
from instruments import tissue

from napari_restore.core.parallel import thread_limit
from napari_restore.pipeline.predict import networks
from napari_restore.pipeline.predict.inputs import WHITE_BANDS, bands
from napari_restore.pipeline.predict.joint import Basis


def test_the_networks_are_small():
    sizes = [
        len(files("napari_restore.pipeline.predict").joinpath(f"{name}.onnx").read_bytes())
        for name in ("estimator", "screener", "sharpener")
    ]
    assert sum(sizes) < 5e6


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
    pieced = networks.estimate_planes(planes, None).image
    with thread_limit(1):
        np.testing.assert_array_equal(networks.estimate_planes(planes, None).image, pieced)
    monkeypatch.setattr(networks, "_PIECE", (400, 400))
    assert np.abs(networks.estimate_planes(planes, None).image - pieced).max() < 0.02
