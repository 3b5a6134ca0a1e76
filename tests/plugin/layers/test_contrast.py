"""Contrast limits that suit a result."""

import pytest
from helpers import spot

from napari_restore import psf, restore_layer, simulate


def test_a_deconvolution_is_not_burnt_out(viewer):
    kernel = psf.gaussian(2.5)
    scene = 100 + 3000 * sum(spot((48, 48), centre, 1.2) for centre in ((12, 12), (30, 20), (20, 36)))
    source = viewer.add_image(simulate.gaussian(simulate.blur(scene, kernel), 2))
    image = restore_layer(viewer, source, "g-tv", psf=kernel).image
    assert image.max() > 1.5 * source.contrast_limits[1]
    assert viewer.layers[-1].contrast_limits[1] == pytest.approx(image.max(), rel=0.01)


@pytest.mark.parametrize("chosen", [False, True])
def test_denoising_keeps_a_chosen_contrast_but_not_one_that_hot_pixels_set(chosen, viewer, shapes):
    source = viewer.add_image(simulate.hot_pixels(simulate.gaussian(shapes, 0.02), 0.003, 5, seed=1))
    if chosen:
        source.contrast_limits = 0, 4
    restore_layer(viewer, source, "tv-l1")
    assert viewer.layers[-1].contrast_limits == ([0, 4] if chosen else pytest.approx([0.2, 0.7], abs=0.1))
