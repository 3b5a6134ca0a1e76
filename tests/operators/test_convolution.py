"""Convolution, against SciPy's."""

import numpy as np
import pytest
from kernels import DEEP, UNEVEN
from scipy import ndimage

from napari_restore import psf
from napari_restore.operators import convolution


@pytest.mark.parametrize("boundary", ["open", "mirror"])
@pytest.mark.parametrize("kernel", [psf.gaussian(1), UNEVEN, DEEP, UNEVEN[:, :4]])
@pytest.mark.parametrize("frame", [(7, 12, 14), (6, 23, 11)])
def test_convolution_agrees_with_scipy(kernel, boundary, frame, rng):
    image = rng.random((1, *frame)).astype(np.float32)
    operator = convolution(kernel, frame, boundary=boundary)
    expected = ndimage.convolve(image[0], kernel.reshape(-1, *kernel.shape[-2:]), mode="reflect")
    np.testing.assert_allclose(operator.forward(operator.embed(image))[operator.window][0], expected, atol=1e-5)


def test_a_volumes_short_margin_is_mirrored_as_scipy_would(rng):
    kernel, frame = psf.gaussian((1, 6, 6)), (5, 30, 28)
    operator = convolution(kernel, frame, (2, 1, 1))
    assert operator.shape[1] < frame[1] + kernel.shape[1] - 1
    image = rng.random((1, *operator.shape)).astype(np.float32)
    expected = ndimage.convolve(image[0], kernel, mode="reflect")
    np.testing.assert_allclose(operator.observe(image), expected[None][operator.window], atol=1e-5)
