"""Results are in the input's units, whatever its type, scale and range."""

import numpy as np
import pytest
from helpers import ADDITIVE_MODELS, every_model, rms

from napari_restore import psf, restore, simulate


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
@pytest.mark.parametrize("value", [0, 7, -3.5])
@pytest.mark.parametrize("kernel", [None, psf.motion(5, 30)], ids=["sharp", "blurred"])
def test_a_constant_comes_back_unchanged(model, value, kernel):
    result = restore(np.full((24, 20), value), model, psf=kernel)
    np.testing.assert_allclose(result.image, value, atol=1e-5)
    np.testing.assert_allclose(result.weights.sum(axis=0), 1, atol=1e-5)
    assert result.converged
