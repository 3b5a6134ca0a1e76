"""Abel reconstruction and flat-field correction."""

import abel
import numpy as np
import pytest
from helpers import rms

from napari_restore import RestoreWarning, psf, radiography, restore, simulate
from napari_restore.operators import Abel


def blobs(shape, axis, angle=0.0):
    """Two Gaussian blobs on an axis: their exact projection, and their central slice."""
    y, x = np.indices(shape).astype(float)
    y, x = (y - axis, x - (shape[1] - 1) / 2) if abs(angle) > 45 else (y - (shape[0] - 1) / 2, x - axis)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = y * cos + x * sin, x * cos - y * sin
    parts = [(np.exp(-(across**2 + (along - at) ** 2) / (2 * width**2)), width) for at, width in ((-20, 8), (18, 5))]
    return sum(part * width * np.sqrt(2 * np.pi) for part, width in parts), sum(part for part, _ in parts)


def test_projection_of_a_gaussian_is_the_analytic_one_and_pyabels():
    operator = Abel((1, 3, 101), axis=50)
    profile = np.exp(-(np.arange(operator.shape[2]) ** 2) / 200)
    ours = operator.forward(np.broadcast_to(profile, (1, *operator.shape)))[0, 0, 1, 50:] * operator.length
    np.testing.assert_allclose(ours, profile[:51] * np.sqrt(200 * np.pi), atol=0.1)
    theirs = abel.daun.daun_transform(profile[None, :51], direction="forward", basis_dir=None, verbose=False)
    np.testing.assert_allclose(ours, theirs.ravel(), atol=1e-3)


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


@pytest.mark.parametrize("model", ["auto", "rof", "tv-l1", "g-tv", "gm-tv", "tvawl2", "tvawl1"])
def test_density_is_per_unit_length_for_every_model(model):
    projection, density = simulate.nested_spheres(81, [15, 30], [3, 1])
    result = restore(simulate.gaussian(projection * 0.2, 0.2), model, abel_axis=40, spacing=(0.2, 0.2))
    assert np.median(result.image[density == 3]) == pytest.approx(3, rel=0.03)
    assert np.median(result.image[density == 1]) == pytest.approx(1, rel=0.03)


def test_blur_and_projection_are_undone_together():
    projection, density = simulate.nested_spheres(81, [15, 30], [3, 1])
    observed = simulate.gaussian(simulate.blur(projection, psf.gaussian(2)), 0.3)
    both, one = (
        restore(observed, "g-tv", abel_axis=40, psf=kernel, nonnegative=True).image
        for kernel in (psf.gaussian(2), None)
    )
    assert rms(both - density) < 0.6 * rms(one - density) and both.min() >= 0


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


def test_flat_field_correction(rng):
    attenuation = np.tile(np.linspace(0, 2, 64), (64, 1))
    response = 9000 * rng.normal(1, 0.01, attenuation.shape)
    response[5, 5] = 0
    raw, flat, dark = response * np.exp(-attenuation) + 100, response + 100, rng.normal(100, 0.5, attenuation.shape)
    flat[20, 20:22], dark[40, 40], raw[50, 9], raw[51, 30] = 40_000, 900, 80, np.nan
    image, missing = radiography.correct(raw, flat, dark)
    assert set(map(tuple, np.argwhere(missing))) == {(5, 5), (50, 9), (51, 30)}
    assert np.abs(image - attenuation).max() < 0.04
    assert np.median(np.abs(image - attenuation)) < 1e-3
    with pytest.raises(ValueError, match="swapped"):
        radiography.correct(raw, dark, flat)
