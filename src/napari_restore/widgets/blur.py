"""Choosing a blur: a kernel by its parameters, or a PSF from a layer or a recipe."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image

from .. import psf
from ..layers.console import layer_code
from .controls import number, tip
from .panel import Panel

NONE, LAYER, RECIPE = "None", "From a layer", "From the recipe"
# Each kernel's function, the name of its size, and a size to start from.
KERNELS: dict[str, tuple[Callable[..., Any], str, float]] = {
    "Gaussian": (psf.gaussian, "σ (pixels)", 1.5),
    "Disk": (psf.disk, "Radius (pixels)", 3.0),
    "Motion": (psf.motion, "Length (pixels)", 9.0),
    "Box": (psf.box, "Side (pixels)", 3.0),
}


class BlurChoice:
    """The controls for a blur, which `widgets` lists for a form."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._recipe: tuple[Path, Any] | None = None
        self.kind = ComboBox(
            name="blur",
            label="Blur",
            choices=self._kinds,
            tooltip=tip("The blur to undo. With none, only noise is removed."),
        )
        self.size = number("Size", 1.5, "The kernel's size in pixels.", 0.1, 500)
        self.angle = number("Angle (°)", 0, "The motion's direction, anticlockwise from horizontal.", -180, 180, 1)
        self.layer = panel.picker(
            "psf_layer",
            "PSF",
            "A layer that holds the PSF, centred. It is resampled if its pixel size differs.",
            Image,
        )
        self.widgets = [self.kind, self.size, self.angle, self.layer]
        self.kind.changed.connect(self.arrange)

    def _kinds(self, _: ComboBox) -> list[str]:
        return [NONE, *KERNELS, LAYER, *[RECIPE] * (self._recipe is not None)]

    def arrange(self) -> None:
        """Show the controls that the kind of blur needs."""
        kind = self.kind.value
        self.size.visible, self.angle.visible, self.layer.visible = (
            kind in KERNELS,
            kind == "Motion",
            kind == LAYER,
        )
        if kind in KERNELS:
            _, self.size.label, self.size.value = KERNELS[kind]
        made = [layer for layer in self.layer.choices if layer.metadata.get("is_psf")]
        if kind == LAYER and made:
            self.layer.value = made[-1]

    def suggest(self, image: Any) -> None:
        """Choose the PSF that a layer names as its own, or let go of one that another layer named."""
        named = image.metadata.get("psf_layer") if image is not None else None
        self.layer.reset_choices()
        found = [layer for layer in self.layer.choices if layer.name == named]
        if found:
            self.kind.value, self.layer.value = LAYER, found[0]
        elif self.kind.value == LAYER and any(
            each.metadata.get("psf_layer") == getattr(self.layer.value, "name", "") for each in self.layer.choices
        ):
            self.kind.value = NONE

    def use_recipe(self, path: Path, kernel: Any) -> None:
        """Choose a recipe's PSF, or no blur where it has none."""
        self._recipe = None if kernel is None else (path, kernel)
        self.kind.reset_choices()
        self.kind.value = NONE if kernel is None else RECIPE

    def _arguments(self) -> tuple[float, ...]:
        return (self.size.value, self.angle.value) if self.kind.value == "Motion" else (self.size.value,)

    @property
    def value(self) -> Any:
        """The PSF as an array or a layer, or None."""
        kind = self.kind.value
        if kind in KERNELS:
            return KERNELS[kind][0](*self._arguments())
        return (
            self._panel.chosen(self.layer)
            if kind == LAYER
            else self._recipe[1]
            if kind == RECIPE and self._recipe
            else None
        )

    @property
    def code(self) -> str | None:
        """The expression that gives `value` in the console, where the package is `nr`."""
        kind = self.kind.value
        if kind in KERNELS:
            return f"nr.psf.{KERNELS[kind][0].__name__}({', '.join(map(repr, self._arguments()))})"
        if kind == RECIPE and self._recipe:
            return f"nr.load_recipe({str(self._recipe[0].resolve())!r})['psf']"
        return layer_code(self._panel.chosen(self.layer)) if kind == LAYER else None
