"""A closed dock or viewer and a deleted layer leave nothing behind."""

import gc
import sys
import weakref

import pytest
from command_line import python
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QWidget
from workbench import quick, roles, widget_for

from napari_restore import restore_layer
from napari_restore.plugin.layers.results import result_of
from napari_restore.plugin.widgets.profile import ProfileWidget
from napari_restore.plugin.widgets.report import ReportWidget
from napari_restore.plugin.widgets.responsive import interpreter


@pytest.mark.parametrize("kind", [ReportWidget, ProfileWidget, quick])
@pytest.mark.parametrize("closed", [True, False], ids=["closed", "deleted with the window"])
def test_nothing_calls_into_a_dock_that_has_gone(kind, closed, viewer, noisy, press, qtbot, capfd):
    source = viewer.add_image(noisy)
    restore_layer(viewer, source, "rof", strength=10)
    dock, widget = QWidget(), kind(viewer)
    widget.native.setParent(dock)
    if kind is ReportWidget:
        qtbot.waitUntil(lambda: widget.report is not None, timeout=60_000)  # Its plots are then being drawn.
    with qtbot.captureExceptions() as raised:
        if closed:
            widget.native.setParent(None)
        widget.native.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        viewer.theme = "light"
        restore_layer(viewer, source, "rof", strength=20)
        viewer.dims.ndisplay = 3
        del viewer.layers[1:]
        qtbot.waitUntil(lambda: not widget._others, timeout=60_000)
    assert not raised and not widget.is_open and "Traceback" not in capfd.readouterr().err


def test_a_layer_that_is_deleted_after_a_run_is_freed(viewer, noisy, press):
    interval, source = sys.getswitchinterval(), viewer.add_image(noisy.copy(), name="deleted")
    viewer.add_image(noisy, name="restored")
    pixels, widget, thresholds = weakref.ref(source.data), quick(viewer), gc.get_threshold()
    press(widget)
    assert gc.get_threshold() == thresholds
    assert gc.get_freeze_count() and sys.getswitchinterval() == pytest.approx(interval, rel=0.01)
    del source, viewer.layers[0]
    gc.collect()
    assert pixels() is None
    press(widget)
    interpreter.thaw()
    assert not gc.get_freeze_count()


def test_deleting_the_source_ends_the_run(endless, viewer, press):
    del viewer.layers[0]
    press(endless, None)
    assert len(viewer.layers) == 0 and endless.run_button.enabled


def test_closing_the_dock_ends_the_run(endless, viewer, press):
    endless.native_parent_changed.emit(None)
    press(endless, None)
    assert len(viewer.layers) == 1


def test_two_widgets_at_once_and_nothing_kept_after_its_layers_go(viewer, noisy, press):
    viewer.add_image(noisy)
    widgets = [widget_for(model, viewer) for model in ("rof", "tv-l1")]
    for _ in range(2):
        for widget in widgets:
            widget.run_button.native.click()
        for widget in widgets:
            press(widget, None)
    assert roles(viewer).count("restored") == 4
    results = [weakref.ref(result_of(layer)) for layer in viewer.layers[1:]]
    del viewer.layers[1:]
    QApplication.processEvents()
    gc.collect()
    assert len({id(result()) for result in results if result()}) <= 1  # napari remembers its last current layer.


@pytest.mark.canvas
def test_closing_the_viewer_in_mid_run_ends_the_process_cleanly():
    done = python("""
        import napari
        from qtpy.QtCore import QTimer
        from napari_restore import demo
        from napari_restore.pipeline.variational import irls
        irls.WeightedSolver.exhausted = False
        irls.WeightedSolver.settled = lambda *_: False
        irls.WeightedSolver.most_steps = property(lambda _: 10**9, lambda *_: None)
        viewer = demo.open_in_napari()
        QTimer.singleShot(3000, viewer.close)
        napari.run()
    """)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
