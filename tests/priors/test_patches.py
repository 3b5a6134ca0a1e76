"""Matching patches and inverting their groups' matrices, against NumPy."""

import numpy as np

from napari_restore.priors.patches.filtering import Noisy, Pass, filter_patches
from napari_restore.priors.patches.groups import invert, match
from napari_restore.priors.patches.shrinkage import LowRank


def test_matching_finds_the_nearest_patches(rng):
    guide = rng.random((1, 14, 14)).astype(np.float32)
    members = np.empty((1, 9), np.int64)
    match(guide, np.array([[0, 5, 6]]), np.array([1, 4, 4]), np.array([1, 11, 11]), members)
    patches = np.lib.stride_tricks.sliding_window_view(guide[0], (4, 4))
    nearest = np.argsort(((patches - patches[5, 6]) ** 2).sum(axis=(2, 3)), axis=None)[:9]
    assert set(members[0]) == {14 * (at // 11) + at % 11 for at in nearest}


def test_small_inverses_agree_with_numpy(rng):
    factors = rng.normal(size=(3, 12, 20))
    matrices = (factors @ factors.transpose(0, 2, 1) + np.eye(12)).astype(np.float32)
    expected = np.linalg.inv(matrices)
    invert(matrices)
    np.testing.assert_allclose(matrices, expected, atol=1e-5)


def test_every_wanted_pixel_is_filtered_and_far_ones_are_left(rng):
    noise = rng.normal(size=(1, 1, 96, 96)).astype(np.float32)
    wanted = np.zeros(noise.shape, bool)
    wanted[..., 3:20, :17] = True
    how = Pass(LowRank(1.15), side=8, members=32, stride=6)
    filtered = filter_patches(Noisy(noise, 1.0, None, False), noise, how, wanted)
    assert (filtered != noise)[wanted].all() and filtered[wanted].std() < 0.5
    np.testing.assert_array_equal(filtered[..., 60:, :], noise[..., 60:, :])
