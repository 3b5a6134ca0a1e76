"""Making a PSF layer from optics, from a measurement or from a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, FileEdit
from napari.layers import Image

from ... import psf
from ...core.arrays import in_memory
from ...files.reading import psf_of, read_image
from ...psf.computed import optics_of, with_optics
from ...psf.widths import half_widths
from ...units import full_name
from ..layers.changes import insert_unselected
from ..layers.names import free_name
from ..layers.optics import read_optics, typed_optics
from ..layers.results import psf_look
from ..layers.source import full_resolution, length_unit, propose_axes, sizes_in_microns, steps
from . import plots
from .blur import pixel_sizes, widths_text
from .controls import Choice, form, note, number, tip
from .docks import bring_forward
from .follower import Follower
from .panel import Panel, notifying, open_panels
from .plot_view import PlotView
from .worker import at_once

WIDEFIELD, CONFOCAL, BEADS, EDGE, FILE = (
    "Widefield optics",
    "Confocal optics",
    "Image of beads",
    "Slanted edge",
    "File",
)
Made = tuple[np.ndarray, dict[str, Any]]
_PLOT_HEIGHT = 160  # In pixels.


class PsfWidget(Panel):
    """Adds a PSF as a hidden layer, and chooses it in the widget that it is for."""

    def __init__(self, napari_viewer: Any) -> None:
        purpose = "Makes a PSF, the image of a point, for undoing the blur."
        super().__init__(napari_viewer, purpose, "microscopy.md#deconvolve-a-volume", "Make PSF")
        self.user = Choice(
            label="Use it in", choices=self._users, tooltip=tip("The widget in which the new PSF is chosen under Blur.")
        )
        self.plot = PlotView(self, _PLOT_HEIGHT)
        self.plot.setMaximumHeight(_PLOT_HEIGHT)
        self._asked = False
        self._read: list[Any] = []
        self.method = ComboBox(
            label="From",
            choices=[WIDEFIELD, CONFOCAL, BEADS, EDGE, FILE],
            tooltip=tip("Where the PSF comes from."),
        )
        self.image = self.picker(
            "image", "Image", "The beads or the edge. For optics, the image whose pixel size is taken.", Image
        )
        self.follower = Follower(self, self.image)
        self.na = number("Numerical aperture", 1.4, "The objective's NA.", 0.01, 2)
        self.wavelength = number("Emission (nm)", 520, "The emission wavelength.", 100, 3000, 0)
        self.excitation = number("Excitation (nm)", 488, "The excitation wavelength.", 100, 3000, 0)
        self.pinhole = number("Pinhole (Airy units)", 1, "The pinhole's diameter.", 0.05, 20)
        self.immersion = number("Immersion index", 1.515, "Air 1.0, water 1.33, glycerol 1.47, oil 1.515.", 1, 2, 3)
        self.sample = number("Sample index", 1.515, "The refractive index of the sample's medium.", 1, 2, 3)
        self.depth = number("Depth (µm)", 0, "How far the object is from the coverslip.", 0, 1000, 1)
        self.pixel = number("Pixel size (µm)", 0.1, "The pixel size in the sample.", 1e-4, 100, 4)
        self.step = number("Z step (µm)", 0.3, "The distance between planes; 0 for a 2-D PSF.", 0, 100, 4)
        self.bead = number(
            "Bead diameter",
            0,
            "In the layer's unit of length, or in pixels where it has none. 0 for beads too small to matter.",
            0,
            1e4,
            3,
        )
        self.file = FileEdit(label="File", mode="r", tooltip=tip("An image or a text file."))
        optics = [
            self.image,
            self.na,
            self.wavelength,
            self.immersion,
            self.sample,
            self.depth,
            self.pixel,
            self.step,
        ]
        self._needed = {
            WIDEFIELD: optics,
            CONFOCAL: [*optics, self.excitation, self.pinhole],
            BEADS: [self.image, self.bead],
            EDGE: [self.image],
            FILE: [self.file],
        }
        self.file.line_edit.min_width = 100
        self._controls = [*optics[:3], self.excitation, self.pinhole, *optics[3:], self.bead, self.file]
        self.provenance = note("")
        shown = form(self.method, self.image, self.follower.offer, *self._controls[1:], self.user)
        self.add(shown, self.provenance, self.plot)
        self.add_run_row()
        self.method.changed.connect(self._arrange)
        self.image.changed.connect(self._take_from_image)
        self.follower.start()
        self._arrange()
        self._take_from_image()
        models = [panel for panel in self._blurred_panels() if hasattr(panel, "results")]
        if models:  # The one in front is what the user has come from.
            self.user.value = max(reversed(models), key=lambda panel: not panel.native.visibleRegion().isEmpty()).title

    def _blurred_panels(self) -> list[Any]:
        return [panel for panel in open_panels(self.viewer) if hasattr(panel, "blur")]

    def _users(self, _: Any) -> list[tuple[str, str | None]]:
        titles = dict.fromkeys(panel.title for panel in self._blurred_panels())
        return [("no widget", None), *((title, title) for title in titles)]

    def on_panels(self) -> None:
        self.user.reset_choices()

    def ask(self, panel: Any, image: Any) -> None:
        """Make the next PSF for a widget and its image, and then go back to that widget."""
        self.user.reset_choices()
        self.user.value, self._asked = panel.title, True
        if image is not None and self.method.value in (WIDEFIELD, CONFOCAL):
            self.image.choose(image)

    def _arrange(self) -> None:
        needed = self._needed[self.method.value]
        for control in self._controls:
            control.visible = any(control is each for each in needed)
        read, others = ([c.label for c in needed[1:] if any(c is each for each in self._read) == was] for was in (1, 0))
        taken = f"From the layer: {', '.join(read)}. The others are" if read else "The layer has no optics. These are"
        self.provenance.setText(f"{taken} only examples: enter your own." if others else "")
        self.provenance.setVisible(self.method.value in (WIDEFIELD, CONFOCAL))

    def _take_from_image(self) -> None:
        layer = self.image.value
        if layer is None:
            return
        axes = propose_axes(layer, 3)
        known = read_optics(layer) | typed_optics(layer) | ({} if "Z" in axes else {"Z": 0.0})
        known |= sizes_in_microns(layer, axes)
        controls = {"na": self.na, "emission": self.wavelength, "excitation": self.excitation, "pinhole": self.pinhole}
        controls |= {"immersion": self.immersion, "sample": self.sample, "X": self.pixel, "Z": self.step}
        self._read = []
        for name, control in controls.items():
            if isinstance(value := known.get(name), float):
                control.value = float(np.clip(value, control.min, control.max))
                self._read.append(control)
        if "immersion" in known and "sample" not in known:
            self.sample.value = self.immersion.value
        if self.method.value in (WIDEFIELD, CONFOCAL) and isinstance(kind := known.get("kind"), str):
            self.method.value = CONFOCAL if kind in ("confocal", "spinning-disk") else WIDEFIELD
        self._arrange()

    @notifying
    def run(self) -> None:
        """Make the PSF."""
        method = self.method.value
        maker = (
            self._optics()
            if method in (WIDEFIELD, CONFOCAL)
            else partial(_from_file, self.file.value)
            if method == FILE
            else self._measured()
        )
        self.start(at_once(partial(_with_widths, maker)), self._add)

    def _optics(self) -> Callable[[], Made]:
        spacing = (self.step.value, self.pixel.value, self.pixel.value)[not self.step.value :]
        options = {
            "immersion_index": self.immersion.value,
            "sample_index": self.sample.value,
            "depth": self.depth.value,
        }
        function: Callable[..., Any] = psf.widefield
        if self.method.value == CONFOCAL:
            function = partial(psf.confocal, excitation=self.excitation.value / 1000, pinhole=self.pinhole.value)
        compute = partial(function, self.na.value, self.wavelength.value / 1000, spacing, **options)
        keywords: dict[str, Any] = {"name": f"PSF {self.method.value.split()[0].lower()}"}
        layer = self.image.value
        keywords["metadata"] = {"psf_pixel_um": spacing} | ({} if layer is None else {"made_for": layer.unique_id})
        if layer is None or length_unit(layer):
            keywords |= {"scale": spacing, "units": ["µm"] * len(spacing)}
        elif layer.scale[-1] != 1:
            keywords["scale"] = spacing
        return lambda: (compute(), keywords)

    def _measured(self) -> Callable[[], Made]:
        layer = self.image.required()
        data, keywords = (
            full_resolution(layer),
            {"name": f"PSF of {layer.name}", "scale": layer.scale, "units": layer.units},
        )
        measure = (
            psf.from_edge
            if self.method.value == EDGE
            else partial(psf.from_beads, bead_diameter=self.bead.value / np.array(steps(layer)))
        )
        return lambda: (measure(in_memory(data)), keywords)

    def _add(self, made: tuple[Made, tuple[float, ...]]) -> None:
        (kernel, keywords), widths = made
        keywords |= {"name": free_name(self.viewer, keywords["name"]), "visible": False}
        keywords["metadata"] = {**keywords.get("metadata", {}), "is_psf": True}
        layer = Image(with_optics(kernel.astype(np.float32), optics_of(kernel)), **psf_look(kernel), **keywords)
        insert_unselected(self.viewer, len(self.viewer.layers), layer)
        sizes, unit = pixel_sizes(layer)
        self.plot.plot(partial(plots.psf_views, kernel, sizes, unit) if kernel.ndim in (2, 3) else None)
        user = next((panel for panel in reversed(self._blurred_panels()) if panel.title == self.user.value), None)
        where = "To use it, set Blur to 'From a layer'." if user is None else f"It is chosen in {user.title}."
        self.status.setText(
            f"Added {layer.name}, hidden. {where}\nWidths at half height: {widths_text(widths, sizes, unit)}"
        )
        if user is not None:
            user.blur.use_layer(layer)
            if self._asked:
                bring_forward(user.native.parentWidget())
        self._asked = False


def _with_widths(maker: Callable[[], Made]) -> tuple[Made, tuple[float, ...]]:
    made = maker()
    return made, half_widths(made[0])


def _from_file(path: Path) -> Made:
    if not path.name:
        raise ValueError("No file is chosen. Press Select file.")
    image = read_image(path)
    kernel, keywords = psf_of(image), dict[str, Any](name=f"PSF {path.stem}")
    if image.unit and "X" in image.sizes and kernel.ndim <= 3:
        sizes, letters = {"Y": image.sizes["X"], **image.sizes}, "ZYX"[-kernel.ndim :]
        keywords |= {
            "scale": [sizes.get(letter, 1) for letter in letters],
            "units": [full_name(image.unit) if letter in sizes else "pixel" for letter in letters],
        }
    return kernel, keywords
