"""Kernels from parameters and from resampling have their analytic widths."""

import numpy as np
import pytest
from helpers import spot
from kernels import spread

from napari_restore import psf


def test_kernels_have_their_analytic_widths():
    assert spread(psf.gaussian((2, 3)), 1) == pytest.approx(3, rel=0.02)
    assert spread(psf.disk(6), 0) == pytest.approx(3, rel=0.01)
    np.testing.assert_allclose(psf.box(5), np.full((5, 5), 1 / 25))
    np.testing.assert_allclose(psf.motion(9), np.full((1, 9), 1 / 9))
    slanted = psf.motion(21, 30)
    assert np.hypot(spread(slanted, 0), spread(slanted, 1)) == pytest.approx(21 / 12**0.5, rel=0.02)
    assert slanted[:3, -6:].sum() > 0 == slanted[-3:, -6:].sum()
    with pytest.raises(ValueError, match="above 0"):
        psf.disk(0)


def test_resampling_keeps_the_centre_and_the_width():
    fine = spot((40, 41), (20, 20), 4)
    coarse = psf.resample(fine / fine.sum(), 0.1, (0.25, 0.2))
    np.testing.assert_allclose(coarse, coarse[::-1, ::-1], atol=1e-5)
    assert (coarse.sum(), spread(coarse, 0), spread(coarse, 1)) == pytest.approx((1, 1.62, 2.02), rel=0.01)
