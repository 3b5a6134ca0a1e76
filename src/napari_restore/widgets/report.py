"""The noise report of whichever result is selected, and uses of its weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, PushButton
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

from .. import diagnostics
from ..layers.results import look_of, result_of
from ..layers.source import is_rgb, placement
from ..result import Result
from . import plots
from .controls import fill_table, form, note, number, row, table, tip
from .panel import Panel, notifying
from .worker import Task, at_once

_NOTHING = "Select a layer that a restoration made."


class ReportWidget(Panel):
    """Plots, fitted parameters and warnings for a result."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.report: diagnostics.Report | None = None
        self._result: Result | None = None
        self._layer: Any = None
        self._reading: Task | None = None
        self.channel = ComboBox(
            label="Channel", choices=self._channels, tooltip=tip("Each channel has a noise model of its own.")
        )
        self.verdict = note("")
        self.table = table(["Noise", "Share (%)", "Mean", "Scale"])
        self._canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        self._canvas.setMinimumSize(300, 270)
        self.threshold = number(
            "Outlier above", 0.5, "The probability above which a pixel counts as an outlier.", 0.01, 0.99
        )
        self.label_button = PushButton(
            text="Label bad pixels",
            tooltip=tip(
                "Add a Labels layer of the outliers, or of where the selected weight map is above the threshold."
            ),
        )
        self.replace_button = PushButton(
            text="Replace outliers", tooltip=tip("Add the measured image with only its outliers replaced.")
        )
        self.split_button = PushButton(
            text="Split", tooltip=tip("Add the measured image's clean and noisy parts, which sum to it.")
        )
        self._uses = form(self.threshold), row(self.label_button, self.replace_button, self.split_button)
        self._channel_form = form(self.channel)
        self.add(self.status, self._channel_form, self.verdict, self._canvas, self.table, *self._uses)
        self.native.layout().setStretchFactor(self._canvas, 1)
        self.label_button.clicked.connect(self.label_bad_pixels)
        self.replace_button.clicked.connect(self.replace_outliers)
        self.split_button.clicked.connect(self.split)
        self.channel.changed.connect(self.run)
        self.viewer.layers.selection.events.active.connect(self._follow)
        self.viewer.events.theme.connect(self._draw)
        self._clear()
        self._follow()

    def _channels(self, _: ComboBox) -> list[int]:
        return list(range(len(self._result.fits) if self._result else 1))

    def _clear(self) -> None:
        self.report = self._result = self._layer = None
        self.status.setText(_NOTHING)
        self._show_parts(False)

    def _show_parts(self, shown: bool) -> None:
        self._channel_form.visible = shown and len(self.channel.choices) > 1
        for part in (self.verdict, self.table, *(each.native for each in self._uses)):
            part.setVisible(shown)
        self._draw()

    def on_layers(self) -> None:
        if self._layer is not None and self._layer not in self.viewer.layers:
            self._clear()

    def _follow(self, _: Any = None) -> None:
        active = self.viewer.layers.selection.active
        result = result_of(active)
        if result is None:
            return
        self._layer = active
        if result is not self._result:
            self._result = result
            with self.channel.changed.blocked():
                self.channel.reset_choices()
            self.run()

    def run(self) -> None:
        """Examine the result."""
        if self._reading is not None:
            self._reading.abandon()
        if self._result is not None:
            self._reading = self.start_aside(
                at_once(partial(diagnostics.report, self._result, self.channel.value)), self._show
            )

    def _show(self, report: diagnostics.Report) -> None:
        if self._result is None:
            return
        self.report, result = report, self._result
        strength = result.fits[self.channel.value].strength
        title = f"{self._layer.metadata['source']}, {result.settings.declaration.title} at strength {strength:.3g}"
        self.status.setText(f"{title}: {report.noise.summary}.")
        fine = f"✓ Converged in {result.iterations} steps, and no structure shows in the residual."
        self.verdict.setText("\n".join(f"⚠ {warning}" for warning in report.warnings) or fine)
        fill_table(self.table, [(part.name, 100 * part.share, part.mean, part.scale) for part in report.noise])
        self.table.setFixedHeight(32 + 22 * min(len(report.noise), 4))
        self._show_parts(True)

    def _draw(self, _: Any = None) -> None:
        theme = get_theme(self.viewer.theme)
        background, ink = theme.background.as_hex(), theme.text.as_hex()
        self._canvas.figure.clear()
        self._canvas.figure.set_facecolor(background)
        if self.report is not None and self._result is not None:
            plots.draw(self._canvas.figure, self.report, self._result.history, background, ink)
        self._canvas.draw_idle()

    def _use(self, compute: Callable[[Result], Any], add: Callable[[Any, Any], None]) -> None:
        """Compute something from the result, and add it on the result's restored layer."""
        if self._result is None:
            raise ValueError(_NOTHING)
        kin = [layer for layer in self.viewer.layers if result_of(layer) is self._result]
        model = next((layer for layer in kin if layer.metadata["role"] == "restored"), self._layer)
        self.start_aside(at_once(partial(compute, self._result)), partial(add, model))

    @notifying
    def label_bad_pixels(self) -> None:
        """Add a Labels layer of the outliers."""
        weight, threshold = self._layer and self._layer.metadata.get("weight"), self.threshold.value

        def add(model: Any, labels: Any) -> None:
            labels = labels[..., :3].max(axis=-1) if labels.ndim > model.ndim else labels
            self.viewer.add_labels(labels, name=f"{model.metadata['source']} bad pixels", **placement(model))

        self._use(lambda result: diagnostics.bad_pixels(result, threshold, weight or None), add)

    @notifying
    def replace_outliers(self) -> None:
        """Add the observation with only its outliers replaced."""
        compute = partial(diagnostics.replace_outliers, threshold=self.threshold.value)
        self._use(compute, lambda model, image: self._add_like(model, {"outliers replaced": image}))

    @notifying
    def split(self) -> None:
        """Add the observation's clean and noisy parts."""
        self._use(
            diagnostics.split,
            lambda model, parts: self._add_like(model, {"noisy part": parts[1], "clean part": parts[0]}),
        )

    def _add_like(self, model: Any, images: dict[str, Any]) -> None:
        name = model.metadata["source"]
        source = next((layer for layer in self.viewer.layers if layer.name == name), model)
        for suffix, image in images.items():
            look = {**look_of(source), **placement(model), "rgb": is_rgb(source) or image.ndim > model.ndim}
            self.viewer.add_image(image, name=f"{name} {suffix}", **look)
