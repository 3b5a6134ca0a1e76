"""Degrading a clean layer, to try a model against a known truth."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, SpinBox
from napari.layers import Image

from ... import simulate
from ...core.arrays import in_memory
from ...psf.preparation import checked_psf, prepare_psf
from ..layers.names import free_name
from ..layers.results import look_of
from ..layers.runs import mixes
from ..layers.source import Inputs, is_layer
from .blur import BlurChoice
from .controls import form, number, tip
from .follower import Follower
from .panel import Panel, notifying
from .worker import at_once

# Each noise's parameters, as labels and starting values in per cent, and its function of the image, the
# image's range (low, high), the parameters as fractions, and a generator.
_Noise = tuple[dict[str, float], Callable[..., np.ndarray]]
_NOISES: dict[str, _Noise] = {
    "None": ({}, lambda image, ends, rng: image),
    "Gaussian": (
        {"σ (% of range)": 5},
        lambda image, ends, s, rng: simulate.gaussian(image, s * np.ptp(ends), rng),
    ),
    "Two Gaussians": (
        {"Narrow σ (%)": 1.5, "Wide σ (%)": 12, "Wide share (%)": 25},
        lambda image, ends, a, b, p, rng: simulate.gaussian_mixture(
            image, np.ptp(ends) * np.array([a, b]), [1 - p, p], seed=rng
        ),
    ),
    "Laplace and Gaussian": (
        {"σ (% of range)": 3, "Laplace scale (%)": 10, "Laplace share (%)": 30},
        lambda image, ends, s, b, p, rng: simulate.laplace_gaussian(image, p, b * np.ptp(ends), s * np.ptp(ends), rng),
    ),
    "Multiplicative": (
        {"Speckle (%)": 10, "σ (% of range)": 0.5},
        lambda image, ends, c, s, rng: simulate.gamma(image, c, s * np.ptp(ends), rng),
    ),
    "Shot": (
        {"One photon (% of range)": 1, "Read noise (%)": 1},
        lambda image, ends, g, s, rng: simulate.shot(image, g * np.ptp(ends), s * np.ptp(ends), seed=rng),
    ),
}
_OUTLIERS: dict[str, Callable[..., np.ndarray]] = {
    "None": lambda image, share, ends, rng: image,
    "Salt and pepper": simulate.salt_and_pepper,
    "Random values": simulate.random_valued,
    "Hot pixels": lambda image, share, ends, rng: simulate.hot_pixels(image, share, np.ptp(ends), rng),
}


class SimulateWidget(Panel):
    """Adds a blurred, noisy copy of a layer, and the PSF that blurred it."""

    def __init__(self, napari_viewer: Any) -> None:
        purpose = "Degrades a clean image, so that a model can be tried against the truth."
        super().__init__(napari_viewer, purpose, "choosing.md#compare", "Degrade")
        self.title = "Simulate"
        self.image = self.picker("image", "Clean image", "The layer to degrade. It stays as it is.", Image)
        self.follower = Follower(self, self.image)
        self.blur = BlurChoice(self, self.image, finds=False)
        self.blur.kind.tooltip = tip("The blur to apply, before the noise.")
        self.noise = ComboBox(
            label="Noise",
            choices=list(_NOISES),
            value="Gaussian",
            tooltip=tip("The noise that every pixel gets."),
        )
        self.sizes = [number("", 0, "In per cent. Sizes are of the layer's contrast range.", 0, 100) for _ in range(3)]
        self.outliers = ComboBox(
            label="Outliers", choices=list(_OUTLIERS), tooltip=tip("What then happens to some of the pixels.")
        )
        self.share = number("Outliers (%)", 10, "The share of the pixels that become outliers.", 0, 100)
        self.seed = SpinBox(label="Seed", max=999_999, tooltip=tip("The same seed gives the same noise."))
        controls = (
            self.image,
            self.follower.offer,
            *self.blur.widgets,
            self.noise,
            *self.sizes,
            self.outliers,
            self.share,
            self.seed,
        )
        self.add(form(*controls))
        self.add_run_row()
        self.noise.changed.connect(self._arrange_noise)
        self.outliers.changed.connect(self._arrange_outliers)
        for arrange in (self.blur.arrange, self._arrange_noise, self._arrange_outliers):
            arrange()
        self.follower.start()

    def _arrange_noise(self) -> None:
        parameters = list(_NOISES[self.noise.value][0].items())
        for at, box in enumerate(self.sizes):
            box.visible = at < len(parameters)
            if at < len(parameters):
                box.label, box.value = parameters[at]

    def _arrange_outliers(self) -> None:
        self.share.visible = self.outliers.value != "None"

    @notifying
    def run(self) -> None:
        """Degrade the layer."""
        layer, blur = self.image.required(), self.blur.value
        inputs, ends = Inputs.of(layer, psf=blur), tuple(layer.contrast_limits)
        parameters, add_noise = _NOISES[self.noise.value]
        sizes = [box.value / 100 for box in self.sizes[: len(parameters)]]
        add_outliers, share, seed = _OUTLIERS[self.outliers.value], self.share.value / 100, self.seed.value

        def degrade() -> np.ndarray:
            clean, keywords, rng = in_memory(inputs.data), inputs.keywords, np.random.default_rng(seed)
            image = clean
            if blur is not None:
                kernel = prepare_psf(
                    checked_psf(keywords["psf"]), keywords["spacing"], keywords.get("psf_spacing"), False
                )[0]
                image = simulate.blur(clean, kernel, keywords["axes"])
            degraded = add_outliers(add_noise(image, ends, *sizes, rng), share, ends, rng).astype(np.float32)
            if keywords["axes"].endswith("S"):
                degraded[..., 3:] = clean[..., 3:]
            return degraded

        self.start(at_once(degrade), partial(self._add, layer, blur), [layer])

    def _add(self, layer: Any, blur: Any, degraded: np.ndarray) -> Iterator[None]:
        if blur is not None and not is_layer(blur):
            place = {"scale": layer.scale[-2:], "units": layer.units[-2:], "rgb": False}
            blur = self.viewer.add_image(
                blur,
                name=free_name(self.viewer, f"{layer.name} PSF"),
                visible=False,
                metadata={"is_psf": True},
                **place,
            )
            yield
        metadata = {} if blur is None else {"psf_layer": blur.name}
        added = self.viewer.add_image(
            degraded, name=free_name(self.viewer, f"{layer.name} degraded"), metadata=metadata, **look_of(layer)
        )
        if mixes(added):  # It would add to the clean image.
            layer.visible = False
        self.status.setText(f"Added {added.name}.")
