"""Lists of layers that move only when the user moves them."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QStyle, QStyleOptionComboBox, QStylePainter
from superqt.utils import signals_blocked

from .controls import Choice


class _MiddleElider(QObject):
    """Draws a list's long name with its middle left out, as the layer list does. Qt would cut its end off."""

    def eventFilter(self, box: Any, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        option, painter, combo = QStyleOptionComboBox(), QStylePainter(box), QStyle.ComplexControl.CC_ComboBox
        box.initStyleOption(option)
        room = box.style().subControlRect(combo, option, QStyle.SubControl.SC_ComboBoxEditField, box).width()
        text = box.currentText() if box.currentIndex() >= 0 else f"({box.placeholderText()})"
        option.currentText = box.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, room)
        painter.drawComplexControl(combo, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        return True


class LayerBox(Choice):
    """A viewer's layers that it `lists`, under an `empty` choice if it may be none. A deleted one leaves it blank."""

    def __init__(self, viewer: Any, lists: Callable[[Any], bool], empty: str | None, **keywords: Any) -> None:
        self._viewer, self.lists, self._empty, self._lost = viewer, lists, empty, ""
        super().__init__(choices=(), **keywords)
        self.native.installEventFilter(_MiddleElider(self.native))
        self.reset_choices()

    @property
    def lost(self) -> str:
        """The name of the layer that was chosen and then deleted, until another choice is made."""
        return self._lost if self.native.currentIndex() < 0 else ""

    def reset_choices(self, *_: Any) -> None:
        """List the layers that there are now."""
        native, before, layers = self.native, self.value, [*filter(self.lists, self._viewer.layers)]
        gone = before is not None and before not in layers
        self._lost = before.name if gone else self.lost
        entries = [*([] if self._empty is None else [(self._empty, None)]), *((each.name, each) for each in layers)]
        with signals_blocked(native):
            native.setPlaceholderText("its layer was deleted" if self._lost else "choose a layer")
            native.clear()
            for name, layer in entries:
                native.addItem(name, layer)
            kept = (at for at, (_, layer) in enumerate(entries) if layer is before and not self._lost)
            native.setCurrentIndex(next(kept, -1))
        if gone:
            self.changed.emit(None)

    def choose(self, layer: Any) -> None:
        """Choose a layer that may only just have been added, or with None, none."""
        self.reset_choices()
        self._lost = ""
        if layer in self.choices:
            self.value = layer
        else:
            self.native.setCurrentIndex(-1)
            self.reset_choices()

    def optional(self) -> Any:
        """Return the layer or None, but refuse to go on as if one that was deleted had not been wanted."""
        if self.lost:
            cure = "another" if self._empty is None else f"another, or '{self._empty}'"
            raise ValueError(f"'{self.lost}', the layer for {self.label}, was deleted. Choose {cure}.")
        return self.value

    def required(self, cure: str = "") -> Any:
        """Return the layer, or refuse to go on without one."""
        if self.optional() is None:
            cure = cure or ("Choose one." if self.choices else "Open an image, or a sample from File > Open Sample.")
            raise ValueError(f"There is no layer for {self.label}. {cure}")
        return self.value
