"""Following the layer that the user selects."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

from ..layers.changes import is_selecting, selects_arrivals
from ..layers.results import is_aid
from .controls import button
from .layer_box import LayerBox
from .panel import Panel

_MOST_NAME_WIDTH = 170  # In pixels, on a button.


class Follower:
    """Lets a panel's main list take the layer that the user selects.

    napari also selects each layer that is added, and a neighbour of each that is removed. Such a layer fills an
    empty list. Otherwise it is only offered, on the button `offer`.
    """

    def __init__(self, panel: Panel, box: LayerBox, suits: Callable[[Any], bool] = lambda _: True) -> None:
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
