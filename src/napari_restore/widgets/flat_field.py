"""From a raw radiograph to attenuation."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ..layers.source import full_resolution, placement
from ..radiography import Corrected, correct
from .controls import form, note, tip
from .panel import Panel, notifying
from .worker import at_once


class FlatFieldWidget(Panel):
    """Adds the corrected image, and a Labels layer of the pixels that held no measurement."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Correct")
        self.image = self.picker("image", "Radiograph", "The raw radiograph, or a stack of them.", Image)
        self.flat = self.picker("flat", "Flat", "The open beam. A stack is combined by its median.", Image)
        self.dark = self.picker("dark", "Dark", "The closed shutter. A stack is combined by its median.", Image, "none")
        self.log = CheckBox(
            text="Take −log, for attenuation",
            value=True,
            tooltip=tip("Otherwise the result is the transmission."),
        )
        self.add(
            note("Divides out the beam and the detector's response."),
            form(self.image, self.flat, self.dark),
            self.log,
        )
        self.add_run_row()
        self.native.layout().addStretch()
        self.follow_selection(self.image)
        for box in (self.flat, self.dark):
            named = [layer for layer in box.choices if layer is not None and box.name in layer.name.lower()]
            if named:
                box.value = named[-1]

    @notifying
    def run(self) -> None:
        """Correct the radiograph."""
        raw, flat, dark, log = (
            self.chosen(self.image),
            self.chosen(self.flat),
            self.dark.value,
            self.log.value,
        )
        if flat is raw:
            raise ValueError("The flat frame is the radiograph itself. Choose the image of the open beam.")
        frames = full_resolution(raw), full_resolution(flat), 0.0 if dark is None else full_resolution(dark)
        self.start(at_once(partial(correct, *frames, log=log)), partial(self._add, raw, log), [raw])

    def _add(self, raw: Any, log: bool, corrected: Corrected) -> None:
        metadata, count = {}, int(corrected.missing.sum())
        if count:
            labels = self.viewer.add_labels(
                corrected.missing.astype(np.uint8), name=f"{raw.name} missing", **placement(raw)
            )
            metadata["mask_layer"] = labels.name
        name = f"{raw.name} {'attenuation' if log else 'transmission'}"
        layer = self.viewer.add_image(corrected.image, name=name, rgb=False, metadata=metadata, **placement(raw))
        self.status.setText(
            f"Added {layer.name}. {count} pixel(s) held no measurement{', and will be masked' * bool(count)}."
        )
