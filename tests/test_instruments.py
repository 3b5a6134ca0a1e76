"""`auto` on the frames of many kinds of instrument, against the simulated truth."""

import io

import numpy as np
import pytest
from helpers import rms
from instruments import DETECTORS, SHAPE, amplified, cmos, counter, field, point_sources, screen, tissue
from PIL import Image
from scipy import ndimage
from skimage.transform import iradon, radon

from napari_restore import RestoreWarning, psf, restore, simulate
from napari_restore.pipeline.predict.sharpness import shapes_of_the_scene
from napari_restore.pipeline.prepare.blanks import find_blanks

every_detector = pytest.mark.parametrize(
    "detector", DETECTORS, ids=["counter", "cmos", "amplified", "scanner", "screen", "resampled"]
)


def tuned_gaussian_error(frame, truth, where=...):
    return min(rms((ndimage.gaussian_filter(frame, width) - truth)[where]) for width in np.geomspace(0.3, 5, 12))


@every_detector
@pytest.mark.parametrize("peak", [6, 300])
def test_every_detector_is_level_with_a_tuned_filter_and_keeps_the_light(detector, peak, rng):
    light = 1 + peak * tissue(rng)
    frame, response = detector(rng, light)
    result = restore(frame)
    assert rms(result.image - response(light)) < 1.03 * tuned_gaussian_error(frame, response(light))
    assert abs(result.image.mean() - frame.mean()) < 0.02 * (frame.mean() - response(0 * light).mean())
    assert result.outlier_probability.mean() < 1e-3 and not result.notes


@every_detector
def test_an_empty_field_stays_empty(detector, rng):
    frame, _ = detector(rng, 8 + 50 * tissue(rng) * (np.arange(128) < 45))
    empty = np.s_[6:-6, 70:-6]
    assert np.ptp(restore(frame).image[empty]) < np.ptp(ndimage.gaussian_filter(frame, 3)[empty])


@pytest.mark.parametrize("detector", [counter, amplified])
def test_sparse_spots_of_few_photons_keep_their_light(detector, rng):
    light = point_sources(rng, [7] * 40, 1.2)
    frame, response = detector(rng, light + 0.03)
    above, spots = restore(frame).image - response(0.03), light > 0.2
    assert above[spots].sum() == pytest.approx((frame - response(0.03))[spots].sum(), rel=0.2)


@pytest.mark.parametrize("width", [1.0, 1.6])
def test_faint_spots_on_a_bright_ground_keep_their_light(width, rng):
    light = point_sources(rng, [32] * 50, width, (192, 192))
    frame, response = cmos(rng, light + 25)
    above, spots = restore(frame).image - response(25), ndimage.maximum_filter(light > 16, 7)
    assert above[spots].sum() == pytest.approx((frame - response(25))[spots].sum(), rel=0.15)


def test_spread_noise_goes_from_between_dense_parts(rng):
    parts = field(rng, 3.5) > 1.1
    light = 2000 * np.exp(-2.5 * ndimage.gaussian_filter(1.0 * parts, 1.1))
    truth, frame = (ndimage.gaussian_filter(1.0 * each, 0.75) for each in (light, rng.poisson(light)))
    result, beam = restore(frame), ~ndimage.maximum_filter(parts, 11)
    assert rms((result.image - truth)[beam]) < 0.7 * rms((frame - truth)[beam]) and "correlate" in result.summary


def test_thin_lines_stay_in_a_target_that_is_as_sharp_elsewhere(rng):
    truth = np.full(SHAPE, 0.2)
    truth[10:50, 10:60] = truth[70:120, 80:110] = truth[20:40, 80:120] = 0.8
    truth[np.arange(70, 95), np.arange(15, 40)] = truth[110, 20:45] = truth[60:63, 50:53] = 0.9
    assert np.abs(restore(simulate.gaussian(truth, 0.005)).image - truth).max() < 0.05


@pytest.mark.parametrize("hot", [False, True])
def test_stars_stay_at_any_brightness(hot, rng):
    light = point_sources(rng, np.geomspace(60, 1e5, 25), 0.95) + 15
    frame, response = cmos(rng, light)
    struck = hot & (rng.random(SHAPE) < 0.004) & (light < 16)
    restored = restore(frame + 5000 * struck).image
    peaks = (light == ndimage.maximum_filter(light, 5)) & (light > 40)
    np.testing.assert_allclose(restored[peaks] - 200, response(light)[peaks] - 200, rtol=0.3)
    assert rms(restored - response(light)) < rms(frame - response(light))


def test_gamma_spots_and_tracks_go(rng):
    light = 900 * np.exp(-ndimage.gaussian_filter(tissue(rng), 1))
    frame, response = screen(rng, light)
    hits = 1.0 * (rng.random(SHAPE) < 0.003)
    hits[20:25, 30:36] = hits[90:92, 100:102] = hits[np.arange(60, 82), np.arange(40, 62)] = 1
    hits[np.hypot(*np.indices(SHAPE) - np.reshape((100, 30), (2, 1, 1))) < 4.5] = 1
    result = restore(frame + hits * rng.uniform(4000, 12_000, SHAPE))
    assert (result.outlier_probability[hits > 0] > 0.5).mean() > 0.98
    told = restore(frame, mask=hits > 0).image
    assert rms(result.image - response(light)) < 1.2 * rms(told - response(light))


def test_one_bright_object_leaves_the_rest_alone(rng):
    light, far = 4 + 60 * tissue(rng), np.ones(SHAPE, bool)
    debris = np.zeros(SHAPE)
    debris[:9, 60:70], far[:24, 45:85] = 30_000, False
    frames = [cmos(np.random.default_rng(1), each) for each in (light + ndimage.gaussian_filter(debris, 1.1), light)]
    beside, alone = (rms((restore(frame).image - response(light))[far]) for frame, response in frames)
    assert beside < 1.15 * alone


def test_two_amplifiers_are_each_denoised_for_their_own_noise(rng):
    truth = tissue(rng, (128, 256))
    frame = truth + np.repeat([0.03, 0.15], 128) * rng.normal(size=truth.shape)
    restored = restore(frame).image
    for half in (np.s_[:, :128], np.s_[:, 128:]):
        assert rms((restored - truth)[half]) < 1.25 * rms(restore(frame[half]).image - truth[half])


def test_frames_that_bleach_are_each_denoised_for_their_own_noise(rng):
    truth = tissue(rng)
    series = np.stack([rng.poisson(photons * (0.1 + truth)) / photons - 0.1 for photons in (900, 150, 25)])
    restored = restore(series, axes="TYX").image
    for at in (0, 2):
        assert rms(restored[at] - truth) < 1.15 * rms(restore(series[at]).image - truth)


def test_the_logarithm_of_counts_is_denoised_where_it_is_dense(rng):
    depth = 4.5 * tissue(rng)
    frame = -np.log(np.maximum(rng.poisson(1500 * np.exp(-depth)), 1) / 1500)
    restored = restore(frame).image
    for part in (depth > 2, depth < 0.1):
        assert rms((restored - depth)[part]) < 0.65 * rms((frame - depth)[part])


def test_a_ct_slice_is_denoised(rng):
    disk = np.hypot(*np.indices(SHAPE) - 64) < 60
    angles = np.arange(0, 180, 0.75)
    sinogram = radon(disk * (0.5 + tissue(rng)), angles)
    truth, frame = (
        iradon(each, angles, filter_name="hann") for each in (sinogram, sinogram + rng.normal(0, 6, sinogram.shape))
    )
    assert rms((restore(frame).image - truth)[disk]) < tuned_gaussian_error(frame, truth, disk)


def test_noise_in_a_jpeg_file_is_removed(rng):
    truth, file = 60 + 120 * tissue(rng), io.BytesIO()
    Image.fromarray(np.uint8(np.rint(truth + rng.normal(0, 9, SHAPE)))).save(file, "JPEG", quality=75)
    frame = np.array(Image.open(file))
    assert rms(restore(frame).image - truth) < tuned_gaussian_error(1.0 * frame, truth)


def test_clipped_pixels_are_bounds(rng):
    truth = np.tile(np.repeat([0.08, 0.5, 0.9], [40, 48, 40]), (128, 1))
    with pytest.warns(RestoreWarning, match="clipped at [01]\\."):
        result = restore(np.clip(truth + rng.normal(0, 0.2, SHAPE), 0, 1))
    # The clipped frames' means are 0.126 and 0.860.
    for level in (0.08, 0.9):
        assert result.image[ndimage.minimum_filter(truth == level, 7)].mean() == pytest.approx(level, abs=0.03)
    assert result.outlier_probability.mean() < 1e-3


@pytest.mark.parametrize("model", ["auto", "g-tv", "tvawl2"])
@pytest.mark.parametrize(("dtype", "marker"), [("u2", 0), ("f4", 0), ("u2", 65_535), ("u4", 2**32 - 1), ("i4", -1)])
def test_padding_and_gaps_are_missing_data_and_stay(model, dtype, marker, rng):
    y, x = np.indices(SHAPE)
    blank = (x < 10 + 0.3 * y) if marker == 0 else (abs(y - 50) < 4) | (x == 90)
    frame = np.where(blank, marker, cmos(rng, 5 + 40 * tissue(rng))[0]).astype(dtype)
    with pytest.warns(RestoreWarning, match=f"{blank.sum()} pixel.* blank"):
        result = restore(frame, model)
    np.testing.assert_array_equal(result.image[blank], np.float32(marker))
    np.testing.assert_array_equal(result.image[~blank], restore(frame, model, mask=blank).image[~blank])


def test_dark_saturated_and_drawn_areas_are_not_padding(rng):
    scene = tissue(rng)
    saturated = np.minimum(rng.poisson(20 + 600 * scene), 255).astype(np.uint8)
    shell = rng.poisson(3 * (np.hypot(*np.indices(SHAPE) - 64) < 40 + 2 * rng.normal(size=SHAPE)))
    for frame in (
        rng.poisson(0.02 + 30 * scene),
        shell,
        saturated,
        (scene > 0.4).astype(np.uint8),
        np.maximum(scene - 0.2, 0),
    ):
        assert not [note for note in restore(frame, "rof", max_iterations=1).notes if "blank" in note]


@pytest.mark.parametrize("model", ["auto", "g-tv"])
def test_a_bayer_frames_sites_are_restored_apart(model, rng):
    truth = ((40 + 200 * tissue(rng)) * np.tile([[0.4, 1], [1, 0.6]], (64, 64)))[:127, :125]
    frame = rng.poisson(truth)
    with pytest.warns(RestoreWarning, match="Bayer"):
        restored = restore(frame, model).image
    for y, x in np.ndindex(2, 2):
        assert restored[y::2, x::2].mean() == pytest.approx(truth[y::2, x::2].mean(), rel=0.01)
    assert rms(restored - truth) < 0.8 * rms(frame - truth)


@pytest.mark.parametrize(("shape", "axes"), [((24, 24, 2), "YXC"), ((24, 24, 4), "YXS"), ((9, 24, 24), "TYX")])
def test_a_guess_of_the_axes_is_said(shape, axes, rng):
    with pytest.warns(RestoreWarning, match=f"taken to be {axes}"):
        restore(rng.normal(size=shape), "rof")
    assert not restore(rng.normal(size=shape), "rof", axes=axes).notes


def test_colours_help_each_other(rng):
    truth = tissue(rng)[..., None] * (1, 0.8, 0.5) + 0.03 * field(rng, 1.2)[..., None]
    frame = simulate.gaussian(truth, 0.08)
    assert rms(restore(frame).image - truth) < 0.9 * rms(restore(frame, axes="YXC").image - truth)


@pytest.mark.parametrize(("impulses", "share"), [(simulate.salt_and_pepper, 0.8), (simulate.random_valued, 0.5)])
def test_dense_impulses_go_with_no_blur(impulses, share, rng):
    truth = 0.15 + 0.7 * tissue(rng)
    result = restore(impulses(simulate.gaussian(truth, 0.01), share, (0, 1), seed=1))
    assert rms(result.image - truth) < 0.035 and result.outlier_probability.mean() == pytest.approx(share, abs=0.05)


def test_strength_runs_from_the_input_past_the_automatic_result(camera):
    noisy = simulate.gaussian(camera, 0.05)
    chosen = restore(noisy)
    weak, same, strong = (restore(noisy, strength=factor * chosen.strength) for factor in (0.1, 1, 10))
    np.testing.assert_allclose(same.image, chosen.image, atol=1e-6)
    assert 5 * rms(weak.residual) < rms(chosen.residual) < rms(strong.residual) / 1.3
    assert min(weak.noise.estimated_error, strong.noise.estimated_error) > 1.3 * chosen.noise.estimated_error


@pytest.mark.parametrize("settings", [{"quality": "fast"}, {"quality": "best"}, {"prior": "patches"}, {"prior": "tv"}])
def test_every_quality_and_prior_denoises(settings, rng):
    light = 3 + 60 * tissue(rng)
    frame = rng.poisson(light)
    result = restore(frame, **settings)
    assert rms(result.image - light) < 0.55 * rms(frame - light)
    assert result.fits[0].prior == settings.get("prior", "network")


@pytest.mark.parametrize("photons", [0.02, 0.1])
@pytest.mark.parametrize(("detector", "dark"), [(counter, 0), (amplified, 300)])
def test_a_field_of_single_photons_keeps_its_light(detector, dark, photons, rng):
    frame, _ = detector(rng, np.full(SHAPE, photons))
    assert restore(frame).image.mean() - dark == pytest.approx(frame.mean() - dark, rel=0.25)


def test_hot_pixels_go_from_an_empty_field(rng):
    hot = (rng.random(SHAPE) < 0.01) * rng.uniform(100, 600, SHAPE)
    assert np.abs(restore(rng.normal(100, 3, SHAPE) + hot).image - 100).max() < 3


def test_a_saturated_sky_is_a_bound_and_leaves_the_rest_alone(camera, rng):
    truth = 1000 * camera
    frame = np.minimum(rng.poisson(truth), 700)
    result, clear = restore(frame), truth < 600
    assert [note for note in result.notes if "clipped" in note] == [*result.notes] != []
    assert rms((result.image - truth)[clear]) < 0.87 * rms((frame - truth)[clear])


def test_unclipping_is_not_called_lost_light(rng):
    frame = np.maximum(3 + point_sources(rng, [80] * 12, 3) + rng.normal(0, 10, SHAPE), 0)
    assert not [note for note in restore(frame).notes if "lost" in note]


def test_padding_is_found_where_it_cuts_bright_objects_on_a_black_ground(rng):
    light = 0.1 + 2000 * ndimage.gaussian_filter(np.exp(-((field(rng, 7) / 0.15) ** 2)), 1.5)
    y, x = np.indices(light.shape)
    padding = (y < 14) | (x < 6 + 0.3 * y)
    counts = rng.poisson(light)
    assert find_blanks((counts * ~padding)[None, None], None)[0, 0][padding].mean() > 0.99
    assert find_blanks(counts[None, None], None) is None


def test_a_blurred_photographs_grain_is_not_taken_for_spread_noise(camera):
    kernel = psf.gaussian(1)
    result = restore(simulate.blur(camera, kernel), "g-tv", psf=kernel, boundary="mirror")
    assert rms(result.image - camera) < 0.25 * rms(simulate.blur(camera, kernel) - camera)


@pytest.mark.parametrize(("suspected_rows", "spared"), [(16, True), (112, False)])
def test_a_saturated_spot_is_spared_where_most_like_it_are_the_scenes(suspected_rows, spared, rng):
    frame = np.minimum(rng.poisson(0.5 + point_sources(rng, [3000] * 64, 0.85)), 370).astype("f4")[None, None]
    suspects = (frame > 20) & (np.arange(128)[:, None] < suspected_rows)
    np.testing.assert_array_equal(shapes_of_the_scene(frame, suspects), suspects & spared)


@pytest.mark.parametrize("seed", [101, 104])
def test_spread_noise_beside_dense_parts_is_removed(seed):
    rng = np.random.default_rng(seed)
    parts = field(rng, 4) > 1
    light = 1000 * np.exp(-4 * ndimage.gaussian_filter(1.0 * parts, 1.2))
    truth, frame = (ndimage.gaussian_filter(1.0 * each, 0.8) for each in (light, rng.poisson(light)))
    beam = ~ndimage.maximum_filter(parts, 11)
    assert rms((restore(frame).image - truth)[beam]) < 0.7 * rms((frame - truth)[beam])


def test_hard_shapes_are_kept_or_their_removal_is_named(rng):
    light = 10 + 400.0 * (ndimage.distance_transform_edt(rng.random(SHAPE) > 0.001) < 4)
    result = restore(cmos(rng, light)[0])
    assert result.image.mean() - 200 > 0.95 * 2.2 * light.mean() or any("gamma hits" in note for note in result.notes)
