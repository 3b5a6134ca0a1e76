"""A found blur in words."""

import pytest

from napari_restore import psf
from napari_restore.pipeline.blind.description import describe_blur
from napari_restore.pipeline.blind.search import Blur


@pytest.mark.parametrize(
    ("blur", "said"),
    [
        (Blur(psf.disk(2), "disk", (2,)), "defocus, radius 6 × 2 nm along Y and X"),
        (Blur(psf.disk(2), "motion", (2**0.5,), 45), "motion of 3.16 nm at 72°"),
        (Blur(psf.disk(2), "gaussian", (2, 1), 0), "Gaussian blur, σ 3 × 2 nm at 90°"),
    ],
)
def test_sizes_and_angles_are_true_on_oblong_pixels(blur, said):
    assert describe_blur(blur, (3, 1), "nm") == said
