"""The Abel axis, as a line that can be moved."""

import pytest
from workbench import roles, widget_for

from napari_restore import simulate
from napari_restore.plugin.layers.results import result_of


def test_the_abel_axis_is_found_shown_and_can_be_moved(viewer, press):
    viewer.add_image(simulate.gaussian(simulate.nested_spheres(65, [20], [1])[0][:, 4:], 0.3))
    widget = widget_for("mlg-tvbh", viewer)
    widget.abel.enabled.value = True
    press(widget)
    line = viewer.layers[-1]
    assert line.data[0][:, 1] == pytest.approx([28, 28], abs=0.1) and roles(viewer)[-2] == "restored"
    line.data = [(line.data[0] + [0, 1.5], "line")]
    press(widget)
    assert result_of(viewer.layers[-2]).fits[0].abel_axis == pytest.approx(29.5, abs=0.1)
