"""Abel reconstructions, against the true density."""

import numpy as np
import pytest
from helpers import rms

from napari_restore import psf, restore, simulate


@pytest.mark.parametrize("model", ["auto", "rof", "tv-l1", "g-tv", "gm-tv", "tvawl2", "tvawl1"])
def test_density_is_per_unit_length_for_every_model(model):
    projection, density = simulate.nested_spheres(81, [15, 30], [3, 1])
    result = restore(simulate.gaussian(projection * 0.2, 0.2), model, abel_axis=40, spacing=(0.2, 0.2))
    assert np.median(result.image[density == 3]) == pytest.approx(3, rel=0.03)
    assert np.median(result.image[density == 1]) == pytest.approx(1, rel=0.03)


def test_blur_and_projection_are_undone_together():
    projection, density = simulate.nested_spheres(81, [15, 30], [3, 1])
    observed = simulate.gaussian(simulate.blur(projection, psf.gaussian(2)), 0.3)
    both, one = (
        restore(observed, "g-tv", abel_axis=40, psf=kernel, nonnegative=True).image
        for kernel in (psf.gaussian(2), None)
    )
    assert rms(both - density) < 0.6 * rms(one - density) and both.min() >= 0
