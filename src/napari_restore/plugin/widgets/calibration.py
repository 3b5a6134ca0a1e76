"""Offering the calibration that another reader left in a layer's file."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..layers.calibration import Recorded, apply, recorded_in, uncalibrated_file
from ..layers.source import full_resolution, is_rgb
from .controls import button, note
from .layer_box import LayerBox
from .panel import Panel
from .worker import at_once


class CalibrationOffer:
    """A line and a button, shown while the layer in a list lacks the calibration that its file records."""

    def __init__(self, panel: Panel, box: LayerBox) -> None:
        self._panel, self._box = panel, box
        self._found: Recorded | None = None
        self.words = note("")
        self.apply_button = button(
            "Apply calibration", "Give the layer the steps, units, axes and optics that its file records.", self._apply
        )
        self.widget = QWidget()
        column = QVBoxLayout(self.widget)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(self.words)
        column.addWidget(self.apply_button.native)
        self.widget.hide()

    def look(self, _: Any = None) -> None:
        """Read the header of the chosen layer's file, off the GUI thread."""
        layer = self._box.value
        self._show(None)
        self._panel.ignore(self.look)
        if layer is not None and (path := uncalibrated_file(layer)):
            for name in ("scale", "units", "data"):
                self._panel.listen(getattr(layer.events, name), self.look)
            job = at_once(partial(recorded_in, path, tuple(full_resolution(layer).shape), is_rgb(layer)))
            self._panel.start_aside(job, partial(self._on_found, layer.unique_id))

    def _on_found(self, identity: Any, found: Recorded | None) -> None:
        layer = self._box.value
        if layer is not None and layer.unique_id == identity and uncalibrated_file(layer):
            self._show(found)

    def _show(self, found: Recorded | None) -> None:
        self._found = found
        self.words.setText(found.words if found else "")
        self.widget.setVisible(found is not None)

    def _apply(self) -> None:
        if (found := self._found) is not None:
            self._panel.ignore(self.look)
            self._show(None)
            apply(found, self._box.value)
            self._panel.viewer.reset_view()
