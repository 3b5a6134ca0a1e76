"""The flat-field widget."""

import numpy as np
import pytest
from workbench import widget_for

from napari_restore import samples
from napari_restore.plugin.widgets.flat_field import FlatFieldWidget


def test_flat_field_hands_its_missing_pixels_on(viewer, press):
    for data, keywords, _ in samples.raw_radiograph():
        viewer.add_image(data, **keywords)
    viewer.layers[-1].data[9, 9] = 0
    press(FlatFieldWidget(viewer))
    assert np.median(viewer.layers[-1].data[:10]) == pytest.approx(0, abs=0.005)
    assert widget_for("auto", viewer).mask.value.data[9, 9] == 1
