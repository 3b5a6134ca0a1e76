"""The values of a source and its results along a line."""

import threading
import weakref
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer

from ...diagnostics import along_line
from ...pipeline.restoration import with_uncertainty
from ...result import Progress, Result
from ..layers.changes import insert_unselected, select
from ..layers.profile_line import MARK, ends_on, line_across
from ..layers.regions import warm_up_shapes
from ..layers.results import is_restored, result_of
from ..layers.runs import made_from
from ..layers.source import full_resolution, length_unit, steps
from . import jobs, plots
from .controls import button, form, row, tip
from .curtain import canvas_of
from .follower import Follower
from .panel import Panel, notifying
from .plot_view import PlotView
from .plots import BAND_DEVIATIONS, Curve
from .worker import Task, at_once

_MILLISECONDS_OF_QUIET = 80
_PLOT_HEIGHT, _LEGEND_LINE = 280, 16  # In pixels.
_MOST_NAME = 42  # The letters that a legend has room for.


class _Crossed(NamedTuple):
    """A layer's data, the line's ends in its pixels, and its result if it is one."""

    name: str
    data: Any
    ends: np.ndarray
    result: Result | None
    banded: bool  # A preview changes too often for its uncertainty to be worth the wait.


class ProfileWidget(Panel):
    """Plots a layer and all its results along a line that can be moved."""

    def __init__(self, napari_viewer: Any) -> None:
        purpose = "Plots an image and its results along a line. Drag the line's ends."
        super().__init__(napari_viewer, purpose, "microscopy.md#see-what-changed")
        self.image = self.picker("image", "Image", "The source. All its results are plotted with it.", Image)
        self.follower = Follower(self, self.image)
        self.line = self.picker("line", "Line", "A Shapes layer, whose last line is used.", Shapes)
        self.line_button = button("New line", "Draw a line across the view.", self.new_line)
        self.band = CheckBox(
            text=f"Uncertainty as a band, ±{BAND_DEVIATIONS} σ",
            value=True,
            tooltip=tip("For a model other than Automatic, finding it takes as long as a run of Automatic."),
        )
        self.plot = PlotView(self, _PLOT_HEIGHT)
        self.distances, self.curves = np.zeros(0), list[Curve]()
        self._reading: Task | None = None
        self._drawing: Task | None = None
        self._finding: tuple[weakref.ref, Task] | None = None
        self._uncertainties: weakref.WeakKeyDictionary[Result, Any] = weakref.WeakKeyDictionary()
        self._timer = QTimer(self.native, singleShot=True, interval=_MILLISECONDS_OF_QUIET)
        self._timer.timeout.connect(self.run)
        self.add(form(self.image, self.follower.offer, row(self.line, self.line_button, label="Line")), self.band)
        self.add(self.plot, stretch=1)
        self.pin(self.status)
        self.listen(self.viewer.dims.events.point, self._refresh)
        self.line.changed.connect(self._on_line)
        self.image.changed.connect(self._refresh)
        self.band.changed.connect(self._refresh)
        self.follower.start()
        self.line.choose(next((each for each in reversed(self.line.choices) if each.metadata.get(MARK)), None))
        self._refresh()

    @property
    def busy(self) -> bool:
        return super().busy or self._timer.isActive()

    def take(self, source: Any) -> None:
        """Turn to a layer, and draw a line on it if there is none."""
        self.image.choose(source)
        if self.line.value is None:
            self.new_line()

    @notifying
    def new_line(self) -> None:
        """Draw a line across the view, in place of the one that was drawn before."""
        source = self.image.required()
        if self._drawing is not None:
            self._drawing.abandon()
        self._drawing = self.start_aside(at_once(warm_up_shapes), partial(self._draw_line, source))

    def _draw_line(self, source: Any, _: None) -> Iterator[None]:
        viewer, old = self.viewer, self.line.value
        line = line_across(viewer, source)
        try:
            yield
            insert_unselected(viewer, len(viewer.layers), line)
            yield
            yield from _revealing(viewer, line)
            select(viewer, [line])
            yield
        except GeneratorExit:  # The dock was closed, or another line was asked for.
            if line in viewer.layers:
                viewer.layers.remove(line)
            raise
        if line not in viewer.layers:
            return
        line.mode, line.selected_data = "direct", {0}  # This shows its ends' handles.
        line.refresh()
        self.line.choose(line)
        try:
            yield
        finally:
            if old in viewer.layers and old.metadata.get(MARK):
                viewer.layers.remove(old)

    def on_layers(self) -> None:
        self._watch([])  # So as not to hold on to one that was deleted.
        self._refresh()

    def _on_line(self) -> None:
        self.ignore(self._on_moved)
        if self.line.value is not None:
            self.listen(self.line.value.events.set_data, self._on_moved)
        self._refresh()

    def _on_moved(self, _: Any = None) -> None:
        self._refresh()

    def _watch(self, layers: list[Any]) -> None:
        """Follow layers whose data are replaced, as a preview's and a rerun's are."""
        self.ignore(self._on_refilled)
        for layer in layers:
            self.listen(layer.events.data, self._on_refilled)

    def _on_refilled(self, _: Any = None) -> None:
        self._refresh()

    def _refresh(self, _: Any = None) -> None:
        self._timer.start()

    def run(self) -> None:
        """Read the values along the line, and plot them."""
        if self._reading is not None:
            self._reading.abandon()
        try:
            source, line = self.image.required(), self.line.required("Press New line, or choose a Shapes layer.")
            layers = [source, *filter(_is_estimate, made_from(self.viewer, source))]
            self._watch([source, *made_from(self.viewer, source)])  # A preview's first picture is no estimate yet.
            crossed = [
                _Crossed(
                    each.name,
                    full_resolution(each),
                    ends_on(self.viewer, each, line),
                    result_of(each) if at else None,
                    bool(at) and is_restored(each),
                )
                for at, each in enumerate(layers)
            ]
        except ValueError as error:  # Nothing was pressed, so no notification.
            self.curves = []
            self.plot.plot(None)
            self.status.setText(str(error))
            return
        unit, span = length_unit(source), np.diff(crossed[0].ends, axis=0)[0]
        count = int(np.ceil(np.linalg.norm(span) - 1e-6)) + 1
        distances = np.linspace(0, np.linalg.norm(span * steps(source) if unit else span), count)
        known = dict(self._uncertainties) if self.band.value else {}
        self._reading = self.start_aside(
            at_once(partial(_curves, crossed, count, known)), partial(self._show, distances, unit or "pixels")
        )
        self._find_uncertainty([each.result for each in crossed if each.result is not None and each.banded])

    def _find_uncertainty(self, results: list[Result]) -> None:
        """Work on the first uncertainty that is lacking. That goes on while the line is moved."""
        lacking = [each for each in results if each not in self._uncertainties] if self.band.value else []
        if self._finding is not None and self._finding[0]() in lacking:
            return
        if self._finding is not None:
            self._finding[1].abandon()
        self._finding = None
        if lacking:
            task = self.start_aside(
                partial(_uncertainty, lacking[0]), partial(self._keep, lacking[0]), self._on_progress
            )
            self._finding = weakref.ref(lacking[0]), task

    def _on_progress(self, progress: Progress) -> None:
        self.status.setText(f"{progress.message}: {progress.fraction:.0%}…")

    def _keep(self, result: Result, uncertainty: Any) -> None:
        self._uncertainties[result], self._finding = uncertainty, None
        self._refresh()

    def _show(self, distances: np.ndarray, unit: str, curves: list[Curve]) -> None:
        self.distances, self.curves = distances, curves
        self.plot.setMinimumHeight(_PLOT_HEIGHT + _LEGEND_LINE * len(curves))
        self.plot.plot(
            partial(plots.line_profile, distances, unit, [each._replace(name=_cut(each.name)) for each in curves])
        )
        bare = [each.name for each in curves[1:] if each.uncertainty is None and self.band.value]
        if not np.isfinite(curves[0].values).any():
            self.status.setText("The line lies outside the image. Drag it there, or press New line.")
        elif len(curves) == 1:
            self.status.setText("This layer has no result here yet.")
        elif self._finding is None:
            self.status.setText(f"No uncertainty can be given for {', '.join(bare)}." if bare else "")


def _revealing(viewer: Any, shapes: Any) -> Iterator[None]:
    """Show a Shapes layer part by part, since each part compiles a shader when it is first drawn."""
    canvas = canvas_of(viewer)
    visual = None if canvas is None else canvas.layer_to_visual.get(shapes)
    parts = [part for part in getattr(visual and visual.node, "_subvisuals", ()) if part.visible]
    for part in parts:
        part.visible = False
    shapes.visible = True
    for part in parts:
        yield
        part.visible = True
    yield


def _is_estimate(layer: Any) -> bool:
    return result_of(layer) is not None and layer.metadata.get("role") == "restored"


def _cut(name: str) -> str:
    return name if len(name) <= _MOST_NAME else f"{name[: _MOST_NAME // 2]}…{name[-_MOST_NAME // 2 + 1 :]}"


def _uncertainty(result: Result, stop: threading.Event) -> Generator[Progress, None, Any]:
    return (yield from jobs.until(stop, with_uncertainty(result))).uncertainty


def _curves(crossed: list[_Crossed], count: int, uncertainties: dict[Result, Any]) -> list[Curve]:
    curves = []
    for name, data, ends, result, _ in crossed:
        values, uncertainty = along_line(data, ends, count), None if result is None else uncertainties.get(result)
        if result is None or np.isfinite(values).any():  # A result of another plane is left out.
            band = None if uncertainty is None else along_line(uncertainty, ends, count)
            curves.append(Curve(name, values, band, result is not None and result.settings.abel_axis is not None))
    return curves
