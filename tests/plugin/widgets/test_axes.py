"""Axes by name, guesses as guesses, and the controls that hang on them."""

import numpy as np
import pytest
from workbench import offered, pick, quick

from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.layers.source import guessed_axes, propose_axes


def texts(widget):
    return [box.currentText() for box in widget.axes.boxes if not box.isHidden()]


@pytest.mark.parametrize(
    ("shape", "keywords", "axes", "guessed"),
    [
        ((30, 9, 9), {"scale": (1, 0.1, 0.1), "units": ("µm",) * 3}, "ZYX", []),
        ((3, 9, 9), {"units": ("mm", "pixel", "pixel")}, "ZYX", []),
        ((30, 2, 9, 9), {"units": ("µm", "pixel", "µm", "µm")}, "ZCYX", [1]),
        ((30, 9, 9), {"units": ("s", "µm", "µm")}, "TYX", []),
        ((30, 9, 9), {"axis_labels": ("t", "y", "x"), "units": ("µm",) * 3}, "TYX", []),
        ((30, 9, 9), {"scale": (3, 1, 1)}, "ZYX", [0]),
        ((30, 9, 9), {}, "TYX", [0]),
        ((1, 9, 9), {}, "CYX", []),
    ],
)
def test_a_length_makes_a_volume_and_the_rest_is_a_guess(shape, keywords, axes, guessed, viewer):
    layer = viewer.add_image(np.zeros(shape), **keywords)
    assert propose_axes(layer) == axes and guessed_axes(layer, axes) == guessed


def test_a_guess_is_shown_until_the_axis_is_named(viewer, noisy, press):
    stack = viewer.add_image(np.stack([noisy[:12, :14]] * 9))
    widget = quick(viewer)
    assert texts(widget) == ["Time? (9)", "Y (12)", "X (14)"] and offered(widget.axes.confirm_button)
    press(widget)
    assert "It was a guess that the axis of 9 is Time." in widget.status.text()
    pick(widget.axes.boxes[0], "Depth")
    press(widget)
    assert result_of(viewer.layers[-1]).axes == "ZYX" and "guess" not in widget.status.text() + widget.axes.guess.text()
    widget.image.value = viewer.add_image(noisy)
    assert texts(widget) == ["Y (64)", "X (56)"]
    widget.image.value = stack
    assert texts(widget)[0] == "Depth (9)"


def test_names_change_places_and_a_plane_is_required(viewer, press, told):
    viewer.add_image(np.zeros((9, 12, 14)))
    widget = quick(viewer)
    pick(widget.axes.boxes[0], "X")
    assert widget.axes.value == "XYT"
    pick(widget.axes.boxes[1], "Channel")
    press(widget)
    assert told == ["Under Axes, one axis has to be Y and one X. Choose them."]


def test_a_guess_gives_way_when_the_layer_gets_a_length(viewer):
    layer, widget = viewer.add_image(np.zeros((9, 12, 14))), quick(viewer)
    layer.units = ("µm",) * 3
    assert texts(widget)[0] == "Depth (9)" and not offered(widget.axes.confirm_button)
