"""The part of a layer that the user is looking at, or has drawn."""

from typing import Any

import numpy as np

from .source import Region, full_resolution

# A preview is for judging detail, so a view that is zoomed far out shows only its middle.
_MOST_PREVIEW_SIDE, _MOST_SLAB_SIDE, _SLAB_REACH = 1024, 256, 6


def current_position(viewer: Any, layer: Any) -> list[int]:
    """Return the index of the layer's pixel at the viewer's sliders."""
    shape = np.array(full_resolution(layer).shape[: layer.ndim])
    return np.clip(np.round(layer.world_to_data(viewer.dims.point)), 0, shape - 1).astype(int).tolist()


def current_plane(viewer: Any, layer: Any, axes: str) -> Region:
    """Return the plane, or the volume, that the sliders are on."""
    lengths = full_resolution(layer).shape
    return tuple(
        slice(at, at + 1) if letter in "TC" else slice(0, length)
        for at, letter, length in zip(current_position(viewer, layer), axes, lengths, strict=False)
    )


def preview_region(viewer: Any, layer: Any, axes: str, shapes: Any = None, deep: bool = False) -> Region:
    """Return the current plane within the view, or within the last shape drawn.

    With `deep`, for a 3-D blur, some planes on either side come with it.
    """
    lengths = full_resolution(layer).shape
    if shapes is not None:
        if not len(shapes.data):
            raise ValueError(f"The layer {shapes.name!r} is empty. Draw a rectangle in it, or choose 'visible part'.")
        corners = np.array([in_pixels(viewer, layer, shapes, point) for point in shapes.data[-1]]) + 0.5
    else:
        corners = np.array(layer.corner_pixels, float) + np.array([[0], [1]])
        corners *= layer.downsample_factors[layer.data_level] if layer.multiscale else 1
    region = []
    for axis, (at, letter) in enumerate(zip(current_position(viewer, layer), axes, strict=False)):
        start, stop = at, at + 1
        if letter in "YX":
            start, stop = (int(np.clip(round(end(corners[:, axis])), 0, lengths[axis])) for end in (np.min, np.max))
            if stop - start < 2 and shapes is not None:
                raise ValueError("The drawn shape lies outside the image. Draw it over the image.")
            start, stop = (0, lengths[axis]) if stop - start < 2 else (start, stop)
            trim = max(stop - start - (_MOST_SLAB_SIDE if deep else _MOST_PREVIEW_SIDE), 0) // 2
            start, stop = start + trim, stop - trim
        elif letter == "Z" and deep:
            start, stop = max(at - _SLAB_REACH, 0), min(at + _SLAB_REACH + 1, lengths[axis])
        region.append(slice(start, stop))
    return tuple(region)


def warm_up_shapes() -> None:
    """Have napari compile what its first Shapes layer needs. That takes seconds, so call this in a worker."""
    from napari.layers import Shapes

    Shapes([[[0, 0], [1, 1]]], shape_type="line", name="line")


def in_pixels(viewer: Any, layer: Any, shapes: Any, point: Any) -> np.ndarray:
    """Return a point of a shapes layer in an image layer's pixels."""
    world, drawn = np.array(viewer.dims.point, float), np.asarray(shapes.data_to_world(point))
    world[-len(drawn) :] = drawn
    return np.asarray(layer.world_to_data(world))
