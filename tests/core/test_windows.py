"""Local spectra."""

import numpy as np
import pytest

from napari_restore.core.windows import blended, flanks, frequencies, spectra, taper, windows


@pytest.mark.parametrize("shape", [(1, 7), (32, 48), (45, 101)])
def test_tapered_windows_add_up_to_the_plane(shape, rng):
    plane = rng.normal(size=shape).astype(np.float32)
    pieces = windows(plane, 32, "constant")
    every = np.ones(pieces.shape[:2], bool)
    np.testing.assert_allclose(blended(pieces[every] * taper(32), every, shape), plane, atol=1e-5)


@pytest.mark.parametrize(("x", "y"), [(5, -9), (1, 12), (15, 3)])
def test_a_wave_stands_above_its_flanks_at_its_own_frequency(x, y):
    rows, columns = np.indices((32, 32))
    power = np.abs(spectra(np.cos(2 * np.pi * (x * columns + y * rows) / 32)[None])) ** 2 + 1
    assert frequencies(32).ravel()[np.argmax(power / flanks(power))] == x + 1j * y
