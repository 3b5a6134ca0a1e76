import os
import sys

import numpy as np
import pytest
from skimage import data
from skimage.transform import downscale_local_mean

HAS_DISPLAY = sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
HAS_CANVAS = HAS_DISPLAY and os.environ.get("QT_QPA_PLATFORM") != "offscreen"


def pytest_configure(config):
    config.addinivalue_line("markers", "canvas: needs a real napari window")
    config.addinivalue_line("filterwarnings", "ignore::napari_restore.result.RestoreWarning")


def pytest_runtest_setup(item):
    if item.get_closest_marker("canvas") and not HAS_CANVAS:
        if os.environ.get("REQUIRE_CANVAS"):
            pytest.fail("REQUIRE_CANVAS is set, but there is no display.")
        pytest.skip("there is no display")


@pytest.fixture(scope="session")
def camera():
    """A 128 × 128 photograph in [0, 1]."""
    return downscale_local_mean(data.camera() / 255, 4)


@pytest.fixture(scope="session")
def shapes():
    """A 96 × 96 scene of a slope, a disk and a bar."""
    y, x = np.indices((96, 96))
    return 0.2 + 0.2 * x / 96 + 0.4 * (np.hypot(y - 35, x - 40) < 20) + 0.3 * ((abs(y - 75) < 7) & (abs(x - 50) < 30))


@pytest.fixture
def rng():
    return np.random.default_rng(0)
