"""Imaris, from version 5.5 on, which is HDF5."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...psf.microscope import joined
from ..calibration import along, calibrated, timed
from ..image import Channel, ImageFile, hex_colour
from ..on_disk import Handle, OnDisk, Window, from_planes
from ..optics import from_imaris
from ..refusals import Refusal, check_claim
from ..values import squeezed
from .hdf5 import open_file, sources


def read(path: Path) -> list[ImageFile]:
    """Return the image with its pyramid."""
    handle = Handle(open_file, path)
    with handle.opened() as file:
        if "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data" not in file:
            raise Refusal("It is HDF5, but holds no Imaris image. Give it the ending .h5.")
        parts = sources(file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"])
        data, *levels = (_level(handle, file, number) for number in range(_count(file["DataSet"], "ResolutionLevel")))
        entries, clock = (_entries(file.get(f"DataSetInfo/{name}")) for name in ("Image", "TimeInfo"))
        channels = [_entries(file.get(f"DataSetInfo/Channel {number}")) for number in range(data.shape[1])]
    image = replace(
        squeezed(ImageFile(data, "TCZYX", levels=tuple(levels), parts=parts)),
        channels=tuple(map(_channel, channels)),
        optics=joined([from_imaris(entries | each) for each in channels]),
    )
    steps, corner, unit = {}, {}, entries.get("Unit") or "µm"
    for number, letter in enumerate("XYZ"):
        if entries.get(f"ExtMax{number}"):  # The extent runs from the first voxel's outer edge to the last's.
            low, high = (float(entries.get(f"Ext{end}{number}") or 0) for end in ("Min", "Max"))
            step = float(f"{(high - low) / data.shape[-1 - number]:.9g}")
            steps[letter], corner[letter] = (step, unit), (low + step / 2, unit)
    image = calibrated(image, along(image, steps), along(image, corner))
    return [timed(image, _seconds([clock.get(f"TimePoint{number + 1}", "") for number in range(data.shape[0])]))]


def _entries(group: Any) -> dict[str, str]:
    """Return a group's attributes, each of which is stored as an array of letters."""
    found = {}
    for name, value in {}.items() if group is None else group.attrs.items():
        letters = [each if isinstance(each, bytes) else str(each).encode() for each in np.ravel(value).tolist()]
        try:
            found[name] = b"".join(letters).decode().strip()
        except UnicodeDecodeError:
            found[name] = b"".join(letters).decode("latin-1").strip()
    return found


def _count(group: Any, word: str) -> int:
    return sum(name.startswith(f"{word} ") for name in group)


def _level(handle: Handle, file: Any, number: int) -> OnDisk:
    level = file[f"DataSet/ResolutionLevel {number}"]
    first = level["TimePoint 0/Channel 0"]
    times, channels, sizes = _count(level, "TimePoint"), _count(level["TimePoint 0"], "Channel"), _entries(first)
    # The arrays are padded to whole chunks.
    shape = [int(sizes.get(f"ImageSize{a}", padded)) for a, padded in zip("ZYX", first["Data"].shape, strict=True)]
    check_claim((times, channels, *shape), first["Data"].dtype, None)
    return from_planes(
        (times, channels), shape, first["Data"].dtype, partial(_read_volume, handle, level.name, channels)
    )


def _read_volume(handle: Handle, level: str, channels: int, number: int, window: Window) -> NDArray:
    with handle.opened() as file:
        return file[f"{level}/TimePoint {number // channels}/Channel {number % channels}/Data"][window]


def _channel(entries: dict[str, str]) -> Channel:
    name, colour = entries.get("Name", ""), [255 * float(part) for part in entries.get("Color", "").split()]
    return Channel("" if name == "(name not specified)" else name, hex_colour(*colour) if len(colour) == 3 else None)


def _seconds(stamps: list[str]) -> list[float]:
    try:
        times = [*map(datetime.fromisoformat, stamps)]
    except ValueError:
        return []
    return [(each - times[0]).total_seconds() for each in times]
