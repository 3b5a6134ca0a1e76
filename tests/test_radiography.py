"""Flat-field correction."""

import numpy as np
import pytest

from napari_restore import radiography


def test_flat_field_correction(rng):
    attenuation = np.tile(np.linspace(0, 2, 64), (64, 1))
    response = 9000 * rng.normal(1, 0.01, attenuation.shape)
    response[5, 5] = 0
    raw, flat, dark = response * np.exp(-attenuation) + 100, response + 100, rng.normal(100, 0.5, attenuation.shape)
    flat[20, 20:22], dark[40, 40], raw[50, 9], raw[51, 30] = 40_000, 900, 80, np.nan
    image, missing = radiography.correct(raw, flat, dark)
    assert set(map(tuple, np.argwhere(missing))) == {(5, 5), (50, 9), (51, 30)}
    assert np.abs(image - attenuation).max() < 0.04
    assert np.median(np.abs(image - attenuation)) < 1e-3
    with pytest.raises(ValueError, match="swapped"):
        radiography.correct(raw, dark, flat)
