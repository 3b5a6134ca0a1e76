"""A closed dock leaves nothing behind, and a job leaves the interpreter as it found it."""

import gc
import sys
import weakref

import pytest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QWidget
from workbench import quick

from napari_restore import restore_layer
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
