"""Stencils that the solver cannot take are refused."""

import numpy as np
import pytest

from napari_restore.operators import Identity
from napari_restore.priors import StencilNorm

PLANE, HERE = Identity((1, 8, 8)), np.zeros(3, int)


def difference(y, x):
    return [(np.array([0, y, x]), 1.0), (HERE, -1.0)]


@pytest.mark.parametrize(
    ("stencils", "cause"),
    [
        ([difference(1, 1), difference(1, -1)], "mirror images"),
        ([difference(2, 0)], "offsets"),
        ([[*difference(1, 0), *difference(0, 1), *difference(-1, 0)]], "four taps"),
    ],
)
def test_a_stencil_that_would_go_wrong_is_refused(stencils, cause):
    with pytest.raises(ValueError, match=cause):
        StencilNorm(stencils, PLANE, 1)


def test_a_diagonal_with_all_its_mirror_images_has_the_expected_gain():
    term = StencilNorm([difference(y, x) for y in (1, -1) for x in (1, -1)], PLANE, 1)
    assert term.symbol((0.0, np.pi, 0.0)) == pytest.approx(16)
