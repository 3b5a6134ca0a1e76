"""The controls for an Abel reconstruction, and the line that shows its axis."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, PushButton

from ...core.arrays import in_memory
from ...core.axes import Layout
from ...radiography import find_axis
from ..layers.axis_line import line_of, read_axis, show_axis
from ..layers.regions import current_plane, warm_up_shapes
from ..layers.source import full_resolution, steps
from .controls import row, tip
from .panel import Panel
from .worker import at_once


class AbelChoice:
    """`source` gives the layer and its axes, and `changed` is called when the line moves."""

    def __init__(self, panel: Panel, source: Callable[[], tuple[Any, str]], changed: Callable[[], None]) -> None:
        self._panel, self._source, self._changed = panel, source, changed
        self.enabled = CheckBox(
            name="abel",
            text="Central slice (Abel)",
            tooltip=tip(
                "The image is a projection of an object that is symmetric about an axis. Reconstruct its density."
            ),
        )
        self.find_button = PushButton(
            text="Find axis",
            enabled=False,
            tooltip=tip("Find the axis and draw it as a line, which you can then move."),
        )
        self.widget = row(self.enabled, self.find_button)
        self.enabled.changed.connect(self._on_toggle)
        self.find_button.clicked.connect(self._find)

    def _on_toggle(self) -> None:
        self.find_button.enabled = self.enabled.value
        self._changed()

    def _find(self) -> None:
        try:
            layer, axes = self._source()
        except ValueError as error:
            self._panel.fail(error)
            return
        data, plane = full_resolution(layer), current_plane(self._panel.viewer, layer, axes)
        spacing = steps(layer)[axes.index("Y")], steps(layer)[axes.index("X")]

        def find() -> tuple[float, float]:
            warm_up_shapes()
            pixels = in_memory(data[plane])
            layout = Layout(pixels.shape, axes)
            return find_axis(layout.as_szyx(pixels[next(layout.indices("CT"))]).mean(axis=(0, 1)), spacing=spacing)

        self._panel.start_aside(at_once(find), partial(self.show, layer, axes))

    def show(self, layer: Any, axes: str, axis: tuple[float, float]) -> None:
        """Draw an axis on a layer."""
        if layer in self._panel.viewer.layers:
            self._panel.ignore(self._on_moved)
            self._panel.listen(show_axis(self._panel.viewer, layer, axes, *axis).events.data, self._on_moved)
            self._changed()

    def _on_moved(self, _: Any = None) -> None:
        self._changed()

    def values(self, layer: Any, axes: str) -> dict[str, Any]:
        """Return a layer's settings: its line's position, or automatic where there is no line."""
        if not self.enabled.value:
            return {}
        drawn = read_axis(self._panel.viewer, layer, axes)
        return {"abel_axis": "auto"} if drawn is None else {"abel_axis": drawn[0], "abel_angle": drawn[1]}

    def use(self, values: Mapping[str, Any]) -> None:
        """Show a recipe's axis."""
        axis = values.get("abel_axis")
        self.enabled.value = axis is not None
        if axis == "auto" and (line := line_of(self._panel.viewer, self._source()[0])) is not None:
            self._panel.viewer.layers.remove(line)
        elif axis not in (None, "auto"):
            self.show(*self._source(), (axis, values.get("abel_angle") or 0.0))
