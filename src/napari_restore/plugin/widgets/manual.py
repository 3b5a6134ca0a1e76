"""The manual that is installed with the plugin, in a window of its own."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument
from qtpy.QtWidgets import QTextBrowser, QWidget

_SIZE = 900, 680  # Fits a laptop's screen.
_PICTURE_WIDTH = 840


def manual_folder() -> Path:
    """Return the folder of the manual's pages."""
    return Path(str(files("napari_restore_manifest") / "docs"))


class Manual(QTextBrowser):
    """Shows the pages, and follows the links between them. Alt and the left arrow go back."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, openLinks=False, windowTitle="napari-restore manual")
        self.setWindowFlag(Qt.WindowType.Window)
        self.setStyleSheet("QTextBrowser { background: white; color: black; padding: 8px; }")
        self.resize(*_SIZE)
        self.anchorClicked.connect(self.follow)

    def follow(self, link: QUrl) -> None:
        """Show a page, at a heading if the link names one."""
        if link.scheme() in ("http", "https"):
            QDesktopServices.openUrl(link)
            return
        if link.path():
            self.setSource(
                QUrl.fromLocalFile(str(manual_folder() / link.path())), QTextDocument.ResourceType.MarkdownResource
            )
        self.show()
        self.raise_()
        block = self.document().begin()
        while block.isValid() and link.fragment():
            if block.blockFormat().headingLevel() and re.sub(r"\W+", "-", block.text().lower()) == link.fragment():
                self.moveCursor(QTextCursor.MoveOperation.End)  # From below, the heading comes to rest at the top.
                self.setTextCursor(QTextCursor(block))
            block = block.next()

    def loadResource(self, kind: int, name: QUrl) -> Any:
        if not name.path().endswith(".png"):
            return super().loadResource(kind, name)
        picture = QImage(str(manual_folder() / "images" / name.fileName()))
        return picture.scaledToWidth(min(_PICTURE_WIDTH, picture.width()), Qt.TransformationMode.SmoothTransformation)


def show_manual(beside: QWidget, page: str) -> Manual:
    """Show a page in the window's one manual."""
    manual = beside.window().findChild(Manual) or Manual(beside.window())
    manual.follow(QUrl(page))
    return manual
