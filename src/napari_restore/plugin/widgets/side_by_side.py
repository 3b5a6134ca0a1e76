"""Layers in napari's grid with one contrast, and the way back."""

from collections.abc import Sequence
from typing import Any

from napari.experimental import link_layers, unlink_layers

from ..layers.changes import Changes, select

_LINKED = "contrast_limits", "gamma"


def camera_of(viewer: Any) -> Any:
    """Return a viewer's camera, wherever this version of napari keeps it."""
    return (viewer.scene if hasattr(viewer, "scene") else viewer).camera


class SideBySide:
    """The view as it was, and the grid that takes its place."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._changes, self._camera = viewer, Changes(), Changes()
        self._linked: list[Any] = []
        self._selected: list[Any] = []

    @property
    def changed(self) -> bool:
        """Whether there is a view to go back to."""
        return bool(self._camera)

    def remember(self) -> None:
        """Note the view, unless an earlier one is still to be gone back to."""
        if not self.changed:
            self._selected = list(self._viewer.layers.selection)
        self._camera.keep(camera_of(self._viewer), "center", "zoom", "angles")
        for layer in self._viewer.layers:
            self._changes.keep(layer, "visible")

    def show(self, layers: Sequence[Any]) -> None:
        """Show only some layers, each in a cell with its name."""
        viewer, changes = self._viewer, self._changes
        self._unlink()
        for layer in viewer.layers:
            changes.set(layer, "visible", layer in layers)
        # A deconvolution's peaks would burn out under its source's limits.
        limits = [min(each.contrast_limits[0] for each in layers), max(each.contrast_limits[1] for each in layers)]
        for layer in layers:
            changes.keep(layer, "gamma", "contrast_limits", "contrast_limits_range")
            changes.set(layer, "contrast_limits", limits)
            if hasattr(layer, "name_overlay"):
                changes.set(layer.name_overlay, "visible", True)
        if len(layers) > 1:
            self._linked = list(layers)
            link_layers(layers, _LINKED)
        changes.set(getattr(viewer, "canvas", viewer).grid, "enabled", True)
        viewer.reset_view()

    def forget_deleted(self, layer: Any) -> None:
        """Let go of a layer that has been deleted."""
        if layer in self._linked:
            unlink_layers([layer], _LINKED)
        self._linked, self._selected = (
            [each for each in kept if each is not layer] for kept in (self._linked, self._selected)
        )
        self._changes.forget(layer)

    def _unlink(self) -> None:
        if self._linked:
            unlink_layers(self._linked, _LINKED)
        self._linked = []

    def go_back(self, added: Sequence[Any]) -> None:
        """Put the view back, with the layers that were `added` since then hidden."""
        self._unlink()
        self._changes.undo()
        for layer in added:
            layer.visible = False
        self._camera.undo()
        select(self._viewer, self._selected)
        self._selected = []
