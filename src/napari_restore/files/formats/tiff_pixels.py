"""A TIFF's pixels by windows, at a cost that does not grow with the file."""

from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ..on_disk import Handle, OnDisk, Window, from_bytes, from_planes, shape_of
from ..refusals import TRUNCATED, Refusal, check_claim, no_decoder


def files_of(series: Any) -> list[Path]:
    """Return the files that hold a series."""
    pages = series.pages if series.is_multifile else [series.keyframe]
    return [*map(Path, dict.fromkeys(page.parent.filehandle.path for page in pages if page is not None))]


def pixels(handle: Handle, series: Any, number: int, level: int) -> OnDisk:
    """Return one level of the series of some number in a file, refusing one that cannot be read whole."""
    key, files = series.keyframe, files_of(series)
    # tifffile shapes ScanImage's pages as they were planned, and an acquisition may have been stopped or averaged.
    shape = (len(series), *key.shape) if series.kind == "scanimage" else series.shape
    _refuse_if_incomplete(series, shape, sum(path.stat().st_size for path in files))
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise no_decoder(getattr(key.compression, "name", f"type {key.compression}"))
    if series.transform is None and not series.is_multifile and series.dataoffset is not None:
        return from_bytes(files[0], series.dataoffset, shape, series.dtype.newbyteorder(key.parent.byteorder))
    leading = shape[: len(shape) - len(key.shape)]
    if series.transform is None and (*leading, *key.shape) == shape and prod(leading) == len(series):
        return from_planes(leading, key.shape, series.dtype, partial(_read_page, handle, number, level))
    return OnDisk(series.shape, series.dtype, partial(_read_all, handle, number, level))


def _refuse_if_incomplete(series: Any, shape: tuple[int, ...], size: int) -> None:
    """Refuse a series that lacks planes, which tifffile would fill with zeros."""
    if series.kind == "ome" and any(page is None for page in series.pages):
        raise Refusal("Planes that it lists are missing. It is truncated, or its other files are not beside it.")
    if series.kind == "mmstack" and any(page is None for page in series.pages):
        raise Refusal(
            "Planes that it lists are missing. Its acquisition was stopped, or its other files are not beside it. "
            "Save the planes that there are from Micro-Manager or Fiji."
        )
    check_claim(shape, series.dtype, size, series.keyframe.compression != 1 or series.keyframe.bitspersample < 8)
    if not series.is_multifile and series.dataoffset is not None:
        whole = series.dataoffset + prod(shape) * series.dtype.itemsize <= size
    else:
        whole = all(
            page is not None
            and max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) <= page.parent.filehandle.size
            for page in series.pages
        )
    if not whole:
        raise Refusal(TRUNCATED)


def _read_all(handle: Handle, number: int, level: int, window: Window) -> NDArray:
    with handle.opened() as tiff:
        return tiff.series[number].levels[level].asarray()[window]


def _read_page(handle: Handle, number: int, level: int, plane: int, window: Window) -> NDArray:
    with handle.opened() as tiff:
        page = tiff.series[number].levels[level][plane]
        key, file = page.keyframe, page.parent.filehandle
        if key.is_final:
            stored = key.dtype.newbyteorder(page.parent.byteorder)
            return from_bytes(Path(file.path), page.dataoffsets[0], key.shape, stored)[window]
        was_closed = file.closed  # As the other files of a set are.
        file.open()
        try:
            whole = shape_of(window) == key.shape or len(page.dataoffsets) == 1
            return page.asarray(maxworkers=1)[window] if whole else _read_segments(page, window)
        finally:
            if was_closed:
                file.close()


def _read_segments(page: Any, window: Window) -> NDArray:
    """Decode only the strips or tiles that a window touches."""
    key, file = page.keyframe, page.parent.filehandle
    rows, columns = (window[key.axes.index(letter)] for letter in "YX")
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    grid = np.arange(len(page.dataoffsets)).reshape(-1, -(-key.imagelength // height), -(-key.imagewidth // width))
    down, across = (
        slice(rows.start // height, -(-rows.stop // height)),
        slice(columns.start // width, -(-columns.stop // width)),
    )
    touched, top, left = grid[:, down, across], down.start * height, across.start * width
    values = np.zeros((*key.shaped[:2], touched.shape[1] * height, touched.shape[2] * width, key.shaped[4]), key.dtype)
    for index in touched.ravel().tolist():
        file.seek(page.dataoffsets[index])
        content = file.read(page.databytecounts[index]) or None
        part, (sample, z, y, x, _), _ = key.decode(
            content, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader
        )
        if part is not None:
            into = values[sample, z : z + part.shape[0], y - top :, x - left :]
            into[:, : part.shape[1], : part.shape[2]] = part[: len(into)]
    values = values[:, :, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
    shape = [part.stop - part.start if a in "YX" else n for a, n, part in zip(key.axes, key.shape, window, strict=True)]
    return values.reshape(shape)[
        tuple(slice(None) if a in "YX" else part for a, part in zip(key.axes, window, strict=True))
    ]
