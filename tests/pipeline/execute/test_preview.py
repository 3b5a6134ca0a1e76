"""Regions under the whole image's fit."""

import numpy as np
import pytest
from helpers import rms

from napari_restore import Settings, psf, restore, simulate
from napari_restore.core.arrays import finish
from napari_restore.pipeline.execute.preview import Excerpts


@pytest.mark.parametrize(
    "settings",
    [{"model": "g-tv", "psf": psf.gaussian(1.2)}, {"along_time": True}, {"model": "rof", "stripes": "columns"}],
)
def test_a_region_is_restored_as_in_the_whole(settings, camera, rng):
    scene = np.array([1, 30])[:, None, None] * simulate.blur(camera, psf.gaussian(1.2))[:96]
    image = scene * (1 + rng.normal(0, 0.04, (3, *scene.shape)) + rng.normal(0, 0.04, 128) * ("stripes" in settings))
    region = np.s_[1:2, 1:2, 40:80, 0:50]
    whole, part = restore(image, axes="TCYX", **settings), Excerpts(image, Settings(axes="TCYX", **settings))
    for _ in zip(range(2), part.restore(region), strict=False):  # A job that is dropped half way.
        pass
    found = finish(part.restore(region))
    assert found.strength == whole.fits[1].strength
    assert rms(found.image - whole.image[region]) < 0.1 * rms(whole.residual[region])
