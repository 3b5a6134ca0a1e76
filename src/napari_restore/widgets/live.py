"""One layer that shows an estimate as it changes."""

from typing import Any

from ..layers.results import density_limits, look_of
from .jobs import Picture


class LiveLayer:
    """A layer that is made when it is first needed, reused, and never offered as an input."""

    def __init__(self, viewer: Any, suffix: str) -> None:
        self._viewer, self._suffix = viewer, suffix
        self.layer: Any = None
        self._source_id: Any = None

    def show(
        self, source: Any, picture: Picture, own_units: bool = False, metadata: dict[str, Any] | None = None
    ) -> None:
        """Show a picture on its source. With `own_units`, its values are not comparable with the source's."""
        if source not in self._viewer.layers:
            return
        look = look_of(source, picture.region)
        if own_units:
            look["contrast_limits"] = density_limits(picture.image)
        metadata = {**(metadata or {}), "transient": True}
        if self.layer in self._viewer.layers and self._source_id == source.unique_id:
            self.layer.data, self.layer.translate, self.layer.metadata = (
                picture.image,
                look["translate"],
                metadata,
            )
            self.layer.contrast_limits = look["contrast_limits"]
            return
        self.remove()
        selected = list(self._viewer.layers.selection)
        self.layer = self._viewer.add_image(
            picture.image, name=f"{source.name} {self._suffix}", metadata=metadata, **look
        )
        self._source_id = source.unique_id
        self._viewer.layers.selection = selected  # The user may be drawing in another layer.

    def remove(self) -> None:
        """Take the layer out of the viewer."""
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
