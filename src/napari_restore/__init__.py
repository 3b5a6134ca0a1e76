"""Restore images whose noise is mixed and unknown.

Names load on first use, so that importing the package costs napari's start nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files.recipe import load_recipe, save_recipe
    from .pipeline.api import restore
    from .pipeline.restoration import Restoration
    from .plugin.layers import restore_layer
    from .result import RestoreWarning, Result
    from .settings import Settings

__all__ = [
    "Restoration",
    "RestoreWarning",
    "Result",
    "Settings",
    "load_recipe",
    "restore",
    "restore_layer",
    "save_recipe",
]

_HOMES = {
    "Restoration": "pipeline.restoration",
    "RestoreWarning": "result",
    "Result": "result",
    "Settings": "settings",
    "load_recipe": "files.recipe",
    "restore": "pipeline.api",
    "restore_layer": "plugin.layers",
    "save_recipe": "files.recipe",
}
_PUBLIC_MODULES = (
    "diagnostics",
    "files",
    "metrics",
    "models",
    "noise",
    "operators",
    "priors",
    "psf",
    "radiography",
    "simulate",
    "solver",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _PUBLIC_MODULES:
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-restore")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES, "__version__"])
