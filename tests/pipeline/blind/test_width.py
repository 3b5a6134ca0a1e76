"""Noticing a PSF that is wider than the data's blur."""

import pytest
from helpers import rms
from instruments import cmos, imaged, tissue

from napari_restore import RestoreWarning, psf, restore, simulate


def test_one_seam_does_not_narrow_a_right_psf(rng):
    kernel = psf.gaussian(2.2)
    frame, _ = imaged(rng, 20 + 2000 * tissue(rng, (192, 192)), kernel, cmos)
    frame[:30, :60] += 1500
    assert not [note for note in restore(frame, psf=kernel).notes if "finer detail" in note]


def test_too_wide_a_psf_is_narrowed_for_auto_and_named_for_all(camera):
    frame = simulate.gaussian(simulate.blur(camera, psf.gaussian(1.5)), 0.003)
    with pytest.warns(RestoreWarning, match="PSF.*narrowed"):
        assert rms(restore(frame, psf=psf.gaussian(2.2)).image - camera) < rms(frame - camera)
    with pytest.warns(RestoreWarning, match="PSF.*may ring"):
        restore(frame, "rof", psf=psf.gaussian(2.2))
    assert not restore(frame, psf=psf.gaussian(1.5)).notes


def test_the_filling_of_dense_impulses_does_not_make_a_psf_seem_too_wide(camera):
    kernel = psf.gaussian(2)
    noisy = simulate.salt_and_pepper(simulate.blur(camera, kernel), 0.9)
    notes = restore(noisy, "tvawl2", psf=kernel, strength=5, max_iterations=5).notes
    assert not any("finer detail" in note for note in notes)
