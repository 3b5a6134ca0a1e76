"""Deconvolution never ruins an image in silence."""

import numpy as np
import pytest
from helpers import ALL_MODELS, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import DETECTORS, SHAPE, amplified, cmos, counter, field, point_sources, screen, tissue
from scipy import ndimage
from skimage import data
from skimage.restoration import richardson_lucy

from napari_restore import RestoreWarning, psf, restore, samples, simulate
from napari_restore.core.arrays import finish
from napari_restore.operators import convolution
from napari_restore.pipeline.solve.candidates import BlurredData, candidates

SCENES = {
    "tissue": tissue,
    "spots": lambda rng, shape=SHAPE: point_sources(rng, rng.lognormal(0, 0.7, np.prod(shape) // 500), 1.0, shape),
    "sheets": lambda rng, shape=SHAPE: ndimage.gaussian_filter(1.0 * (abs(field(rng, 6, shape)) < 0.15), 0.8),
}


def imaged(rng, light, kernel, detector):
    frame, response = detector(rng, ndimage.convolve(light, kernel))
    return frame, response(light)


def tuned_richardson_lucy_error(frame, kernel, truth):
    dark = np.quantile(frame, 0.001)
    margin = len(kernel)
    padded, inner = np.maximum(np.pad(frame, margin, "symmetric") - dark, 1e-6), (slice(margin, -margin),) * frame.ndim
    return min(
        rms(richardson_lucy(padded, kernel, steps, clip=False)[inner] + dark - truth) for steps in (3, 8, 20, 50)
    )


@settings(max_examples=45, derandomize=True, deadline=None, database=None)
@given(*map(st.sampled_from, (ALL_MODELS, sorted(SCENES), DETECTORS, [0, 1.2, 2.2], [8, 100, 3000], range(50))))
def test_no_model_is_much_worse_than_its_input_without_a_note(model, scene, detector, width, peak, seed):
    rng, kernel = np.random.default_rng(seed), psf.gaussian(width) if width else None
    frame, truth = imaged(
        rng, 2 + peak * SCENES[scene](rng, (80, 80)), np.ones((1, 1)) if kernel is None else kernel, detector
    )
    result = restore(frame, model, psf=kernel)
    assert result.notes or rms(result.image - truth) < 1.5 * rms(frame - truth)


@pytest.mark.parametrize("detector", DETECTORS[1:5])
@pytest.mark.parametrize("scene", SCENES)
def test_auto_beats_richardson_lucy_and_spares_the_dark_half(scene, detector, rng, request):
    kernel = psf.gaussian(1.6)
    frame, truth = imaged(rng, 3 + 200 * SCENES[scene](rng), kernel, detector)
    result, dark = restore(frame, psf=kernel), truth <= np.median(truth)
    error = result.image - truth
    assert rms(error[dark]) < rms((frame - truth)[dark])
    assert np.mean(np.abs(error) < 2 * result.uncertainty) > 0.85
    assert not result.notes
    if (scene, detector) == ("sheets", screen):
        request.applymarker(pytest.mark.xfail(reason="A known limit: soft, bright scenes under spread noise"))
    assert rms(error) < tuned_richardson_lucy_error(frame, kernel, truth)


def test_the_guided_steps_are_richardson_lucys(rng):
    kernel, one = psf.gaussian(1.5), np.ones((1, 1, *SHAPE), np.float32)
    blurred = ndimage.convolve(np.pad(1 + 50 * tissue(rng, (80, 80)), 24, constant_values=1), kernel)
    data = BlurredData(one * blurred.astype("f4"), one * blurred.astype("f4"), 1e-6 * one, 1e-6 * one, None, None, 0.0)
    ours = finish(candidates(data, convolution(kernel, (1, *SHAPE))))[0][2][0, 0]
    theirs = [
        richardson_lucy(np.pad(blurred, 40, "edge"), kernel, steps, clip=False)[40:-40, 40:-40]
        for steps in range(20, 45, 3)
    ]
    assert min(rms(ours - each) for each in theirs) < 0.05 * rms(ours - blurred)
    assert ours.sum() == pytest.approx(blurred.sum(), rel=1e-3)


def test_a_star_field_keeps_a_quiet_sky_and_each_stars_light(rng):
    stars, kernel = point_sources(rng, np.geomspace(300, 1e5, 20), 0.5), psf.gaussian(1.2)
    frame, truth = imaged(rng, stars + 100, kernel, counter)
    restored, near = restore(frame, psf=kernel).image, ndimage.maximum_filter(stars > 1, 7)
    assert restored[~near].std() < frame[~near].std()
    labels, count = ndimage.label(near)
    light = [ndimage.sum_labels(each - 100, labels, range(1, count + 1)) for each in (restored, truth)]
    np.testing.assert_allclose(*light, rtol=0.05, atol=300)


def test_a_very_bright_object_gets_no_halo(rng):
    light, kernel = 3 + point_sources(rng, [300] * 25, 1.0), psf.gaussian(1.8)
    debris = np.zeros(SHAPE)
    debris[60:68, 60:68] = 3e5
    frame, truth = imaged(rng, light + ndimage.gaussian_filter(debris, 1), kernel, amplified)
    around = (ndimage.maximum_filter(debris, 51) > ndimage.maximum_filter(debris, 25)) & (light < 4)
    assert rms((restore(frame, psf=kernel).image - truth)[around]) < rms((frame - truth)[around])


@pytest.mark.parametrize("scene", ["beads", "bodies"])
def test_a_volume_beats_richardson_lucy_and_spares_the_dark_half(scene, rng):
    shape, kernel = (20, 56, 56), psf.gaussian((2.0, 1.3, 1.3))
    sharp = 30.0 * (rng.random(shape) < 5e-4) if scene == "beads" else 1.0 * (field(rng, 4, shape) > 0.8)
    frame, truth = imaged(rng, 4 + 150 * ndimage.gaussian_filter(sharp, 0.8), kernel, cmos)
    result, dark = restore(frame, psf=kernel), truth <= np.median(truth)
    assert rms(result.image - truth) < tuned_richardson_lucy_error(frame, kernel, truth)
    assert rms((result.image - truth)[dark]) < rms((frame - truth)[dark]) and not result.notes
    assert result.image.mean() - 200 == pytest.approx(truth.mean() - 200, rel=0.05)


def test_one_seam_does_not_narrow_a_right_psf(rng):
    kernel = psf.gaussian(2.2)
    frame, _ = imaged(rng, 20 + 2000 * tissue(rng, (192, 192)), kernel, cmos)
    frame[:30, :60] += 1500
    assert not [note for note in restore(frame, psf=kernel).notes if "finer detail" in note]


def test_saturation_is_a_bound_and_padding_is_missing(rng):
    kernel = psf.gaussian(1.5)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng) + point_sources(rng, [4000] * 6, 1.5), kernel, cmos)
    inside = np.broadcast_to(np.arange(128) > 20, SHAPE)
    restored = restore(np.minimum(frame, 1500) * inside, psf=kernel).image
    away = inside & ~ndimage.maximum_filter(frame >= 1500, 5)
    assert rms((restored - truth)[away]) < 0.7 * rms((frame - truth)[away])
    assert restored.max() > 2000 and not restored[~inside].any()


def test_too_wide_a_psf_is_narrowed_for_auto_and_named_for_all(camera):
    frame = simulate.gaussian(simulate.blur(camera, psf.gaussian(1.5)), 0.003)
    with pytest.warns(RestoreWarning, match="PSF.*narrowed"):
        assert rms(restore(frame, psf=psf.gaussian(2.2)).image - camera) < rms(frame - camera)
    with pytest.warns(RestoreWarning, match="PSF.*may ring"):
        restore(frame, "rof", psf=psf.gaussian(2.2))
    assert not restore(frame, psf=psf.gaussian(1.5)).notes


@pytest.mark.parametrize(("strength", "fault"), [(0.003, "made the noise larger"), (3000, "more than their noise")])
def test_a_given_strength_keeps_its_result_and_warns(strength, fault, rng):
    kernel = psf.gaussian(1.5)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng), kernel, cmos)
    with pytest.warns(RestoreWarning, match=fault):
        assert rms(restore(frame, "rof", psf=kernel, strength=strength).image - truth) > rms(frame - truth)


def test_auto_falls_back_where_its_deconvolution_fails(rng, monkeypatch):
    def noisy(candidates, misfits, variance, *_):
        yield
        return candidates[2] + 8 * np.sqrt(variance) * rng.normal(size=variance.shape).astype("f4"), variance

    monkeypatch.setattr("napari_restore.pipeline.solve.sharpening.sharpen_planes", noisy)
    frame, truth = imaged(rng, 5 + 100 * tissue(rng), psf.gaussian(1.5), cmos)
    with pytest.warns(RestoreWarning, match="back to the denoised data"):
        assert rms(restore(frame, psf=psf.gaussian(1.5)).image - truth) < 1.3 * rms(frame - truth)


@pytest.mark.parametrize("model", ["g-tv", "gm-tv", "mlg-tvbh"])
def test_named_models_survive_a_scintillator(model, rng):
    frame, truth = imaged(rng, 400 * np.exp(-2 * tissue(rng)), psf.gaussian(2), screen)
    assert rms(restore(frame, model, psf=psf.gaussian(2)).image - truth) < rms(frame - truth)


def test_the_last_frame_of_a_bleached_series_is_deconvolved_for_its_own_noise(rng):
    light, kernel = 2 + np.array([400, 60, 8])[:, None, None] * tissue(rng), psf.gaussian(1.5)
    series, truth = imaged(rng, light, kernel[None], cmos)
    shared, alone = restore(series, psf=kernel, axes="TYX").image[-1], restore(series[-1], psf=kernel).image
    assert rms(shared - truth[-1]) < 1.2 * rms(alone - truth[-1])


def test_a_padded_psf_is_trimmed_and_a_shift_by_padding_is_named(shapes):
    frame, kernel = simulate.gaussian(np.tile(shapes, (3, 3)), 0.02), psf.gaussian(1.2)
    small, padded = (
        restore(frame, "rof", psf=each, strength=5, memory_limit=0.005) for each in (kernel, np.pad(kernel, 130))
    )
    np.testing.assert_array_equal(small.image, padded.image)
    with pytest.warns(RestoreWarning, match=r"\(-1, -1\) pixels"):
        restore(shapes, "rof", psf=np.pad(kernel, (0, 1)), max_iterations=2)


def test_a_sparse_symmetric_projection_is_not_called_lopsided(rng):
    counts = rng.poisson(0.02 * simulate.nested_spheres(101, [30, 40], [0, 1])[0] + 0.002)
    assert not [note for note in restore(counts, "rof", abel_axis=50).notes if "symmetric" in note]


def test_a_sound_deconvolution_of_sharp_detail_is_not_called_faulty():
    truth, kernel = data.camera()[::4, ::4], psf.disk(2)
    blurred = simulate.blur(truth, kernel)
    result = restore(simulate.salt_and_pepper(blurred, 0.3), psf=kernel)
    assert rms(result.image - truth) < 0.5 * rms(blurred - truth.astype(float)) and not result.notes


def test_removing_a_widefield_volumes_haze_is_no_fault():
    truth, kernel, observed = (layer[0] for layer in samples.beads())
    result = restore(observed, psf=kernel)
    assert not result.notes and rms(result.image - truth) < 0.6 * rms(observed - truth)


@pytest.mark.parametrize("model", ["rof", "g-tv"])
@pytest.mark.parametrize(("width", "share"), [(0, 0.2), (1.5, 0.2), (1.5, 0.02)])
def test_a_single_gaussian_law_takes_impulses_for_noise(model, width, share, camera):
    kernel = psf.gaussian(width) if width else None
    frame = simulate.salt_and_pepper(simulate.blur(camera, kernel) if width else camera, share, (0, 1))
    assert rms(restore(frame, model, psf=kernel).image - camera) < 0.8 * rms(frame - camera)
