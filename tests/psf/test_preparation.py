"""A given PSF is scaled, cleaned, trimmed and resampled, or refused."""

import numpy as np
import pytest
from helpers import every_model, rms, spot

from napari_restore import RestoreWarning, psf, restore, simulate


@every_model
def test_an_integer_psf_keeps_the_mean(model, shapes):
    kernel = np.round(psf.gaussian(1.5) * 30_000).astype(np.uint16)
    observed = simulate.gaussian(simulate.blur(shapes, kernel), 0.01)
    result = restore(observed, model, psf=kernel)
    assert result.image.mean() == pytest.approx(shapes.mean(), rel=0.005)
    assert rms(result.image - shapes) < 0.8 * rms(observed - shapes)


def test_a_psfs_background_is_pointed_out_and_removed_on_request(shapes, rng):
    kernel = np.pad(psf.gaussian(1.5), 6)
    measured = 5000 * kernel + rng.normal(100, 1, kernel.shape)
    observed = simulate.gaussian(simulate.blur(shapes, kernel), 0.005)
    with pytest.warns(RestoreWarning, match="background of (99|100)"):
        restore(observed, "g-tv", psf=measured, max_iterations=5)
    cleaned = restore(observed, "g-tv", psf=measured, remove_psf_background=True)
    assert not cleaned.notes
    assert rms(cleaned.image - shapes) < 0.7 * rms(observed - shapes)


def test_a_psf_with_other_pixels_is_resampled(shapes):
    observed = simulate.gaussian(simulate.blur(shapes, psf.gaussian(1.5)), 0.005)
    with pytest.warns(RestoreWarning, match="resampled"):
        result = restore(observed, "g-tv", psf=psf.gaussian(3), spacing=(0.2, 0.2), psf_spacing=(0.1, 0.1))
    assert rms(result.image - shapes) < 1.15 * rms(restore(observed, "g-tv", psf=psf.gaussian(1.5)).image - shapes)


def test_an_off_centre_peak_is_named(shapes):
    with pytest.warns(RestoreWarning, match=r"\(-4, \+3\) pixels"):
        restore(shapes, "rof", psf=spot((15, 15), (3, 10), 1), max_iterations=2)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (np.zeros((3, 3)), "all zero"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((3, 3, 3)), "more axes"),
        ("a.tif", "read_psf"),
    ],
)
def test_bad_psfs_are_refused_by_cause(kernel, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        restore(np.ones((16, 16)), psf=kernel)


def test_a_padded_psf_is_trimmed_and_a_shift_by_padding_is_named(shapes):
    frame, kernel = simulate.gaussian(np.tile(shapes, (3, 3)), 0.02), psf.gaussian(1.2)
    small, padded = (
        restore(frame, "rof", psf=each, strength=5, memory_limit=0.005) for each in (kernel, np.pad(kernel, 130))
    )
    np.testing.assert_array_equal(small.image, padded.image)
    with pytest.warns(RestoreWarning, match=r"\(-1, -1\) pixels"):
        restore(shapes, "rof", psf=np.pad(kernel, (0, 1)), max_iterations=2)
