"""Frames that help each other."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import rms, spot
from instruments import field, tissue
from scipy import ndimage

from napari_restore import cli, files, psf, restore, simulate

SHAPE, FRAMES = (64, 64), 7


def scene(rng, shape=SHAPE):
    return 3 + 14 * tissue(rng, shape) + 8 * np.exp(-((field(rng, 5, shape) / 0.25) ** 2))


def drifting(rng, step, frames=FRAMES):
    """Windows that wander over a larger scene, by fractions of a pixel."""
    wide, path = scene(rng, (112, 112)), np.cumsum(rng.normal(0, step, (frames, 2)), axis=0)
    return np.stack([ndimage.shift(wide, at, mode="reflect")[24:-24, 24:-24] for at in path])


def together(series, **settings):
    return restore(series, **{"axes": "TYX", "along_time": True, "quality": "fast", **settings})


def gain_over_apart(series, light, **settings):
    return np.divide(*(rms(together(series, along_time=on, **settings).image - light) for on in (False, True)))


def test_a_still_scene_beats_its_mean_and_knows_its_error(rng):
    light = scene(rng)
    series = rng.poisson(light, (FRAMES, *SHAPE))
    result = together(series)
    error = rms(result.image - light)
    assert error < 0.7 * rms(series.mean(axis=0) - light)
    assert 0.7 < rms(result.uncertainty) / error < 1.4


@pytest.mark.parametrize("change", ["drift", "bleaching", "stretching"])
def test_a_changing_scene_is_followed(change, rng):
    still, times = scene(rng), np.arange(FRAMES)
    y, x = np.indices(SHAPE)
    light = {
        "drift": lambda: drifting(rng, 1.5),
        "bleaching": lambda: 2 * still * 0.85 ** times[:, None, None],
        "stretching": lambda: np.stack(
            [ndimage.map_coordinates(still, [y, x + 0.5 * t * np.sin(y / 12)], mode="reflect") for t in times]
        ),
    }[change]()
    series = rng.poisson(light)
    assert gain_over_apart(series, light) > 1.2


def test_a_bleaching_series_keeps_each_frames_light(rng):
    series = rng.poisson(3 * scene(rng) * 0.8 ** np.arange(FRAMES)[:, None, None])
    np.testing.assert_allclose(together(series).image.mean((1, 2)), series.mean((1, 2)), rtol=0.01)


def test_unrelated_frames_do_not_leak_into_each_other(rng):
    light = np.stack([4 * scene(rng) for _ in range(5)])
    assert gain_over_apart(rng.poisson(light), light) > 0.9


def test_a_flash_stays_in_its_frame_with_its_height(rng):
    centres = [(y, x) for y in (12, 32, 52) for x in (12, 32, 52)]
    light = np.full((FRAMES, *SHAPE), 25.0)
    light[3] += 70 * sum(spot(SHAPE, centre, 1.6) for centre in centres)
    heights = (together(rng.poisson(light)).image[:, *np.transpose(centres)].mean(axis=1) - 25) / 70
    assert 0.85 < heights[3] < 1.1 and np.abs(np.delete(heights, 3)).max() < 0.05


def test_hot_pixels_gamma_spots_and_a_moving_particle_are_told_apart(rng):
    light = np.stack([scene(rng) + 20] * FRAMES)
    path = (np.arange(FRAMES), 10 + 2 * np.arange(FRAMES), 50 - np.arange(FRAMES))
    light[path] += 150
    series = rng.poisson(light).astype(float)
    series[:, 40, 20] += 150
    series[3, 52, 44] += 150
    result = together(series)
    assert np.abs(result.image - light)[3, [40, 52], [20, 44]].max() < 8
    assert (result.image[path] > 0.7 * light[path]).all()
    assert result.pattern[3, 40, 20] == pytest.approx(150, rel=0.15) and abs(result.pattern[3, 52, 44]) < 8


def test_a_fixed_pattern_goes_where_the_scene_moves(rng):
    light, offsets = 6 * drifting(rng, 2.5, 9), rng.normal(0, 8, SHAPE)
    result = together(rng.poisson(light) + offsets)
    assert rms(result.pattern[4] - offsets) < 0.6 * rms(offsets)


def test_a_still_scenes_detail_is_not_taken_for_a_pattern(rng):
    light = 40 * scene(rng)
    assert rms(together(rng.poisson(light, (FRAMES, *SHAPE))).pattern) < 0.1 * np.sqrt(light.mean())


def test_frames_help_under_a_blur(rng):
    light, kernel = 8 * drifting(rng, 1, 5), psf.gaussian(1.5)
    series = rng.poisson(np.stack([simulate.blur(frame, kernel) for frame in light]))
    assert gain_over_apart(series, light, psf=kernel) > 1.15


def test_volumes_help_each_other(rng):
    wide = scene(rng, (12, 40, 40))
    light = np.stack([ndimage.shift(wide, (0.3 * t, 0.6 * t, 0), mode="reflect") for t in range(4)])
    assert gain_over_apart(rng.poisson(light), light, axes="TZYX") > 1.1


def test_chunks_and_the_command_line_give_the_same_frames(rng, tmp_path):
    series = rng.poisson(drifting(rng, 1, 5)).astype(np.uint16)
    whole, lazy = together(series), together(da.from_array(series, (2, 40, 40)))
    np.testing.assert_allclose(lazy.image.compute(), whole.image, atol=0.02)
    np.testing.assert_allclose(lazy.pattern.compute(), whole.pattern, atol=0.02)
    tifffile.imwrite(tmp_path / "a.tif", series, imagej=True, metadata={"axes": "TYX"})
    assert not cli.main(["run", str(tmp_path / "a.tif"), "-o", str(tmp_path), "--along-time", "--quality", "fast"])
    np.testing.assert_allclose(files.read_image(tmp_path / "a_restored.ome.tif").data, whole.image, atol=0.02)


def test_a_lazy_frame_reads_only_its_neighbours(rng):
    read = []

    def frame(block_id=None):
        read.append(block_id[0])
        return np.random.default_rng(block_id[0]).poisson(20.0, (1, 32, 32)).astype(np.float32)

    series = da.map_blocks(frame, chunks=((1,) * 200, (32,), (32,)), meta=np.empty((0, 0, 0), np.float32))
    result = together(series)
    read.clear()
    result.image[100].compute()
    assert sorted(read) == list(range(93, 108))


def test_missing_pixels_are_filled_from_other_frames(rng):
    light = 10 * scene(rng)
    series = rng.poisson(light, (5, *SHAPE)).astype(float)
    series[2, 20:32, 20:32] = np.nan
    errors = [rms((together(series, along_time=on).image[2] - light)[20:32, 20:32]) for on in (True, False)]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"axes": "ZYX"}, "needs a time axis"), ({"prior": "tv"}, "does not go with"), ({"model": "rof"}, "auto")],
)
def test_what_cannot_use_time_says_so(settings, words):
    with pytest.raises(ValueError, match=words):
        restore(np.ones((4, 16, 16)), along_time=True, **settings)


def test_a_frame_with_the_shutter_closed_stays_empty(rng):
    light = 10 * drifting(rng, 1.0)
    light[3] = 0
    result = together(2 * rng.poisson(light) + rng.normal(100, 3, light.shape))
    assert rms(result.image[3] - 100) < 1 and rms(result.pattern[3]) < 2


def test_a_hot_pixel_goes_from_a_series_of_three(rng):
    light = 10 * drifting(rng, 1.0, 3)
    series = rng.poisson(light)
    series[:, 20, 40] += 900
    assert np.abs(together(series).image - light)[:, 20, 40].max() < 60
