"""No list moves to another layer by itself, and no layer is taken for something that it is not."""

from itertools import permutations

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from workbench import offered, quick, restored, shown

from napari_restore import psf
from napari_restore.plugin.widgets.compare import CompareWidget
from napari_restore.plugin.widgets.flat_field import FlatFieldWidget
from napari_restore.plugin.widgets.psf import PsfWidget
from napari_restore.plugin.widgets.report import ReportWidget
from napari_restore.plugin.widgets.simulate import SimulateWidget

LEVELS = {"spheres": 600.0, "spheres_dark": 100.0, "spheres_flat": 1100.0}


def open_frames(viewer, names=LEVELS):
    return [viewer.add_image(np.full((16, 16), LEVELS[name]), name=name) for name in names]


@pytest.mark.parametrize("names", list(permutations(LEVELS)), ids="-".join)
def test_flat_field_opened_before_its_frames_takes_each_for_what_it_is(names, viewer, press):
    widget = FlatFieldWidget(viewer)
    open_frames(viewer, names)
    viewer.layers.selection.active = viewer.layers["spheres_flat"]
    press(widget)
    np.testing.assert_allclose(viewer.layers["spheres attenuation"].data, np.log(2), rtol=1e-5)
    assert "'spheres' over 'spheres_flat', less 'spheres_dark'" in widget.status.text()
    assert widget.image.value.name == "spheres"


def test_flat_field_guesses_no_flat_and_doubts_swapped_frames(viewer, press, told):
    widget = FlatFieldWidget(viewer)
    beam, raw = (viewer.add_image(np.full((16, 16), level), name=name) for name, level in (("a", 1100.0), ("b", 600.0)))
    press(widget)
    widget.flat.value = beam
    press(widget)
    assert "no layer for Flat" in told[0] and "both Radiograph and Flat" in told[1] and len(viewer.layers) == 2
    widget.flat.value = raw
    press(widget)
    assert "swapped" in told[2] and widget.status.text().startswith("⚠ The radiograph is 1.83 times as bright")


def test_a_deleted_psf_is_not_replaced_by_the_next_image(viewer, noisy, press, told):
    image, kernel = viewer.add_image(noisy), viewer.add_image(psf.box(3), name="mine", metadata={"is_psf": True})
    widget = quick(viewer)
    widget.blur.kind.value = "From a layer"
    assert widget.blur.value is kernel
    viewer.layers.remove(kernel)
    viewer.layers.remove(image)
    following = viewer.add_image(noisy)
    press(widget)
    assert widget.image.value is following and widget.blur.layer.value is None and not restored(viewer)
    assert told == ["'mine', the layer for PSF, was deleted. Choose another."]


def test_a_psf_that_came_with_one_layer_is_not_used_for_the_others(viewer, noisy, press):
    viewer.add_image(psf.box(3), name="own", metadata={"is_psf": True})
    layers = viewer.add_image(noisy), viewer.add_image(noisy, metadata={"psf_layer": "own"})
    widget = quick(viewer)
    viewer.layers.selection = layers
    press(widget)
    assert ["psf" in each.metadata["settings"] for each in restored(viewer)] == [False, True]
    press(widget, "recipes.copy_button")
    assert ["psf=" in line for line in QApplication.clipboard().text().splitlines()] == [False, True]


def test_a_deleted_optional_layer_is_not_quietly_done_without(viewer, press, told):
    dark = open_frames(viewer)[1]
    widget = FlatFieldWidget(viewer)
    viewer.layers.remove(dark)
    press(widget)
    assert "was deleted. Choose another, or 'none'" in told[0] and len(viewer.layers) == 2
    widget.dark.value = None
    press(widget)
    assert "with no dark frame" in widget.status.text()


def test_no_list_moves_when_layers_come_go_or_are_renamed(viewer, noisy, press, qtbot):
    bystander, image = viewer.add_image(noisy + 2, name="flat"), viewer.add_image(noisy + 1, name="image")
    restoring, flat_field, simulate = quick(viewer, "tv-l1"), FlatFieldWidget(viewer), SimulateWidget(viewer)
    widgets = restoring, flat_field, simulate, CompareWidget(viewer), PsfWidget(viewer)
    press(restoring)
    report = ReportWidget(viewer)
    for widget, button in ((report, "replace_button"), (report, "split_button"), (flat_field, "run_button")):
        press(widget, button)
        assert [each.image.value for each in widgets] == [image] * 5
    press(simulate)
    viewer.layers.remove_selected()
    viewer.layers.move(0, len(viewer.layers))
    image.name, bystander.name = "renamed", "image"
    viewer.add_image(noisy)
    assert len(viewer.layers) == 10 and [each.image.value for each in widgets] == [image] * 5
    viewer.layers.remove(image)
    assert [each.image.value for each in widgets] == [None] * 5


def test_a_new_layer_is_offered_and_a_clicked_one_is_taken(viewer, noisy):
    first = viewer.add_image(noisy)
    widget = quick(viewer)
    assert not offered(widget.follower.offer)
    second = viewer.add_image(noisy, name="R&D")
    assert widget.image.value is first and offered(widget.follower.offer) and "R&D" in widget.follower.offer.text
    widget.follower.offer.native.click()
    assert widget.image.value is second and not offered(widget.follower.offer)
    viewer.layers.selection.active = first
    assert widget.image.value is first


def test_the_wheel_scrolls_past_a_list(viewer, noisy):
    viewer.add_image(noisy, name="other")
    image, widget = viewer.add_image(noisy), quick(viewer)
    still = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
    for control in (widget.image, widget.strength):
        QApplication.sendEvent(control.native, QWheelEvent(QPointF(), QPointF(), QPoint(), QPoint(0, 120), *still))
    assert widget.image.value is image and widget.strength.value == 10


def test_a_new_psf_is_chosen_where_it_was_asked_for_and_covers_nothing(viewer, noisy, press):
    image = viewer.add_image(noisy, name="image", scale=(50, 50), units=("nm", "nm"))
    asking, other = quick(viewer), quick(viewer, "g-tv")
    maker = PsfWidget(viewer)
    assert maker.user.value == "G-TV"
    maker.ask(asking, image)
    for _ in range(2):
        press(maker)
        assert asking.blur.value is viewer.layers[-1] and other.blur.value is None
    assert shown(viewer) == ["image"] and viewer.layers.selection.active is image
    press(asking, None)
    # An Airy disk is 0.51 λ / NA wide at half its height.
    assert "X 0.19, Y 0.19 µm" in maker.status.text() and asking.blur.widths.value == "X 0.19, Y 0.19 µm"
