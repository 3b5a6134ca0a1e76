"""A restoration never ruins an image in silence, and a sound one is not called faulty."""

import numpy as np
import pytest
from helpers import ALL_MODELS, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import DETECTORS, SCENES, cmos, imaged, point_sources, tissue
from skimage import data

from napari_restore import RestoreWarning, psf, restore, samples, simulate


@settings(max_examples=45, derandomize=True, deadline=None, database=None)
@given(*map(st.sampled_from, (ALL_MODELS, sorted(SCENES), DETECTORS, [0, 1.2, 2.2], [8, 100, 3000], range(50))))
def test_no_model_is_much_worse_than_its_input_without_a_note(model, scene, detector, width, peak, seed):
    rng, kernel = np.random.default_rng(seed), psf.gaussian(width) if width else None
    frame, truth = imaged(
        rng, 2 + peak * SCENES[scene](rng, (80, 80)), np.ones((1, 1)) if kernel is None else kernel, detector
    )
    result = restore(frame, model, psf=kernel)
    assert result.notes or rms(result.image - truth) < 1.5 * rms(frame - truth)


@pytest.mark.parametrize(("strength", "fault"), [(0.003, "made the noise larger"), (3000, "more than their noise")])
def test_a_given_strength_keeps_its_result_and_warns(strength, fault, rng):
    kernel = psf.gaussian(1.5)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng), kernel, cmos)
    with pytest.warns(RestoreWarning, match=fault):
        assert rms(restore(frame, "rof", psf=kernel, strength=strength).image - truth) > rms(frame - truth)


def test_auto_falls_back_where_its_deconvolution_fails(rng, monkeypatch):
    def noisy(candidates, misfits, variance, *_):
        return candidates[2] + 8 * np.sqrt(variance) * rng.normal(size=variance.shape).astype("f4"), variance

    monkeypatch.setattr("napari_restore.pipeline.learnt.sharpening.sharpen_planes", noisy)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng), psf.gaussian(1.5), cmos)
    with pytest.warns(RestoreWarning, match="back to the denoised data"):
        assert rms(restore(frame, psf=psf.gaussian(1.5)).image - truth) < 1.3 * rms(frame - truth)


def test_a_sound_deconvolution_of_sharp_detail_is_not_called_faulty():
    truth, kernel = data.camera()[::4, ::4], psf.disk(2)
    blurred = simulate.blur(truth, kernel)
    result = restore(simulate.salt_and_pepper(blurred, 0.3), psf=kernel)
    assert rms(result.image - truth) < 0.5 * rms(blurred - truth.astype(float)) and not result.notes


def test_removing_a_widefield_volumes_haze_is_no_fault():
    truth, kernel, observed = (layer[0] for layer in samples.beads())
    result = restore(observed, psf=kernel)
    assert not result.notes and rms(result.image - truth) < 0.7 * rms(observed - truth)


def test_a_projection_too_small_to_check_says_so():
    projection = simulate.gaussian(simulate.nested_spheres(7, [2.8], [1])[0], 0.01)
    assert any("too few good pixels" in note for note in restore(projection, "mlg-tvbh", abel_axis=3).notes)


def test_a_run_that_loses_spots_says_so(rng):
    frame = rng.normal(100, 5, (128, 128)) + point_sources(rng, [30] * 20, 1.2)
    assert any("faint spots" in note for note in restore(frame, "rof", strength=300).notes)
    assert not restore(frame).notes
