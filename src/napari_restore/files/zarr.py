"""OME-Zarr, and plain Zarr arrays."""

from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .image import UNITS, ImageFile, check_claim, extra, unit_named

_MOST_CHUNK_BYTES = 2**31
_COARSEST_SIDE = 1024
_KINDS = {"T": "time", "C": "channel"}
_SECONDS = {"millisecond": 1e-3, "microsecond": 1e-6, "minute": 60.0, "hour": 3600.0}


def open_levels(path: Path) -> tuple[list[Any], dict[str, Any]]:
    """Return a Zarr's arrays from the finest to the coarsest, and its multiscale metadata."""
    node = extra("zarr", "zarr").open(str(path.resolve()), mode="r")
    if hasattr(node, "shape"):
        return [node], {}
    node = node["0"] if "bioformats2raw.layout" in node.attrs.get("ome", node.attrs) else node
    multiscales = node.attrs.get("ome", node.attrs).get("multiscales")
    if not multiscales:
        raise ValueError("It is a Zarr group with no OME image. Give the path of the image or array inside it.")
    return [node[dataset["path"]] for dataset in multiscales[0]["datasets"]], multiscales[0]


def read_zarr(path: Path) -> ImageFile:
    """Return a Zarr's full resolution, with its pixels left on disk."""
    (data, *_), metadata = open_levels(path)
    check_claim(data.shape, data.dtype, None)
    if prod(data.chunks) * data.dtype.itemsize > _MOST_CHUNK_BYTES:
        raise ValueError(f"Its chunks of {data.chunks} are larger than 2 GiB. Store it in smaller ones.")
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in metadata.get("axes", [])]
    axes = "".join(axis["name"][0].upper() for axis in described)
    if len(axes) != data.ndim or set(axes) - set("TCZYX"):
        return ImageFile(data)
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (
        *metadata["datasets"][0].get("coordinateTransformations", []),
        *metadata.get("coordinateTransformations", []),
    ):
        scale, origin = (
            scale * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    unit = unit_named(described[axes.index("X")].get("unit"))
    for at, axis in enumerate(described):
        own = unit_named(axis.get("unit"))
        factor = UNITS[own][1] / UNITS[unit][1] if own and unit else _SECONDS.get(axis.get("unit", ""), 1.0)
        scale[at], origin[at] = scale[at] * factor, origin[at] * factor
    sizes, corner = ({a: float(v) for a, v in zip(axes, values, strict=True) if a != "C"} for values in (scale, origin))
    return ImageFile(data, axes, sizes if unit or (scale != 1).any() else {}, unit, corner)


class ZarrSink:
    """An OME-Zarr that is filled a window at a time. An existing one is gone on with."""

    suffix = ".ome.zarr"

    @staticmethod
    def order(axes: str) -> str:
        """Return the order in which an image's axes are stored. Colour samples become channels."""
        return "".join(letter for letter in "TCZYX" if letter in axes.replace("S", "C"))

    def __init__(self, path: Path, image: ImageFile, dtype: np.dtype, channels: list[str] | None) -> None:
        self._image, self._channels = image, channels
        self._group = extra("zarr", "zarr").open_group(str(path), mode="a", zarr_format=3)
        self._names = list((image.axes or "").lower())
        chunks = [min(side, 2048) for side in image.data.chunksize]
        self._array = self._group.require_array(
            "0", shape=image.data.shape, dtype=dtype, chunks=chunks, dimension_names=self._names
        )

    def write(self, shape: tuple[int, ...], window: tuple[slice, ...], values: NDArray) -> None:
        """Store a window of the array of the given shape."""
        self._array[window] = values

    def finish(self) -> None:
        """Add coarser levels for viewing, and the metadata."""
        levels = [self._array]
        while max(levels[-1].shape[-2:]) > _COARSEST_SIDE and min(levels[-1].shape[-2:]) > 1:
            levels.append(self._halved(levels[-1], str(len(levels))))
        image, letters = self._image, self._image.axes or ""
        axes = [{"name": letter.lower(), "type": _KINDS.get(letter, "space")} for letter in letters]
        for axis, letter in zip(axes, letters, strict=True):
            if letter in image.sizes and (letter == "T" or image.unit):
                axis["unit"] = "second" if letter == "T" else UNITS[image.unit or ""][0]
        base = np.array([image.sizes.get(letter, 1.0) for letter in letters])
        origin = np.array([image.origin.get(letter, 0.0) for letter in letters])
        datasets = []
        for number in range(len(levels)):
            scale = base * [2**number if letter in "YX" else 1 for letter in letters]
            steps = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origin + (scale - base) / 2).tolist()},
            ]
            datasets.append({"path": str(number), "coordinateTransformations": steps})
        extra("ome_zarr.writer", "zarr").write_multiscales_metadata(self._group, datasets, axes=axes)
        if self._channels:
            self._group.attrs["channel_names"] = self._channels

    def _halved(self, fine: Any, name: str) -> Any:
        shape = (*fine.shape[:-2], *(n // 2 for n in fine.shape[-2:]))
        chunks = (*[1] * (fine.ndim - 2), *(min(n, _COARSEST_SIDE) for n in shape[-2:]))
        coarse = self._group.create_array(
            name, shape=shape, dtype=fine.dtype, chunks=chunks, dimension_names=self._names, overwrite=True
        )
        for *plane, top, left in product(*(range(0, n, step) for n, step in zip(shape, chunks, strict=True))):
            height, width = min(chunks[-2], shape[-2] - top), min(chunks[-1], shape[-1] - left)
            values = fine[(*plane, slice(2 * top, 2 * (top + height)), slice(2 * left, 2 * (left + width)))]
            means = values.reshape(height, 2, width, 2).mean(axis=(1, 3))
            coarse[(*plane, slice(top, top + height), slice(left, left + width))] = (
                means if fine.dtype.kind == "f" else np.rint(means)
            )
        return coarse
