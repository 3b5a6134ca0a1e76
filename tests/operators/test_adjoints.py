"""Every operator has its adjoint."""

import numpy as np
import pytest
from kernels import DEEP, UNEVEN

from napari_restore import psf
from napari_restore.operators import Abel, Identity, convolution

OPERATORS = {
    "identity": lambda: Identity((1, 23, 29)),
    "identity 3-D": lambda: Identity((5, 12, 9), (2, 1, 1)),
    "even, mirror": lambda: convolution(psf.gaussian(1), (1, 12, 10), boundary="mirror"),
    "even, open": lambda: convolution(psf.disk(2), (1, 11, 13)),
    "uneven, mirror": lambda: convolution(UNEVEN, (1, 11, 12), boundary="mirror"),
    "uneven, open": lambda: convolution(UNEVEN, (1, 12, 11)),
    "uneven 3-D": lambda: convolution(DEEP, (6, 9, 8), (2, 1, 1)),
    "even 3-D, with a haze past the margin": lambda: convolution(psf.gaussian((1, 6, 6)), (5, 30, 28), (2, 1, 1)),
    "planes apart": lambda: convolution(UNEVEN, (3, 10, 9), (np.inf, 1, 1)),
    "abel": lambda: Abel((1, 9, 21), axis=9.3),
    "abel, folded and with added lines": lambda: Abel((1, 23, 21), axis=8),
    "abel, tilted and blurred": lambda: Abel((1, 15, 21), axis=10.5, angle=3, psf=UNEVEN),
    "abel, horizontal": lambda: Abel((1, 16, 11), axis=7.5, angle=90),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_adjoint(name, rng):
    operator = OPERATORS[name]()
    image = rng.normal(size=(2, *operator.shape)).astype(np.float32)
    forward = operator.forward(image)
    data = rng.normal(size=forward.shape).astype(np.float32)
    assert np.vdot(forward, data) == pytest.approx(np.vdot(image, operator.adjoint(data)), abs=1e-3)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_shortcuts_to_the_datas_pixels_agree_with_the_whole_operator(name, rng):
    operator = OPERATORS[name]()
    image = rng.normal(size=(2, *operator.shape)).astype(np.float32)
    observed = operator.observe(image)
    np.testing.assert_allclose(observed, operator.forward(image)[operator.window], atol=1e-5)
    data = rng.normal(size=observed.shape).astype(np.float32)
    assert np.vdot(observed, data) == pytest.approx(np.vdot(image, operator.back_project(data)), abs=1e-3)
