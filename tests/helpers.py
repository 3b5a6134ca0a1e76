"""The lists of models, and small functions that tests of any part use."""

import numpy as np
import pytest

from napari_restore.models import MODELS

ALL_MODELS = list(MODELS)
ADDITIVE_MODELS = [name for name in MODELS if name != "gamma"]
ROBUST_MODELS = ["auto", "gm-tv", "tvawl2", "tvawl1", "mlg-tvbh"]
every_model = pytest.mark.parametrize("model", ALL_MODELS)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(np.asarray(difference, float)))))


def spot(shape, centre, sigma):
    grids = np.indices(shape)
    return np.exp(-sum((grid - at) ** 2 for grid, at in zip(grids, centre, strict=True)) / (2 * sigma**2))
