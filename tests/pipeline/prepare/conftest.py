import pytest

from napari_restore import simulate


@pytest.fixture(scope="module")
def noisy(shapes):
    return simulate.gaussian(shapes, 0.03)
