"""Nikon ND2, through the nd2 package."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration import calibrated, timed
from ..image import Channel, ImageFile, noted
from ..on_disk import Handle, Window, from_planes
from ..optics import from_nd2
from ..refusals import check_claim, extra
from ..values import place_name, split

_MOST_TIMED = 1000  # Each timestamp is read with all of its frame's metadata.


def _open(path: Path) -> Any:
    return extra("nd2", "nd2").ND2File(path)


def read(path: Path) -> list[ImageFile]:
    """Return the image at each stage position."""
    handle = Handle(_open, path)
    with handle.opened() as file:
        loops = {label: length for label, length in file.sizes.items() if label not in "CYXS"}
        frame = tuple(length for label, length in file.sizes.items() if label in "CYXS")
        check_claim(file.shape, file.dtype, None)
        data = from_planes([*loops.values()], frame, file.dtype, partial(_read_frame, handle, frame))
        labels = [*loops, *(label for label in file.sizes if label in "CYXS")]
        axes = "".join(label for label in labels if label in "TCZYXS")
        numbers = np.arange(np.prod([*loops.values()], dtype=int)).reshape([*loops.values()])
        missing = numbers.size - file.attributes.sequenceCount
        images = []
        for place, pixels in split(data, labels, [label for label in loops if label not in "TZ"]):
            # The first frame of each time point.
            frames = np.ravel(numbers[tuple(slice(None) if label == "T" else place.get(label, 0) for label in loops)])
            images.append(_described(ImageFile(pixels, axes, name=place_name(place)), file, frames.tolist()))
    note = f"{missing} frame(s) of the file were not acquired, and were read as zeros."
    return [noted(image, note) if missing > 0 else image for image in images]


def _described(image: ImageFile, file: Any, frames: list[int]) -> ImageFile:
    channels = None if file.is_legacy else file.metadata.channels
    if not channels:
        return noted(image, "It is of ND2's first version, whose calibration is not read. Give `spacing`.")
    volume = channels[0].volume
    steps = {
        letter: (size, "µm")
        for letter, size, known in zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        if known
    }
    for loop in file.experiment:
        phases = (
            [loop.parameters]
            if loop.type == "TimeLoop"
            else loop.parameters.periods
            if loop.type == "NETimeLoop"
            else []
        )
        if len({phase.periodMs for phase in phases}) == 1:
            steps["T"] = (phases[0].periodMs, "ms")
    positions, name = {}, image.name
    taken = [file.frame_metadata(at).channels[0] for at in frames[:_MOST_TIMED] if at < file.attributes.sequenceCount]
    if taken:
        position = taken[0].position
        positions = {letter: (at, "µm") for letter, at in zip("XYZ", position.stagePositionUm, strict=True)}
        name = position.name or name
    looks = tuple(Channel(each.channel.name, each.channel.color.as_hex()) for each in channels)
    image = calibrated(replace(image, channels=looks, name=name, optics=from_nd2(channels)), steps, positions)
    # Frames come later than asked for where they take longer, and `periodDiff` is often no interval at all.
    return timed(image, [each.time.relativeTimeMs / 1000 for each in taken])


def _read_frame(handle: Handle, shape: tuple[int, ...], number: int, window: Window) -> NDArray:
    with handle.opened() as file:
        frame = file.read_frame(number).reshape(shape)
        blue_first = "S" in file.sizes and not file.is_legacy  # The first version holds JPEG 2000, which gives RGB.
        return np.array((frame[..., ::-1] if blue_first else frame)[window])  # The copy outlives the file's mapping.
