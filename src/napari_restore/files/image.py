"""An image with what its file says of it, and the limits on what a file may claim."""

from dataclasses import dataclass, field
from importlib import import_module
from math import prod
from typing import Any

import numpy as np

MOST_PIXELS = 2**42
# A small file that unpacks to more than this many times its size is damaged or malicious.
_MOST_COMPRESSION, _ALWAYS_ALLOWED = 5000, 2**28

# Each unit's name in OME-TIFF, its name in OME-Zarr, and its length in µm.
UNITS = {
    "nm": ("nanometer", 1e-3),
    "µm": ("micrometer", 1.0),
    "mm": ("millimeter", 1e3),
    "cm": ("centimeter", 1e4),
    "m": ("meter", 1e6),
    "in": ("inch", 25400.0),
}
_SPELLINGS = {"um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "microns": "µm"}


@dataclass(frozen=True, eq=False)
class ImageFile:
    """An image and its metadata.

    Attributes
    ----------
    data : array
        A NumPy array, or one that is read on demand.
    axes : str or None
        A letter for each axis, where the file names them.
    sizes : dict of float
        The step along each of T, Z, Y and X that the file gives. T's is in seconds.
    unit : str or None
        The unit of the spatial steps.
    origin : dict of float
        The position of the first pixel, where the file gives one.
    """

    data: Any
    axes: str | None = None
    sizes: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    origin: dict[str, float] = field(default_factory=dict)

    def spacing(self, axes: str) -> tuple[float, ...] | None:
        """Return the pixel size along the spatial ones of some axes, or None where it is not known."""
        if "X" not in self.sizes:
            return None
        return tuple(self.sizes.get(letter, self.sizes["X"]) for letter in axes if letter in "ZYX")


def unit_named(name: object) -> str | None:
    """Return the symbol of a unit of length in any usual spelling, or None."""
    text = str(name).strip().lower().replace("metre", "meter")
    by_name = {long: symbol for symbol, (long, _) in UNITS.items()}
    return text if text in UNITS else _SPELLINGS.get(text) or by_name.get(text)


def check_claim(shape: tuple[int, ...], dtype: Any, file_size: int | None, compressed: bool = True) -> None:
    """Refuse a header that claims more than its file can hold."""
    pixels = prod(map(int, shape))
    claimed = pixels * np.dtype(dtype).itemsize / (8 if np.dtype(dtype) == bool else 1)
    most = (
        np.inf
        if file_size is None
        else max(_MOST_COMPRESSION * file_size, _ALWAYS_ALLOWED)
        if compressed
        else 2 * file_size
    )
    if pixels > MOST_PIXELS or claimed > most:
        held = "" if file_size is None else f" in a file of {file_size:,} bytes"
        raise ValueError(
            f"Its header claims {' × '.join(map(str, shape))} pixels ({claimed / 2**30:,.3g} GiB){held}. "
            "It is truncated or damaged: copy or export it again."
        )


def extra(module: str, name: str) -> Any:
    """Import a module that one of the package's extras brings."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ValueError(f"This needs the package {module}. Install napari-restore with its [{name}] extra.") from error
