"""A DICOM slide, whose frames are the tiles of its planes."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration import calibrated, even_step
from ..image import Channel, ImageFile, noted
from ..on_disk import Window, from_planes, shape_of
from ..refusals import check_claim
from .dicom_frames import Frame, tags_of

_Tiles = list[tuple[Any, int, int]]  # Each tile's pixels, top and left.


def is_slide(header: Any) -> bool:
    """Tell whether a file's frames are tiles."""
    return "TotalPixelMatrixRows" in header


def slide(files: list[list[Frame]]) -> ImageFile:
    """Return the tiles in the files of one level, put in their places."""
    first = files[0][0]
    header, tile = first.header, first.image.data
    planes: dict[tuple[float, float], _Tiles] = defaultdict(list)
    for frames in files:
        for number, frame in enumerate(frames):
            path, depth, top, left = _place(frame.header, number)
            planes[path, depth].append((frame.image.data, top, left))
    paths, depths = (sorted({place[at] for place in planes}) for at in (0, 1))
    leading = {letter: len(each) for letter, each in (("C", paths), ("Z", depths)) if len(each) > 1}
    shape = (header.TotalPixelMatrixRows, header.TotalPixelMatrixColumns, *tile.shape[2:])
    check_claim(shape, tile.dtype, None)
    ordered = [planes.get((path, depth), []) for path in paths for depth in depths]
    names = [str(each.get("OpticalPathDescription") or "") for each in header.get("OpticalPathSequence") or ()]
    image = replace(
        first.image,
        data=from_planes([*leading.values()], shape, tile.dtype, partial(_read_plane, ordered, tile.dtype)),
        axes="".join(leading) + (first.image.axes or ""),
        channels=tuple(map(Channel, names)) if len(names) == len(paths) > 1 else (),
        name=str(header.get("SeriesDescription") or ""),
        parts=tuple(part for frames in files for part in frames[0].image.parts),
    )
    if sum(map(len, ordered)) < len(ordered) * np.prod(_grid(header)):
        image = noted(image, "Some tiles of the slide are not stored, and were read as zeros.")
    steps: dict[str, tuple[Any, str]] = {a: (size, "mm") for a, size in zip("YX", first.pixel or (), strict=False)}
    if "Z" in leading:
        stated = tags_of(header, 0, "PixelMeasuresSequence").get("SpacingBetweenSlices")
        steps["Z"] = (stated, "mm") if _is_full(header) else (even_step(depths), "µm")
    return calibrated(image, steps, unit="µm")


def _is_full(header: Any) -> bool:
    """Tell whether the order of the frames gives their places."""
    placed = "RowPositionInTotalImagePixelMatrix" in tags_of(header, 0, "PlanePositionSlideSequence")
    return header.get("DimensionOrganizationType") == "TILED_FULL" or not placed


def _grid(header: Any) -> tuple[int, int]:
    return -(-header.TotalPixelMatrixRows // header.Rows), -(-header.TotalPixelMatrixColumns // header.Columns)


def _place(header: Any, number: int) -> tuple[int, float, int, int]:
    """Return a frame's optical path, its focal plane, its top and its left."""
    if _is_full(header):
        rows, columns = _grid(header)
        plane, tile = divmod(number + int(header.get("ConcatenationFrameOffsetNumber") or 0), rows * columns)
        path, depth = divmod(plane, int(header.get("TotalPixelMatrixFocalPlanes") or 1))
        return path, depth, tile // columns * header.Rows, tile % columns * header.Columns
    at = tags_of(header, number, "PlanePositionSlideSequence")
    paths = [each.get("OpticalPathIdentifier") for each in header.get("OpticalPathSequence") or ()]
    own = tags_of(header, number, "OpticalPathIdentificationSequence").get("OpticalPathIdentifier")
    # The height of a single plane may follow the focus from tile to tile.
    flat = header.get("TotalPixelMatrixFocalPlanes") == 1
    return (
        paths.index(own) if own in paths else 0,
        0 if flat else float(at.get("ZOffsetInSlideCoordinateSystem") or 0),
        at.RowPositionInTotalImagePixelMatrix - 1,
        at.ColumnPositionInTotalImagePixelMatrix - 1,
    )


def _read_plane(planes: list[_Tiles], dtype: np.dtype, number: int, window: Window) -> NDArray:
    rows, columns, *colours = window
    values = np.zeros(shape_of(window), dtype)
    for tile, top, left in planes[number]:
        y, x = top - rows.start, left - columns.start
        if -tile.shape[0] < y < values.shape[0] and -tile.shape[1] < x < values.shape[1]:
            part = tile[max(-y, 0) : values.shape[0] - y, max(-x, 0) : values.shape[1] - x, *colours]
            values[max(y, 0) :, max(x, 0) :][: part.shape[0], : part.shape[1]] = part
    return values
