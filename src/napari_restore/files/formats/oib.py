"""Olympus FluoView's OIB, and its OIF with a folder beside it, through oiffile."""

from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...psf.microscope import joined
from ..calibration import along, calibrated
from ..image import Channel, ImageFile, completed, noted
from ..on_disk import Handle, Window, from_planes, shape_of
from ..optics import from_fluoview
from ..refusals import extra
from ..values import squeezed

_LETTERS = {"C": "C", "L": "C", "Z": "Z", "T": "T"}  # L is a scan over wavelengths.


def _open(path: Path) -> Any:
    return extra("oiffile", "oib").OifFile(path)


def read(path: Path) -> list[ImageFile]:
    """Return the image, and any reference image that was taken with it."""
    handle = Handle(_open, path)
    with handle.opened() as file:
        return [_image(handle, file, series) for series in file.series]


def _image(handle: Handle, file: Any, series: Any) -> ImageFile:
    names, first = dict(zip(map(tuple, series.indices), series, strict=True)), file.asarray(series[0])
    ordered = [names.get(place) for place in np.ndindex(*series.shape)]
    data = from_planes(series.shape, first.shape, first.dtype, partial(_read_plane, handle, ordered))
    letters = [_LETTERS.get(letter, "") for letter in series.axes]
    image = squeezed(ImageFile(data, completed([*letters, *"YXS"[: first.ndim]], data.shape)))
    if missing := prod(series.shape) - len(names):
        image = noted(image, f"{missing} plane(s) were not acquired, and were read as zeros.")
    plane = _properties(file, series[0])
    pixel = plane.get("Image Parameters") or file.mainfile.get("Reference Image Parameter", {})
    steps = {
        a: (pixel.get(f"{side}ConvertValue"), pixel.get(f"{side}Unit")) for a, side in (("X", "Width"), ("Y", "Height"))
    }
    for section, axis in file.mainfile.items():
        if section.endswith("Parameters Common") and axis.get("AxisCode") in ("Z", "T") and axis["MaxSize"] > 1:
            step = (axis["EndPosition"] - axis["StartPosition"]) / (axis["MaxSize"] - 1)
            steps[axis["AxisCode"]] = (step, axis.get("PixUnit") or axis.get("UnitName"))
    count = series.shape[series.axes.index("C")] if "C" in series.axes else 1
    settings = [file.mainfile.get(f"Channel {number + 1} Parameters", {}) for number in range(count)]
    acquisition = plane.get("Acquisition Parameters Common", {})
    image = replace(
        image,
        channels=tuple(Channel(_name(each)) for each in settings),
        optics=joined([from_fluoview(each, acquisition) for each in settings]),
        descending="Z" in steps and steps["Z"][0] < 0,
    )
    return calibrated(image, along(image, steps))


def _name(channel: dict[str, Any]) -> str:
    dye = str(channel.get("DyeName") or "")
    return dye if dye not in ("", "None", "(null)") else str(channel.get("CH Name", ""))


def _properties(file: Any, name: str) -> dict[str, Any]:
    """Return the settings that are stored beside a plane."""
    name = f"{name.removesuffix('.tif')}.pty"
    try:
        return extra("oiffile", "oib").SettingsFile(file.open_file(name), name)
    except FileNotFoundError:
        return {}


def _read_plane(handle: Handle, names: list[str | None], number: int, window: Window) -> NDArray:
    if names[number] is None:
        return np.zeros(shape_of(window))
    with handle.opened() as file:
        return file.asarray(names[number])[window]
