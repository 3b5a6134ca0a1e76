"""A line that the user can move, and what it crosses of a layer."""

from typing import Any

import numpy as np

from .names import free_name
from .regions import current_position, in_pixels
from .source import full_resolution

MARK = "profile line"
_REACH = 0.4  # Of the view's width on either side of its middle, so that both ends can be grabbed.


def line_across(viewer: Any, layer: Any) -> Any:
    """Return a hidden shapes layer with a line across the part of a layer that is in view."""
    from napari.layers import Shapes

    corners = np.array(layer.corner_pixels, float)
    corners *= layer.downsample_factors[layer.data_level] if layer.multiscale else 1
    if np.ptp(corners[:, -2:], axis=0).min() < 2:
        corners = np.array([[0] * layer.ndim, full_resolution(layer).shape[: layer.ndim]], float)
    middle, width = corners.mean(axis=0), np.ptp(corners[:, -1])
    ends = np.tile(np.array(current_position(viewer, layer), float), (2, 1))
    ends[:, -2:] = np.round([[middle[-2], middle[-1] + side * _REACH * width] for side in (-1, 1)])
    scale = np.abs(layer.scale)[-2:]
    return Shapes(
        [np.array([layer.data_to_world(end)[-2:] for end in ends]) / scale],
        shape_type="line",
        name=free_name(viewer, "profile line"),
        scale=scale,
        units=layer.units[-2:],
        edge_color="yellow",
        edge_width=max(width / 200, 0.3),
        metadata={MARK: True},
        visible=False,
    )


def ends_on(viewer: Any, layer: Any, shapes: Any) -> np.ndarray:
    """Return the ends of a shapes layer's last line in an image layer's pixels, within the plane in view."""
    lines = [data for data, kind in zip(shapes.data, shapes.shape_type, strict=True) if kind == "line"]
    if not lines:
        raise ValueError(f"The layer {shapes.name!r} holds no line. Draw one in it, or press New line.")
    ends = np.array([in_pixels(viewer, layer, shapes, point) for point in lines[-1]])
    if np.allclose(*ends):
        raise ValueError("The line has no length. Drag one of its ends.")
    return np.where(np.isclose(*ends) & (np.arange(layer.ndim) < layer.ndim - 2), np.round(ends), ends)
