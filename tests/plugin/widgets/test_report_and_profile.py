"""The noise report and the line profile follow a result."""

import numpy as np
import pytest
from workbench import quick, restored, widget_for

from napari_restore import restore_layer
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.profile import ProfileWidget
from napari_restore.plugin.widgets.report import ReportWidget


def test_the_report_follows_the_selection_and_uses_the_weights(viewer, noisy, press):
    viewer.add_image(noisy, scale=(2, 2))
    for model in ("rof", "auto"):
        press(widget_for(model, viewer))
    report = ReportWidget(viewer)
    press(report, None)
    assert "Automatic" in report.status.text() and report.table.rowCount() == 2
    for button in ("label_button", "replace_button", "split_button"):
        press(report, button)
    labels, replaced, wide, clean = viewer.layers[-4:]
    np.testing.assert_array_equal(labels.data > 0, replaced.data != noisy)
    np.testing.assert_allclose(wide.data + clean.data, noisy, atol=1e-6)
    assert labels.data.any() and tuple(labels.scale) == (2, 2)
    viewer.layers.selection.active = viewer.layers[2]
    press(report, None)
    assert "ROF" in report.status.text()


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


@pytest.mark.parametrize("previewing", [False, True])
def test_the_report_and_the_profile_follow_a_layer_that_is_used_again(previewing, viewer, noisy, press, qtbot):
    viewer.add_image(noisy)
    widget = quick(viewer)
    widget.replacing.value, widget.preview.enabled.value = True, previewing
    press(widget, None if previewing else "run_button")
    layer, report, profile = viewer.layers[-1], ReportWidget(viewer), ProfileWidget(viewer)
    profile.band.value = False
    profile.line.choose(viewer.add_shapes([[[30, 0], [30, 55]]], shape_type="line"))
    viewer.layers.selection.active = layer
    press(profile, None)
    widget.strength.value = 2
    press(widget, None if previewing else "run_button")
    qtbot.waitUntil(lambda: "at strength 2" in report.status.text())
    press(profile, None)
    assert ("in the preview" in report.status.text()) == previewing
    np.testing.assert_allclose(profile.curves[1].values, layer.data[30], atol=1e-5)


@pytest.mark.parametrize("closing", [False, True])
def test_a_line_that_is_given_up_half_drawn_leaves_no_layer(closing, viewer, noisy, press, qtbot):
    viewer.add_image(noisy)
    profile = ProfileWidget(viewer)
    interrupt = profile._stop_listening if closing else profile.new_line
    viewer.layers.events.inserted.connect(lambda _: interrupt() if once.pop() else None)
    once = [False, True]
    profile.new_line()
    qtbot.waitUntil(lambda: not profile._others)
    lines = viewer.layers[1:]
    assert [(line.visible, set(line.selected_data)) for line in lines] == ([] if closing else [(True, {0})])
