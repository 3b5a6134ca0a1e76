"""From a raw radiograph to attenuation."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ...noise.description import counted
from ...radiography import Corrected, correct
from ..layers.contrast import own_limits
from ..layers.names import apart
from ..layers.results import is_aid
from ..layers.source import full_resolution, placement
from .controls import form, tip
from .follower import Follower
from .panel import Panel, notifying
from .worker import at_once

# What beamlines call their reference frames: "ob" is the open beam, and "dc" the dark current.
_REFERENCES = {
    "flat": re.compile(r"flat|open.?beam|(?<![a-z])(ob|ff)(?![a-z])", re.IGNORECASE),
    "dark": re.compile(r"dark|(?<![a-z])(dc|di|df)(?![a-z])", re.IGNORECASE),
}
# No object passes more than the open beam, and a beam drifts by less than this between two exposures.
_MOST_TRANSMISSION = 1.1


def _reference_kind(layer: Any) -> str | None:
    """Tell from a layer's name whether it is a flat or a dark frame. In "flat_dark", the last word counts."""
    found = [(match.end(), kind) for kind, pattern in _REFERENCES.items() for match in pattern.finditer(layer.name)]
    return max(found)[1] if found else None


def _is_raw(layer: Any) -> bool:
    return not layer.metadata.get("flat_fielded")


class FlatFieldWidget(Panel):
    """Adds the corrected image, and a Labels layer of the pixels that held no measurement."""

    def __init__(self, napari_viewer: Any) -> None:
        purpose = "Divides out the beam and the detector's response."
        super().__init__(napari_viewer, purpose, "radiography.md#correct-the-flat-and-dark-fields", "Correct")
        self.image = self.picker("image", "Radiograph", "The raw radiograph, or a stack of them.", Image)
        self.flat = self.picker("flat", "Flat", "The open beam. A stack is combined by its median.", Image)
        self.dark = self.picker("dark", "Dark", "The closed shutter. A stack is combined by its median.", Image, "none")
        self.follower = Follower(self, self.image, lambda layer: _is_raw(layer) and _reference_kind(layer) is None)
        self.log = CheckBox(
            text="Take −log, for attenuation",
            value=True,
            tooltip=tip("Otherwise the result is the transmission."),
        )
        self.add(form(self.image, self.follower.offer, self.flat, self.dark), self.log)
        self.add_run_row()
        for layer in reversed(self.viewer.layers):
            self._take_reference(layer)
        self.listen(self.viewer.layers.events.inserted, lambda event: self._take_reference(event.value))
        self.follower.start()

    def _take_reference(self, layer: Any) -> None:
        """Fill an empty list with a layer that is named for it."""
        box = {"flat": self.flat, "dark": self.dark}.get(_reference_kind(layer) or "")
        if box is not None and box.value is None and box.lists(layer) and _is_raw(layer) and not is_aid(layer):
            box.choose(layer)

    @notifying
    def run(self) -> None:
        """Correct the radiograph."""
        raw, flat = self.image.required(), self.flat.required("Open an image of the open beam, and choose it.")
        dark, log = self.dark.optional(), self.log.value
        for first, second in ((self.image, self.flat), (self.image, self.dark), (self.flat, self.dark)):
            if first.value is second.value:
                raise ValueError(f"'{first.value.name}' is both {first.label} and {second.label}. Choose one for each.")
        frames = full_resolution(raw), full_resolution(flat), 0.0 if dark is None else full_resolution(dark)
        used = f"'{raw.name}' over '{flat.name}', " + ("with no dark frame" if dark is None else f"less '{dark.name}'")
        self.start(at_once(partial(_corrected, frames, log)), partial(self._add, raw, log, used), [raw])

    def _add(self, raw: Any, log: bool, used: str, found: tuple[Corrected, float, list[float]]) -> Iterator[None]:
        (corrected, transmission, limits), metadata = found, dict[str, Any](flat_fielded=True)
        wanted = [f"{raw.name} missing", f"{raw.name} {'attenuation' if log else 'transmission'}"]
        names, count = apart(wanted, (each.name for each in self.viewer.layers)), int(corrected.missing.sum())
        if count:
            labels = self.viewer.add_labels(corrected.missing.astype(np.uint8), name=names[0], **placement(raw))
            metadata["mask_layer"] = labels.name
            yield
        look = {"name": names[1], "rgb": False, "metadata": metadata, "contrast_limits": limits, **placement(raw)}
        layer = self.viewer.add_image(corrected.image, **look)
        masked = f" {counted(count, 'pixels')} held no measurement, and will be masked." if count else ""
        doubts = [_SWAPPED.format(transmission)] * (transmission > _MOST_TRANSMISSION)
        self.status.setText(" ".join([*(f"⚠ {each}" for each in doubts), f"Added {layer.name}: {used}.{masked}"]))
        self.warn(doubts)


_SWAPPED = (
    "The radiograph is {:.2f} times as bright as the flat. Check that Radiograph and Flat are not swapped, and that "
    "they had the same exposure."
)


def _corrected(frames: tuple[Any, ...], log: bool) -> tuple[Corrected, float, list[float]]:
    """Return the corrected image, its mean transmission, and its contrast limits."""
    corrected = correct(*frames, log=log)
    mean = float(corrected.image.mean(dtype=float))
    return corrected, float(np.exp(-mean)) if log else mean, own_limits(corrected.image)
