"""napari layers to arrays and settings, and results back to layers. Nothing here needs Qt."""

from .console import restore_layer

__all__ = ["restore_layer"]
