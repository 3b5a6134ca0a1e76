"""A PSF's widths at half its height."""

import pytest
from helpers import spot

from napari_restore import psf
from napari_restore.psf.widths import half_widths


@pytest.mark.parametrize(
    ("kernel", "widths"),
    [
        (psf.gaussian((3, 2)), (7.1, 4.75)),
        (psf.disk(4), (8, 8)),
        (psf.box(3), (3, 3)),
        (20 + 100 * spot((21, 21, 21), (10, 9, 12), 2), (4.71,) * 3),
    ],
)
def test_a_psfs_widths_are_taken_at_half_its_height(kernel, widths):
    assert half_widths(kernel) == pytest.approx(widths, rel=0.02)
