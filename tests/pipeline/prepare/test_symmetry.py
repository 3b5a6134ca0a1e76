"""Finding the axis of symmetry, and naming what spoils an Abel reconstruction."""

import numpy as np
import pytest
from helpers import rms

from napari_restore import RestoreWarning, restore, simulate


def blobs(shape, axis, angle=0.0):
    """Two Gaussian blobs on an axis: their exact projection, and their central slice."""
    y, x = np.indices(shape).astype(float)
    y, x = (y - axis, x - (shape[1] - 1) / 2) if abs(angle) > 45 else (y - (shape[0] - 1) / 2, x - axis)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = y * cos + x * sin, x * cos - y * sin
    parts = [(np.exp(-(across**2 + (along - at) ** 2) / (2 * width**2)), width) for at, width in ((-20, 8), (18, 5))]
    return sum(part * width * np.sqrt(2 * np.pi) for part, width in parts), sum(part for part, _ in parts)


@pytest.mark.parametrize(
    ("shape", "axis", "angle"),
    [
        ((96, 81), 40, 0),
        ((96, 80), 39.5, 0),
        ((96, 90), 37.3, 0),
        ((80, 97), 41.5, 90),
        ((96, 90), 44, 2),
        ((80, 96), 38, 87),
    ],
)
def test_any_axis_is_found_and_reconstructed(shape, axis, angle):
    projection, density = blobs(shape, axis, angle)
    result = restore(simulate.gaussian(projection, 0.1), "mlg-tvbh", abel_axis="auto")
    assert (result.fits[0].abel_axis, result.fits[0].abel_angle) == pytest.approx((axis, angle), abs=0.15)
    assert not result.notes
    assert np.abs(result.image - density).max() < 0.12 and rms(result.image - density) < 0.01


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (blobs((96, 81), 40, 2)[0], "not symmetric"),
        (blobs((96, 81), 40)[0] + 2, "background"),
        (simulate.nested_spheres(81, [50], [1])[0], "cuts the object"),
    ],
)
def test_what_spoils_a_reconstruction_is_named(image, cause):
    with pytest.warns(RestoreWarning, match=cause):
        restore(simulate.gaussian(image, 0.1), "rof", abel_axis=40, max_iterations=5)


def test_a_sparse_symmetric_projection_is_not_called_lopsided(rng):
    counts = rng.poisson(0.02 * simulate.nested_spheres(101, [30, 40], [0, 1])[0] + 0.002)
    assert not [note for note in restore(counts, "rof", abel_axis=50).notes if "symmetric" in note]
