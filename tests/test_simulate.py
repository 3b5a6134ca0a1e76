"""Simulated noise, against its moments."""

import numpy as np
import pytest

from napari_restore import simulate


def test_simulated_noise_has_its_moments_and_follows_its_seed():
    flat = np.full((300, 300), 50.0)
    assert simulate.shot(flat, 2, 3, 10).var() == pytest.approx(109, rel=0.02)
    assert simulate.gamma(flat, 0.2, 5).var() == pytest.approx(100 + 25 * 1.04, rel=0.02)
    assert simulate.laplace_gaussian(flat, 0.25, 2, 1).var() == pytest.approx(2.75, rel=0.03)
    assert np.mean(simulate.salt_and_pepper(flat, 0.3, (0, 99)) == 99) == pytest.approx(0.15, abs=0.005)
    first, same, other = (simulate.random_valued(flat, 0.5, seed=seed) for seed in (1, 1, 2))
    assert (first == same).all() and (first != other).any()
