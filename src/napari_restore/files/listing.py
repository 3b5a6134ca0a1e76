"""Which entries of a folder are images to read."""

from collections.abc import Collection
from pathlib import Path

from .formats import bare_name, format_of
from .naming import listed, natural_order

ROLES = ("restored", "residual", "weights", "uncertainty", "pattern")
# What lies beside images and is plainly none, so that passing it over needs no word.
_NOT_IMAGES = (
    ".json",
    ".xml",
    ".ome",
    ".yaml",
    ".yml",
    ".md",
    ".log",
    ".ini",
    ".py",
    ".pdf",
    ".db",
    "dicomdir",
    "ndtiff.index",
    ".oif.files",
)


def is_folder(path: Path) -> bool:
    """Tell a folder of files from an image that is stored as a folder."""
    return path.is_dir() and format_of(path) is None


def list_folder(folder: Path, without: Collection[Path] = (), or_results: bool = False) -> tuple[list[Path], list[str]]:
    """Return a folder's images, and a note on what else may be one.

    Hidden files, earlier results and the resolved paths of `without` are passed over. With `or_results`, a folder that
    holds nothing but results gives the restored images.
    """
    images, restored, unknown = [], [], []
    for path in natural_order(folder.iterdir()):
        if path.name.startswith(".") or path.name.lower().endswith(_NOT_IMAGES) or path.resolve() in without:
            continue
        if format_of(path) is None:
            unknown.append(path.name + "/" * path.is_dir())
        elif not (role := _role(path)):
            images.append(path)
        elif role == "restored" and or_results:
            restored.append(path)
    note = f"Passed over, as folders or as files of no known format: {listed(unknown)}."
    return images or restored, [note] if unknown else []


def _role(path: Path) -> str:
    """Return which of a result's arrays a file holds, or an empty string where it is no result."""
    stem, _, role = bare_name(path).rpartition("_")
    return role if role in ROLES and path.with_name(f"{stem}_noise.json").exists() else ""
