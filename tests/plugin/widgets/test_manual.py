"""The manual's window."""

from qtpy.QtCore import QUrl
from workbench import widget_for

from napari_restore.plugin.widgets.manual import Manual, manual_folder


def test_the_manual_opens_from_a_widget_and_its_links_lead_on(viewer):
    widget = widget_for("auto", viewer)
    widget.manual_button.native.click()
    manual = widget.native.findChild(Manual)
    assert manual.isVisible() and manual.toPlainText().startswith("Microscopy")
    assert not manual.loadResource(2, QUrl("images/restore.png")).isNull()
    manual.anchorClicked.emit(QUrl("files.md#in-napari"))
    assert manual.textCursor().block().text() == "In napari" and (manual_folder() / "limits.md").exists()
    manual.close()
