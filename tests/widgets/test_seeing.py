"""The curtain, the flip and the line profile."""

import numpy as np
import pytest
from helpers import spot
from qtpy.QtCore import QPoint, Qt
from workbench import quick, restored, shown

from napari_restore import psf, restore_layer
from napari_restore.diagnostics import along_line
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.profile import ProfileWidget
from napari_restore.psf.widths import half_widths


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


def test_the_profile_runs_through_the_source_and_its_results_with_a_band(viewer, noisy, press):
    stack = np.stack([noisy[:32, :32], noisy[32:, :32]])
    source = viewer.add_image(stack, name="$a^$", scale=(1, 0.5, 0.5), translate=(0, 7, 3), units=("s", "µm", "µm"))
    whole = restore_layer(viewer, source, "rof", strength=10)
    part = restore_layer(viewer, source, "auto", region=np.s_[1:2, 0:32, 10:30], quality="fast")
    widget = ProfileWidget(viewer)
    widget.take(source)
    press(widget, None)
    viewer.dims.set_point(0, 1)
    widget.line.value.data = [(np.array([[20, 4], [20, 24]]) + np.array([7, 3]) / 0.5, "line")]
    press(widget, None)
    observed, first, second = widget.curves
    np.testing.assert_allclose(widget.distances, np.arange(21) / 2)
    np.testing.assert_allclose(observed.values, stack[1, 20, 4:25], rtol=1e-5)
    np.testing.assert_allclose(first.values, whole.image[1, 20, 4:25], rtol=1e-5)
    np.testing.assert_allclose(first.uncertainty, whole.uncertainty[1, 20, 4:25], rtol=1e-4)
    np.testing.assert_allclose(second.values, [*[np.nan] * 6, *part.image[0, 20, :15]], rtol=1e-5)
    (panel,) = widget.plot.figure.axes
    assert (len(panel.lines), len(panel.collections), panel.get_xlabel()) == (3, 2, "distance (µm)")
    viewer.dims.set_point(0, 0)
    press(widget, None)
    assert [each.name for each in widget.curves] == [source.name, restored(viewer)[0].name]
    assert result_of(restored(viewer)[0]) is whole


def test_a_slanted_line_through_colours_is_interpolated():
    ramp = np.dstack([np.add.outer(10 * np.arange(5.0), np.arange(6))] * 3) + np.array([0, 1, 2])
    assert along_line(ramp, np.array([[0, 0], [3, 1.5]]), 3) == pytest.approx([1, 16.75, 32.5])


@pytest.mark.parametrize(
    ("kernel", "widths"),
    [
        (psf.gaussian((3, 2)), (7.1, 4.75)),
        (psf.disk(4), (8, 8)),
        (psf.box(3), (3, 3)),
        (20 + 100 * spot((21, 21, 21), (10, 9, 12), 2), (4.71,) * 3),
    ],
)
def test_a_psfs_widths_are_taken_at_half_its_height(kernel, widths):
    assert half_widths(kernel) == pytest.approx(widths, rel=0.02)
