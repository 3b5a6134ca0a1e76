"""An axis of symmetry as a line that the user can move."""

from typing import Any

import numpy as np

from ...operators.abel import is_horizontal
from .names import free_name
from .regions import current_position, in_pixels
from .source import full_resolution, steps

_MARK = "symmetry axis of"


def line_of(viewer: Any, layer: Any) -> Any:
    """Return the shapes layer that holds a layer's axis, or None."""
    lines = [each for each in viewer.layers if each.metadata.get(_MARK) == layer.unique_id and len(each.data)]
    return lines[-1] if lines else None


def _frame(layer: Any, axes: str) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return the positions of Y and X among a layer's axes, the plane's middle, and its pixel size."""
    plane = [axes.index("Y"), axes.index("X")]
    return plane, (np.array(full_resolution(layer).shape)[plane] - 1) / 2, np.array(steps(layer))[plane]


def show_axis(viewer: Any, layer: Any, axes: str, axis: float, angle: float) -> Any:
    """Draw an axis on a layer, or move the line that is there."""
    plane, middle, size = _frame(layer, axes)
    along = int(is_horizontal(angle))
    direction = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) / size
    centre = np.where(np.arange(2) == along, middle, axis)
    ends = np.tile(np.array(current_position(viewer, layer), float), (2, 1))
    ends[:, plane] = centre + np.outer([-1, 1], direction * middle[along] / abs(direction[along]))
    scale = np.abs(layer.scale)[-2:]
    points = np.array([layer.data_to_world(end)[-2:] for end in ends]) / scale
    line = line_of(viewer, layer)
    if line is None:
        look = {"edge_color": "cyan", "edge_width": max(middle.max() / 150, 0.5), "units": layer.units[-2:]}
        line = viewer.add_shapes(
            [points],
            shape_type="line",
            name=free_name(viewer, f"{layer.name} axis"),
            scale=scale,
            metadata={_MARK: layer.unique_id},
            **look,
        )
        line.mode = "select"
    else:
        line.data = [(points, "line")]
    return line


def read_axis(viewer: Any, layer: Any, axes: str) -> tuple[float, float] | None:
    """Return the `abel_axis` and `abel_angle` of a layer's line, or None where it has none."""
    line = line_of(viewer, layer)
    if line is None:
        return None
    plane, middle, size = _frame(layer, axes)
    first, last = (in_pixels(viewer, layer, line, point)[plane] for point in line.data[-1][[0, -1]])
    if np.allclose(first, last):
        raise ValueError("The axis line has no length. Draw it again, or press Find axis.")
    angle = float((np.degrees(np.arctan2(*((last - first) * size)[::-1])) + 45) % 180 - 45)
    along = int(is_horizontal(angle))
    crossing = first + (last - first) * (middle[along] - first[along]) / (last - first)[along]
    return round(float(crossing[1 - along]), 2), round(angle, 2) + 0.0
