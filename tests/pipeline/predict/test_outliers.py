"""Hot pixels, gamma spots and impulses are found and removed."""

import numpy as np
import pytest
from helpers import rms
from instruments import SHAPE, amplified, screen, tissue
from scipy import ndimage

from napari_restore import restore, simulate


def test_gamma_spots_and_tracks_go(rng):
    light = 900 * np.exp(-ndimage.gaussian_filter(tissue(rng), 1))
    frame, response = screen(rng, light)
    hits = 1.0 * (rng.random(SHAPE) < 0.003)
    hits[20:25, 30:36] = hits[90:92, 100:102] = hits[np.arange(60, 82), np.arange(40, 62)] = 1
    hits[np.hypot(*np.indices(SHAPE) - np.reshape((100, 30), (2, 1, 1))) < 4.5] = 1
    result = restore(frame + hits * rng.uniform(4000, 12_000, SHAPE))
    assert (result.outlier_probability[hits > 0] > 0.5).mean() > 0.98
    told = restore(frame, mask=hits > 0).image
    assert rms(result.image - response(light)) < 1.2 * rms(told - response(light))


@pytest.mark.parametrize(("impulses", "share"), [(simulate.salt_and_pepper, 0.8), (simulate.random_valued, 0.5)])
def test_dense_impulses_go_with_no_blur(impulses, share, rng):
    truth = 0.15 + 0.7 * tissue(rng)
    result = restore(impulses(simulate.gaussian(truth, 0.01), share, (0, 1), seed=1))
    assert rms(result.image - truth) < 0.035 and result.outlier_probability.mean() == pytest.approx(share, abs=0.05)


def test_hot_pixels_go_from_an_empty_field(rng):
    hot = (rng.random(SHAPE) < 0.01) * rng.uniform(100, 600, SHAPE)
    assert np.abs(restore(rng.normal(100, 3, SHAPE) + hot).image - 100).max() < 4


@pytest.mark.parametrize("share", [0.01, 0.15])
def test_outlier_maps_are_precise_and_complete(share, smooth, shapes):
    truth = 0.5 * smooth + 0.5 * np.tile(shapes, (3, 3))[:256, :256]
    noisy = simulate.gaussian(truth, 0.03)
    observed = simulate.random_valued(noisy, share, (0, 1), seed=1)
    found, struck = restore(observed).outlier_probability > 0.5, observed != noisy
    assert struck[found].mean() > 0.95
    assert found[struck & (np.abs(observed - truth) > 5 * 0.03)].mean() > 0.95


def test_hot_pixels_in_dim_amplified_light_are_not_taken_for_photons(rng):
    light = 4 + 2 * tissue(rng)
    frame, response = amplified(rng, light)
    struck = frame + (rng.random(SHAPE) < 0.01) * rng.uniform(400, 3000, SHAPE)
    with_them, without = (rms(restore(each).image - response(light)) for each in (struck, frame))
    assert with_them < 1.2 * without


@pytest.mark.xfail(reason="A known limit: with no other hits, a flat disk passes for an object")
def test_a_lone_disk_that_no_optics_could_draw_goes(rng):
    y, x = np.indices(SHAPE)
    light, disk = 100 + 50 * np.sin(x / 15), np.hypot(y - 60, x - 60) <= 3
    assert np.abs(restore(rng.poisson(light) + 3000 * disk).image - light).max() < 30
