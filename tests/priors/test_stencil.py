"""Shrinkage, against a search for its minimum."""

import numpy as np
import pytest

from napari_restore.priors.stencil import shrink_factors


@pytest.mark.parametrize("growth", [0.0, 255.0])
@pytest.mark.parametrize("threshold", [0.002, 0.05])
def test_shrinkage_is_the_prox(growth, threshold):
    norms = np.geomspace(1e-3, 2, 30).astype(np.float32)
    factors = norms**2
    shrink_factors(factors, np.full_like(norms, threshold), np.float32(growth))
    grid = np.linspace(0, 1, 20_001)[:, None]
    costs = (
        threshold * grid * norms * (np.log1p(growth * grid * norms) if growth else 1) + ((grid - 1) * norms) ** 2 / 2
    )
    np.testing.assert_allclose(factors, grid[costs.argmin(axis=0), 0], atol=1e-3)
