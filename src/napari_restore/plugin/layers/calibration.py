"""The calibration in a file that another reader opened without it."""

from pathlib import Path
from typing import Any, NamedTuple

from ...core.axes import resolve_axes
from ...files.formats import format_of
from ...files.image import ImageFile
from ...files.reading import read_images
from ...units import is_length, is_time
from .optics import READ
from .reader import placement_of


class Recorded(NamedTuple):
    """What a file records, in words, as the attributes of a layer, and as its optics."""

    words: str
    attributes: dict[str, Any]
    optics: dict[str, Any]


def uncalibrated_file(layer: Any) -> Path | None:
    """Return the file of a layer that has no calibration, where another reader opened it and this one could have."""
    source = layer.source
    if not source.path or source.reader_plugin == "napari-restore" or any(size != 1 for size in layer.scale):
        return None
    if any(is_length(unit) or is_time(unit) for unit in layer.units):
        return None
    path = Path(source.path)
    return path if getattr(format_of(path), "name", "Text") not in ("Text", "NumPy") else None


def recorded_in(path: Path, shape: tuple[int, ...], rgb: bool) -> Recorded | None:
    """Return a file's calibration for a layer's data of some shape, or None where it has none that fits."""
    try:
        images = read_images(path, lazy=True)
    except (ValueError, OSError):  # The user did not ask for this file to be read.
        return None
    for image in images:
        if (image.sizes.keys() & set("ZYXT")) and (axes := _axes(image, shape, rgb)):
            attributes = placement_of(image, axes)
            for axis, letter in enumerate(axes):
                if letter == "?":
                    attributes["axis_labels"][axis] = str(axis - len(axes))
            steps = [_step(image, letter) for letter in "XZT" if letter in axes and letter in image.sizes]
            if steps:
                bar = " Open it with Restore's reader to leave out its data bar." * bool(image.data_bar)
                words = f"The layer's file records {' and '.join(steps)}, which it lacks.{bar}"
                return Recorded(words, attributes, {} if "?" in axes else image.optics)
    return None


def _axes(image: ImageFile, shape: tuple[int, ...], rgb: bool) -> str | None:
    """Return the letters of a layer's axes, with "?" for those that the other reader arranged in its own way."""
    own = resolve_axes(tuple(image.data.shape), image.axes)
    lengths, shown = tuple(image.data.shape), len(shape) - rgb
    if lengths == shape:
        return own[:shown].replace("S", "C")
    plane = tuple(lengths[own.index(letter)] for letter in "YX")
    return "YX".rjust(shown, "?") if shape[shown - 2 : shown] == plane else None


def _step(image: ImageFile, letter: str) -> str:
    name = {"X": "pixels", "Z": "a Z step", "T": "a time step"}[letter]
    return f"{name} of {image.sizes[letter]:.4g} {(image.time_unit if letter == 'T' else image.unit) or ''}".strip()


def apply(recorded: Recorded, layer: Any) -> None:
    """Give a layer what its file records."""
    if recorded.optics:
        layer.metadata = {READ: recorded.optics, **layer.metadata}
    for name, value in recorded.attributes.items():
        setattr(layer, name, value)
