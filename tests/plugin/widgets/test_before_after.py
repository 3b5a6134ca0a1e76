"""The curtain and the flip."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from workbench import quick, restored, shown


@pytest.mark.canvas
def test_the_curtain_divides_a_composite_and_the_key_flips_it(real_viewer, press, qtbot):
    viewer, rng = real_viewer, np.random.default_rng(0)
    look = {"colormap": ["red", "green"], "contrast_limits": (0, 1), "blending": ["translucent", "additive"]}
    channels = viewer.add_image(rng.normal(0.5, 0.1, (2, 40, 40)), channel_axis=0, **look)
    widget = viewer.window.add_plugin_dock_widget("napari-restore", "ROF")[1]
    widget.automatic.value, widget.strength.value = False, 100
    viewer.layers.selection = channels
    press(widget)
    canvas = viewer.window._qt_viewer.canvas.native
    getattr(viewer, "scene", viewer).camera.zoom = canvas.height() / 20

    def noisy_fifths():
        picture = viewer.screenshot(flash=False)[..., :2] / 255
        assert picture.mean(axis=(0, 1)) == pytest.approx(0.5, abs=0.04)  # No channel is lost or counted twice.
        red, green = np.transpose([part.std(axis=(0, 1)) > 0.04 for part in np.array_split(picture, 5, axis=1)])
        assert list(red) == list(green)
        return red.sum()

    assert noisy_fifths() == 0
    press(widget, "results.curtain_button")
    assert noisy_fifths() == 3
    line, grip = widget.results.view._curtain, QPoint(12, 100)
    qtbot.mousePress(line, Qt.MouseButton.LeftButton, pos=grip)
    qtbot.mouseMove(line, grip - QPoint(round(0.35 * canvas.width()), 0))
    qtbot.mouseRelease(line, Qt.MouseButton.LeftButton, pos=grip)
    assert noisy_fifths() == 1
    for expected in (5, 0):
        qtbot.keyClick(canvas, Qt.Key.Key_B, Qt.KeyboardModifier.ShiftModifier)
        assert noisy_fifths() == expected
    press(widget, "results.curtain_button")
    viewer.window.remove_dock_widget(widget.native)
    assert noisy_fifths() == 0


def test_flip_shows_the_source_under_the_results_contrast_and_leaves_no_trace(viewer, noisy, press, told):
    source = viewer.add_image(noisy, name="a")
    widget = quick(viewer)
    for _ in range(2):
        press(widget)
    restored(viewer)[-1].contrast_limits = 0.25, 0.5
    before = shown(viewer), [*source.contrast_limits]
    press(widget, "results.flip_button")
    assert (shown(viewer), source.contrast_limits) == (["a"], [0.25, 0.5])
    press(widget, "results.flip_button")
    assert (shown(viewer), source.contrast_limits) == before
    press(widget, "results.flip_button")
    viewer.layers.remove(source)
    assert shown(viewer) == before[0][1:]
    press(widget, "results.flip_button")
    assert "has been deleted" in told[-1] and not widget.results.flip_button.native.isChecked()
