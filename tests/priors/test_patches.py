"""Matching patches and inverting their groups' matrices, against NumPy."""

import numpy as np

from napari_restore.priors.patches.groups import invert, match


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
