"""A line across the canvas, with some layers drawn only on its left and others only on its right."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QEvent, QObject, QPoint, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QLabel, QWidget
from vispy.visuals.filters import Clipper

_GRIP, _KNOB, _MARGIN = 24, 10, 8  # In pixels: the width that can be grabbed, the knob's radius, and the labels' gap.
_FAR = 1e6  # Beyond any screen.


def canvas_of(viewer: Any) -> Any:
    """Return a viewer's canvas, or None where it has no window. napari has no public way to a layer's visual."""
    return viewer.window._qt_viewer.canvas if hasattr(viewer, "window") else None


def badge(text: str, canvas: QWidget) -> QLabel:
    """Return a word on the canvas, which can be read against any image."""
    label = QLabel(text, canvas)
    label.setStyleSheet("background: rgba(0, 0, 0, 170); color: white; padding: 2px 6px; border-radius: 3px;")
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    label.adjustSize()
    label.move(_MARGIN, _MARGIN)
    label.show()
    return label


class Curtain(QWidget):
    """The line, which can be dragged. The graphics card does the cutting, so it suits any layer of any size."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas.native)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setStyleSheet("background: transparent;")
        self._canvas, self._share = canvas, 0.5
        self._cuts: list[tuple[Any, Clipper, bool]] = []
        self._before, self._after = badge("before", canvas.native), badge("after", canvas.native)
        canvas.native.installEventFilter(self)
        self.lower()  # Under napari's notifications.
        self.show()

    def divide(self, left: Sequence[Any], right: Sequence[Any]) -> None:
        """Cut layers at the line, in place of any that were cut before."""
        for node, cut, _ in self._cuts:
            node.detach(cut)
        self._cuts = [(self._canvas.layer_to_visual[layer].node, Clipper(), layer in left) for layer in (*left, *right)]
        for node, cut, _ in self._cuts:
            node.attach(cut)
        self._place()

    def _place(self) -> None:
        area = self.parentWidget()
        at = round(self._share * area.width())
        self.setGeometry(at - _GRIP // 2, 0, _GRIP, area.height())
        self._before.move(at - _GRIP // 2 - self._before.width(), _MARGIN)
        self._after.move(at + _GRIP // 2, _MARGIN)
        edge = at * area.devicePixelRatioF()
        for _, cut, on_left in self._cuts:
            cut.bounds = (0, 0, edge, _FAR) if on_left else (edge, 0, _FAR, _FAR)
        area.update()

    def remove(self) -> None:
        """Draw the layers whole again, and go."""
        self.divide((), ())
        self.parentWidget().removeEventFilter(self)
        for part in (self._before, self._after, self):
            part.hide()
            part.deleteLater()

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def mousePressEvent(self, event: Any) -> None:
        event.accept()  # The canvas would pan.

    mouseReleaseEvent = mouseDoubleClickEvent = mousePressEvent

    def mouseMoveEvent(self, event: Any) -> None:
        self._share = min(max((self.x() + event.position().x()) / self.parentWidget().width(), 0.0), 1.0)
        self._place()

    def paintEvent(self, _: Any) -> None:
        painter, middle = QPainter(self), QPoint(_GRIP // 2, self.height() // 2)
        painter.fillRect(middle.x() - 2, 0, 4, self.height(), QColor(0, 0, 0, 140))
        painter.fillRect(middle.x() - 1, 0, 2, self.height(), QColor("white"))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor("black"))
        painter.setBrush(QColor("white"))
        painter.drawEllipse(middle, _KNOB, _KNOB)
        painter.setBrush(QColor("black"))
        for side in (-1, 1):
            corners = (2, -4), (2, 4), (7, 0)
            painter.drawPolygon(*(middle + QPoint(side * across, down) for across, down in corners))
