"""Lists of layers that move only when the user moves them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QSizePolicy, QStyle, QStyleOptionComboBox, QStylePainter
from superqt.utils import signals_blocked

from ..layers.changes import is_selecting, selects_arrivals
from ..layers.results import is_aid
from .controls import Choice, button

if TYPE_CHECKING:
    from .panel import Panel

_MOST_NAME_WIDTH = 170  # In pixels, on a button.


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


class Follower:
    """Lets a panel's main list take the layer that the user selects.

    napari also selects each layer that is added, and a neighbour of each that is removed. Such a layer fills an
    empty list. Otherwise it is only offered, on the button `offer`.
    """

    def __init__(self, panel: "Panel", box: LayerBox, suits: Callable[[Any], bool] = lambda _: True) -> None:
        self._panel, self._box, self._suits = panel, box, suits
        self._arriving: Any = None
        self._selection = self._selected_ids()
        self._removing = QTimer(panel.native, singleShot=True, interval=0)
        self.offer = button("", "Work on the layer that is selected in the layer list.", self._accept)
        self.offer.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.offer.native.hide()

    def start(self) -> None:
        """Take the selected layer, or else the topmost that is shown, and follow from here on."""
        layers = self._panel.viewer.layers
        shown = [layer for layer in layers if layer.visible and self._fits(layer)]
        if self._box.value is None and (likely := shown + self.selected()):
            self._box.choose(likely[-1])
        self._panel.listen(layers.events.inserted, self._on_inserted)
        self._panel.listen(layers.events.removing, lambda _: self._removing.start())
        self._panel.listen(layers.selection.events.changed, self._on_selection)
        self._box.changed.connect(self._show_offer)
        self._show_offer()

    def _selected_ids(self) -> set[Any]:
        return {layer.unique_id for layer in self._panel.viewer.layers.selection}

    def _fits(self, layer: Any) -> bool:
        taken = any(box.value is layer for box in self._panel.pickers if box is not self._box)
        return self._box.lists(layer) and not is_aid(layer) and not taken and self._suits(layer)

    def selected(self) -> list[Any]:
        """Return the selected layers that could be worked on, lowest first."""
        layers = self._panel.viewer.layers
        return [layer for layer in layers if layer in layers.selection and self._fits(layer)]

    def _on_inserted(self, event: Any) -> None:
        self._arriving = event.value.unique_id if selects_arrivals(self._panel.viewer) else None
        if self._box.value is None and event.value.visible and self._fits(event.value):
            self._box.choose(event.value)

    def _on_selection(self, _: Any = None) -> None:
        before, self._selection = self._selection, self._selected_ids()
        if self._selection == before:  # napari also signals when it links, locks or is about to delete layers.
            return
        selected, arrived = self.selected(), self._arriving in self._selection
        if arrived:
            self._arriving = None
        by_user = not (arrived or is_selecting() or self._removing.isActive())
        if by_user and selected and self._box.value not in selected and self._panel.task is None:
            self._box.choose(selected[0])
        self._show_offer()

    def _offered(self) -> Any:
        selected = self.selected()
        return selected[0] if selected and self._box.value not in selected else None

    def _show_offer(self) -> None:
        layer = self._offered()
        if layer is not None:
            name = self.offer.native.fontMetrics().elidedText(
                layer.name, Qt.TextElideMode.ElideMiddle, _MOST_NAME_WIDTH
            )
            self.offer.text = f"Use ‘{name}’ instead" if self._box.value is not None else f"Use ‘{name}’"
        self.offer.native.setVisible(layer is not None)

    def _accept(self) -> None:
        if (layer := self._offered()) is not None:
            self._box.choose(layer)
