"""Micro-Manager's NDTiff: TIFFs, and an index that says where each plane lies in them and along which axes."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from ..calibration import along, calibrated, even_step, timed
from ..image import Channel, ImageFile, noted
from ..naming import listed
from ..on_disk import Window, from_bytes, from_planes, shape_of
from ..refusals import TRUNCATED, Refusal, check_claim
from ..values import squeezed

INDEX = "NDTiff.index"
_AXES = ("time", "channel", "z")
_PIXEL_TYPES = {0: ("u1", ()), 2: ("u1", (3,))}  # The others are grey, in 16 bits.


class _Plane(NamedTuple):
    """A plane's place on each axis, its file, its pixels, and the offset and the length of its metadata."""

    place: dict[str, Any]
    path: Path
    data: Any
    metadata: tuple[int, int]


def read(path: Path) -> list[ImageFile]:
    """Return an image for each stage position or tile that was acquired."""
    entries = [*tifffile.read_ndtiff_index(path.with_name(INDEX))]
    files = {name: path.with_name(Path(name).name) for name in {entry[1] for entry in entries}}
    if missing := sorted(each.name for each in files.values() if not each.exists()):
        raise Refusal(f"Its planes are in files that are missing: {listed(missing)}. Put them beside it.")
    sizes, fields = {name: each.stat().st_size for name, each in files.items()}, defaultdict(list)
    for place, name, offset, width, height, kind, _, start, length, _ in entries:
        dtype, samples = _PIXEL_TYPES.get(kind, ("<u2", ()))
        data = from_bytes(files[name], offset, (height, width, *samples), dtype)
        if max(offset + prod(data.shape) * data.dtype.itemsize, start + length) > sizes[name]:
            raise Refusal(TRUNCATED)
        field = " ".join(f"{axis} {at}" for axis, at in sorted(place.items()) if axis not in _AXES)
        fields[field, data.shape].append(_Plane(place, files[name], data, (start, length)))
    parts = (*sorted(files.values()), path.with_name(INDEX))
    return [replace(_image(planes), name=name, parts=parts) for (name, _), planes in fields.items()]


def _image(planes: list[_Plane]) -> ImageFile:
    by_place = {tuple(plane.place.get(axis, 0) for axis in _AXES): plane for plane in planes}
    # Names keep the order in which they were acquired.
    values = [[*dict.fromkeys(each)] for each in zip(*by_place, strict=True)]
    times, channels, depths = values = [
        sorted(each) if all(isinstance(at, int) for at in each) else each for each in values
    ]
    first, lengths = planes[0].data, [*map(len, values)]
    check_claim((*lengths, *first.shape), first.dtype, None)
    ordered = [by_place.get((time, channel, z)) for time in times for channel in channels for z in depths]
    data = from_planes(
        lengths, first.shape, first.dtype, partial(_read_plane, [each and each.data for each in ordered])
    )
    looks = tuple(Channel(each if isinstance(each, str) else "") for each in channels)
    image = squeezed(ImageFile(data, "TCZYXS"[: data.ndim], channels=looks))
    if missing := len(ordered) - len(by_place):
        image = noted(image, f"{missing} plane(s) were not acquired, and were read as zeros.")
    # A channel may be taken at one depth only, or at every other time.
    stacks = ([by_place.get((times[0], channel, z)) for z in depths] for channel in channels)
    stack = [*map(_metadata, next(filter(all, stacks), []))]
    series = ([by_place.get((time, channel, depths[0])) for time in times] for channel in channels)
    stamps = [_metadata(each).get("ElapsedTime-ms", np.nan) for each in next(filter(all, series), [])]
    own = stack[0] if stack else _metadata(planes[0])
    steps = dict.fromkeys("YX", (own.get("PixelSizeUm", own.get("PixelSize_um")), "µm"))
    depth = even_step([each.get("ZPosition_um_Intended", each.get("ZPositionUm", 0)) for each in stack])
    corner = {a: (own.get(f"{a}Position_um_Intended", own.get(f"{a}PositionUm")), "µm") for a in "ZYX"}
    image = replace(image, descending=(depth or 0) < 0)
    return timed(calibrated(image, along(image, steps | {"Z": (depth, "µm")}), corner), np.array(stamps, float) / 1000)


def _metadata(plane: Any) -> dict[str, Any]:
    with plane.path.open("rb") as file:
        file.seek(plane.metadata[0])
        return json.loads(file.read(plane.metadata[1]).rstrip(b"\0").decode("utf-8", "replace") or "{}")


def _read_plane(planes: list[Any], number: int, window: Window) -> NDArray:
    return np.zeros(shape_of(window)) if planes[number] is None else planes[number][window]
