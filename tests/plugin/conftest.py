import pytest
from napari.components import ViewerModel

from napari_restore.plugin.widgets.responsive import interpreter


@pytest.fixture
def viewer(qtbot):
    viewer = ViewerModel()
    yield viewer
    viewer._layer_slicer.shutdown()  # A slice still on its way would share napari's dask cache with the next test.
    interpreter.thaw()
