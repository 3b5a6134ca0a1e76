"""The cosine transform, against SciPy's in double precision."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import fft

from napari_restore.core.parallel import thread_limit
from napari_restore.operators.dct import from_cosines, to_cosines

BOTH_WAYS = pytest.mark.parametrize(("ours", "theirs"), [(to_cosines, fft.dctn), (from_cosines, fft.idctn)])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@BOTH_WAYS
@pytest.mark.parametrize("axis", [1, 2, 3])
def test_every_length_gives_scipys_values(ours, theirs, axis):
    for length in [*range(1, 50), 125, 243, 256, 540]:
        shape = [2, 2, 75, 41]  # Neither is a whole number of batches.
        shape[axis] = length
        array = noise(*shape)
        expected = theirs(array.astype(float), axes=(axis,), norm="ortho")
        ours(array, (axis,))
        np.testing.assert_allclose(array, expected, atol=3e-6, err_msg=f"length {length}")


@BOTH_WAYS
@pytest.mark.parametrize("window", [np.s_[:, 1:7, 3:67, 5:45], np.s_[::2, ::2, ::2, ::2], np.s_[..., ::-1, :]])
def test_a_view_is_transformed_and_nothing_around_it(ours, theirs, window):
    array = noise(3, 8, 80, 72)
    expected = array.astype(float)
    expected[window] = theirs(expected[window], axes=(1, 2, 3), norm="ortho")
    ours(array[window], (1, 2, 3))
    np.testing.assert_allclose(array, expected, atol=3e-6)


def test_a_plane_comes_out_the_same_beside_any_other_and_on_any_threads():
    stack = noise(1, 3, 300, 360)
    stack[0, 0], stack[0, 2] = np.nan, 1e20
    alone = stack[:, 1:2].copy()
    with thread_limit(1):
        to_cosines(alone, (2, 3))
    with thread_limit(2):
        to_cosines(stack, (2, 3))
    np.testing.assert_array_equal(stack[:, 1:2], alone)


def test_the_run_that_compiles_gives_the_same_bits_as_one_from_the_cache(tmp_path):
    script = (
        "import sys, numpy as np; from napari_restore.operators.dct import to_cosines;"
        "array = np.random.default_rng(0).normal(size=(1, 1, 120, 120)).astype(np.float32);"
        "to_cosines(array, (2, 3)); np.save(sys.argv[1], array)"
    )
    runs = tmp_path / "first.npy", tmp_path / "second.npy"
    for run in runs:
        subprocess.run(
            [sys.executable, "-c", script, run], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True
        )
    assert list(tmp_path.rglob("*.nbc"))
    np.testing.assert_array_equal(*map(np.load, runs))
