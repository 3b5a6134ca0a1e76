"""PSFs measured from beads and from edges."""

import numpy as np
import pytest
from helpers import spot
from kernels import spread
from scipy import special

from napari_restore import psf, simulate


@pytest.mark.parametrize("shape", [(120, 120), (30, 90, 90)])
def test_beads_give_their_psf(shape, rng):
    centres = [(15.3, y + rng.random(), x + rng.random())[-len(shape) :] for y in (18, 45, 70) for x in (18, 45, 70)]
    centres[0:0] = [np.add(centres[0], 3)]  # A pair that must be left out.
    image = simulate.shot(sum(800 * spot(shape, centre, 1.6) for centre in centres), 1, 2, 100)
    kernel = psf.from_beads(simulate.hot_pixels(image, 1e-5, 3000))
    expected = spot(kernel.shape, np.array(kernel.shape) // 2, 1.6)
    assert np.abs(kernel - expected / expected.sum()).max() < 0.04 * kernel.max()


def test_a_beads_own_size_is_taken_out():
    image = 1000 * simulate.blur(np.pad(psf.gaussian(1.5), 20), psf.disk(2)) + 5
    assert spread(psf.from_beads(image, bead_diameter=4), 0) == pytest.approx(1.55, rel=0.06)
    assert spread(psf.from_beads(image), 0) > 1.7


@pytest.mark.parametrize("turn", [lambda image: image, lambda image: image.T[::-1]])
def test_a_slanted_edge_gives_its_psf(turn):
    y, x = np.indices((120, 100))
    distance = (x - 47 - 0.07 * y) / np.hypot(1, 0.07)
    edge = 100 + 900 * (0.8 * special.ndtr(distance / 1.2) + 0.2 * special.ndtr(distance / 4))
    kernel = psf.from_edge(turn(simulate.hot_pixels(simulate.gaussian(edge, 5), 0.002, 2000)), radius=14)
    expected = sum(share * spot((29, 29), (14, 14), s) / (2 * np.pi * s**2) for share, s in ((0.8, 1.2), (0.2, 4)))
    assert np.abs(kernel - expected).max() < 0.06 * expected.max()


def test_measuring_nothing_is_refused(rng):
    for measure, cause in ((psf.from_beads, "No bead"), (psf.from_edge, "No straight edge")):
        with pytest.raises(ValueError, match=cause):
            measure(rng.normal(size=(64, 64)))
