"""DICOM, through pydicom. The frames of one file and the slices of a folder are put together in the same way."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration import calibrated, even_step
from ..image import ImageFile, noted
from ..on_disk import stacked
from ..refusals import explained
from .dicom_frames import Frame, frames_of
from .dicom_slide import is_slide, slide

_PLACE_DIGITS = 3  # Slices within a micrometre of each other are at one place.


def is_dicom(path: Path) -> bool:
    """Tell a DICOM image by its mark, since scanners give their files no ending."""
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def read(path: Path) -> list[ImageFile]:
    """Return a file's image, or several where its frames face different ways."""
    return _series(frames_of(path), keep_order=True)


def read_slices(paths: Sequence[Path]) -> list[ImageFile]:
    """Return each series in some files, with its slices in the order of their positions."""
    frames = []
    for path in paths:
        with explained(path):
            frames += frames_of(path)
    return _series(sorted(frames, key=lambda frame: int(frame.header.get("InstanceNumber") or 0)), keep_order=False)


def _series(frames: list[Frame], keep_order: bool) -> list[ImageFile]:
    groups = defaultdict(list)
    levels: dict[Any, dict[Any, list[Frame]]] = defaultdict(dict)  # A level of a slide may fill several files.
    for frame in frames:
        header, file = frame.header, frame.image.parts
        if is_slide(header):
            levels[header.get("ConcatenationUID") or file].setdefault(file, []).append(frame)
        else:
            groups[header.get("SeriesInstanceUID"), frame.image.data.shape, frame.pixel, frame.facing].append(frame)
    slides = [slide([*files.values()]) for files in levels.values()]
    return [*(_joined(group, keep_order) for group in groups.values()), *slides]


def _joined(frames: list[Frame], keep_order: bool) -> ImageFile:
    frames, leading, depths = _arranged(frames, keep_order)
    first = frames[0]
    image = replace(
        first.image,
        data=stacked([frame.image.data for frame in frames], [*leading.values()]),
        axes="".join(leading) + (first.image.axes or ""),
        name=str(first.header.get("SeriesDescription") or ""),
        parts=tuple(dict.fromkeys(part for frame in frames for part in frame.image.parts)),
    )
    steps: dict[str, tuple[float | None, str]] = {
        a: (size, "mm") for a, size in zip("YX", first.pixel or (), strict=False)
    }
    corner = {letter: (at, "mm") for letter, at in zip("ZYX", first.place or (), strict=False)}
    if not steps and (ratio := first.header.get("PixelAspectRatio")):
        steps = {"Y": (ratio[0] / ratio[1], ""), "X": (1, "")}
    if "Z" in leading:
        steps["Z"] = (even_step(depths) if depths else first.depth, "mm")
        if depths and steps["Z"][0] is None:
            image = noted(image, "Its slices are unevenly spaced, so no Z step is passed on. Is one missing?")
        elif depths and depths[0] > depths[-1]:  # Z is counted along the stack, which runs against the normal.
            corner["Z"] = (-depths[0], "mm")
    elif len({round(frame.place[0], _PLACE_DIGITS) for frame in frames if frame.place}) > 1:
        image = noted(image, "Its slices do not come equally often at each position, so they are restored apart.")
    if "T" in leading:
        steps["T"] = (even_step([each.time for each in frames[:: leading.get("Z", 1)] if each.time is not None]), "s")
    return calibrated(image, steps, corner)


def _arranged(frames: list[Frame], keep_order: bool) -> tuple[list[Frame], dict[str, int], list[float]]:
    """Return frames in the order of their array, its leading axes, and each slice's depth where that is known."""
    if len(frames) == 1:
        return frames, {}, []
    at_depth = defaultdict(list)
    for frame in frames:
        at_depth[round(frame.place[0], _PLACE_DIGITS) if frame.place else None].append(frame)
    known = [depth for depth in at_depth if depth is not None]
    if len(known) < len(at_depth) or len(known) == 1 or len({len(each) for each in at_depth.values()}) > 1:
        volume = frames[0].depth and frames[0].time is None and not known
        return frames, {"Z" if volume else "T": len(frames)}, []
    depths = sorted(known, reverse=keep_order and known == sorted(known, reverse=True))
    times = len(frames) // len(depths)
    ordered = [at_depth[depth][time] for time in range(times) for depth in depths]
    exact = [frame.place[0] for frame in ordered[: len(depths)] if frame.place]
    return ordered, {"T": times, "Z": len(depths)} if times > 1 else {"Z": len(depths)}, exact
