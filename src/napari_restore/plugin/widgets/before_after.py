"""Setting results against their sources: side by side under a curtain, or in turn."""

from collections.abc import Sequence
from typing import Any

from ..layers.changes import Changes
from ..layers.runs import made_from, mixes, source_of
from .curtain import Curtain, badge, canvas_of

CURTAIN, BEFORE = "curtain", "before"


class BeforeAfter:
    """What a viewer shows of some results: a `mode` of CURTAIN, BEFORE, or None for the view as the user left it."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._changes = viewer, Changes()
        self.mode: str | None = None
        self.layers: list[Any] = []
        self._curtain: Curtain | None = None
        self._badge: Any = None

    def show(self, mode: str, results: Sequence[Any]) -> None:
        """Show the sources of some results: left of a curtain, or in their place."""
        viewer, canvas = self._viewer, canvas_of(self._viewer)
        pairs = [(source_of(viewer, result), result) for result in results]
        if any(source is None for source, _ in pairs):
            raise ValueError("The layer that this result was made from has been deleted, so there is no 'before'.")
        if mode == CURTAIN and (canvas is None or getattr(viewer, "canvas", viewer).grid.enabled):
            raise ValueError("The curtain needs the layers on one canvas. Turn napari's grid off.")
        self.close(keep_curtain=mode == CURTAIN)
        self.mode, self.layers = mode, [layer for pair in pairs for layer in pair]
        for source, result in pairs:
            for other in made_from(viewer, source):
                self._changes.set(other, "visible", other is result and mode == CURTAIN)
            self._changes.set(source, "visible", True)
            if result.metadata.get("keeps_values"):  # One grey then stands for one value on both sides.
                self._changes.keep(source, "contrast_limits", "contrast_limits_range")
                self._changes.set(source, "contrast_limits", list(result.contrast_limits))
        if mode == CURTAIN:
            self._curtain = self._curtain or Curtain(canvas)
            # A result that covers its source may cover only a part of it.
            self._curtain.divide([source for source, result in pairs if mixes(result)], results)
        elif canvas is not None:
            self._badge = badge("before", canvas.native)

    def close(self, keep_curtain: bool = False) -> None:
        """Put the view back as it was."""
        if self._curtain is not None and not keep_curtain:
            self._curtain.remove()
            self._curtain = None
        if self._badge is not None:
            self._badge.hide()
            self._badge.deleteLater()
        self._changes.undo()
        self.mode, self.layers, self._badge = None, [], None
