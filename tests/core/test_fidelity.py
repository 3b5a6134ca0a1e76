"""The data step, against a search for its minimum."""

import numpy as np

from napari_restore.core.fidelity import DataSplit, Fidelity


def test_data_step_is_the_prox(rng):
    shape, penalty = (1, 1, 3, 8), 2.0
    point, centre = rng.normal(size=(2, *shape)).astype(np.float32)
    quadratic, linear = rng.random((2, *shape)).astype(np.float32) * (rng.random((2, *shape)) > 0.3) * 3
    split = DataSplit(shape, (slice(None),) * 4)
    split.fidelity = Fidelity(centre, quadratic, linear, 1.0)
    split.set_penalty(penalty)
    reflected = point.copy()
    split.step(reflected)
    grid = np.linspace(-5, 5, 20_001).reshape(-1, 1, 1, 1, 1)
    costs = linear * abs(grid - centre) + quadratic * (grid - centre) ** 2 / 2 + penalty * (grid - point) ** 2 / 2
    np.testing.assert_allclose((reflected + point) / 2, grid.ravel()[costs.argmin(axis=0)], atol=1e-3)
