"""What has to hold for any type, shape, axes, PSF and mask."""

import numpy as np
from helpers import ALL_MODELS, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import tissue
from scipy import ndimage

from napari_restore import restore

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def problems(draw, least=1):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    axes = draw(st.sampled_from(["YX", "YXS", "ZYX", "TYX", "CYX", "ZCYX", "SYX", "XY"]))
    shape = [draw(st.integers(least, least + 22) if letter in "YX" else st.integers(1, 4)) for letter in axes]
    scene = ndimage.gaussian_filter(rng.normal(size=shape), [2.5 * (letter in "YX") for letter in axes])
    image = np.clip(60 + 200 * scene + rng.normal(0, 4, shape), 0, 127)
    sides = [draw(st.integers(1, 5)) for letter in axes if letter in "ZYX"]
    arguments = {
        "model": draw(st.sampled_from(ALL_MODELS)),
        "axes": axes,
        "psf": draw(st.sampled_from([None, rng.random(sides) + 0.1])),
        "mask": draw(st.sampled_from([None, (rng.random(shape) < 0.15) & (np.arange(image.size).reshape(shape) > 0)])),
        "boundary": draw(st.sampled_from(["open", "mirror"])),
    }
    return image.astype(draw(st.sampled_from(["u1", "i1", ">u2", "i8", "f2", "f4", ">f8"]))), arguments


@settings(seeded, max_examples=120)
@given(problems())
def test_results_are_finite_and_weights_sum_to_one(problem):
    image, arguments = problem
    before = image.copy()
    result = restore(image, **arguments, max_iterations=200)
    np.testing.assert_array_equal(image, before)
    assert result.image.shape == result.residual.shape == result.weights.shape[1:] == image.shape
    assert np.isfinite(result.image).all() and np.isfinite(result.residual).all() and result.weights.min() >= 0
    np.testing.assert_allclose(result.weights.sum(axis=0), 1, atol=1e-4)


@seeded
@given(problems(least=24), st.sampled_from([2.0**-20, 2.0**20]))
def test_results_follow_a_scaling(problem, factor):
    image, arguments = problem
    plain, scaled = (
        restore(image.astype(float) * each, **arguments, max_iterations=200).image / each for each in (1, factor)
    )
    assert rms(plain - scaled) < 0.05


@seeded
@given(problems(least=32), st.booleans())
def test_results_follow_a_flip_or_a_transpose(problem, transpose):
    image, arguments = problem
    axes, kernel = arguments["axes"], arguments["psf"]
    if kernel is not None:  # An even side would move its centre in a flip, and a fit needs data that the blur made.
        kernel = np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape]) ** 4
        arguments = {**arguments, "psf": kernel, "strength": 20.0}

    def turned(array, y=-2, x=-1):
        return None if array is None else np.swapaxes(array, y, x) if transpose else np.flip(array, x)

    plane = axes.index("Y"), axes.index("X")
    other = {**arguments, "psf": turned(kernel), "mask": turned(arguments["mask"], *plane)}
    difference = restore(turned(image, *plane), **other).image - turned(restore(image, **arguments).image, *plane)
    assert rms(difference) < 1.3  # A third of the noise: the blocks and the probe that the fit uses do not turn.


def test_a_small_change_of_the_input_changes_the_result_little(rng):
    light = 5 + 60 * tissue(rng)
    frame = light + np.sqrt(light) * rng.normal(size=light.shape)
    nudge = rng.normal(0, 0.02, frame.shape)
    assert rms(restore(frame + nudge).image - restore(frame).image) < 2 * rms(nudge)
