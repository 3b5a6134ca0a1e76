"""`auto` on the frames of many kinds of instrument, against the simulated truth."""

import io

import numpy as np
import pytest
from helpers import rms
from instruments import DETECTORS, SHAPE, field, tissue
from PIL import Image
from scipy import ndimage
from skimage.transform import iradon, radon

from napari_restore import restore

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
    restored = restore(frame).image[empty]
    assert restored.std() < ndimage.gaussian_filter(frame, 3)[empty].std()
    # A chance bump keeps some height, as a faint spot has to, but less than under a filter that matches small spots.
    assert np.ptp(restored) < np.ptp(ndimage.gaussian_filter(frame, 1.5)[empty])


def test_spread_noise_goes_from_between_dense_parts(rng):
    parts = field(rng, 3.5) > 1.1
    light = 2000 * np.exp(-2.5 * ndimage.gaussian_filter(1.0 * parts, 1.1))
    truth, frame = (ndimage.gaussian_filter(1.0 * each, 0.75) for each in (light, rng.poisson(light)))
    result, beam = restore(frame), ~ndimage.maximum_filter(parts, 11)
    assert rms((result.image - truth)[beam]) < 0.7 * rms((frame - truth)[beam]) and "correlate" in result.summary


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


@pytest.mark.parametrize("seed", [101, 104])
def test_spread_noise_beside_dense_parts_is_removed(seed):
    rng = np.random.default_rng(seed)
    parts = field(rng, 4) > 1
    light = 1000 * np.exp(-4 * ndimage.gaussian_filter(1.0 * parts, 1.2))
    truth, frame = (ndimage.gaussian_filter(1.0 * each, 0.8) for each in (light, rng.poisson(light)))
    beam = ~ndimage.maximum_filter(parts, 11)
    assert rms((restore(frame).image - truth)[beam]) < 0.7 * rms((frame - truth)[beam])
