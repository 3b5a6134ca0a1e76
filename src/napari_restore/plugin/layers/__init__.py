"""napari layers to arrays, settings and files, and back. Nothing here needs Qt."""

import sys

from .console import restore_layer

__all__ = ["restore_layer"]


def _register_plugin() -> None:
    """Give a script's ViewerModel the reader and the writer. napari looks for plugins only when it opens a window."""
    from npe2 import PluginManager

    if "napari-restore" not in PluginManager.instance():
        PluginManager.instance().register("napari-restore")


if "napari" in sys.modules:
    _register_plugin()
