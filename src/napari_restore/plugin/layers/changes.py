"""Changes to the view that can be taken back, and changes of the selection that the user did not make."""

from copy import copy
from typing import Any

_selecting: list[Any] = []


class Changes:
    """Sets attributes of layers, the camera and the like, and remembers what they were."""

    def __init__(self) -> None:
        self._before: dict[tuple[int, str], tuple[Any, Any]] = {}

    def __bool__(self) -> bool:
        return bool(self._before)

    def keep(self, owner: Any, *names: str) -> None:
        """Remember attributes as they are now, unless they are remembered already."""
        for name in names:
            self._before.setdefault((id(owner), name), (owner, copy(getattr(owner, name))))

    def set(self, owner: Any, name: str, value: Any) -> None:
        """Change an attribute."""
        self.keep(owner, name)
        if getattr(owner, name) != value:  # Setting a layer's `visible` slices it again.
            setattr(owner, name, value)

    def forget(self, owner: Any) -> None:
        """Let go of something that has been deleted."""
        self._before = {key: entry for key, entry in self._before.items() if entry[0] is not owner}

    def undo(self) -> None:
        """Put everything back, last first."""
        before, self._before = self._before, {}
        for (_, name), (owner, value) in reversed(before.items()):
            if getattr(owner, name) != value:
                setattr(owner, name, value)


def select(viewer: Any, layers: list[Any]) -> None:
    """Select layers on the user's behalf."""
    _selecting.append(viewer)
    try:
        viewer.layers.selection = [layer for layer in layers if layer in viewer.layers]
    finally:
        _selecting.pop()


def is_selecting() -> bool:
    """Tell whether the selection is being changed by `select`, and so not by the user."""
    return bool(_selecting)


def selects_arrivals(viewer: Any) -> bool:
    """Tell whether napari is about to select the layer that is being added."""
    return bool(viewer.layers._activate_on_insert)


def insert_unselected(viewer: Any, index: int, layer: Any) -> None:
    """Add a layer and leave the selection alone. The user may be drawing in another, and selecting takes a while."""
    layers = viewer.layers
    # napari has no public switch for this.
    usual, layers._activate_on_insert = selects_arrivals(viewer), False
    try:
        layers.insert(index, layer)
    finally:
        layers._activate_on_insert = usual
