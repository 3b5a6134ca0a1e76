"""TIFF, with OME's and ImageJ's metadata."""

import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from .image import UNITS, ImageFile, check_claim, extra, unit_named
from .on_disk import OnDisk

_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "min": 60.0, "h": 3600.0}


def read_tiff(path: Path) -> ImageFile:
    """Return a TIFF's first series, with its pixels left on disk."""
    with tifffile.TiffFile(path) as tiff:
        series, size = tiff.series[0], path.stat().st_size
        check_claim(
            series.shape,
            series.dtype,
            None if series.is_multifile else size,
            series.keyframe.compression != 1,
        )
        _refuse_if_truncated(tiff, series, size)
        sizes, unit = _ome_sizes(tiff.ome_metadata or "") if tiff.is_ome else _tag_sizes(tiff)
        # An axis of another meaning, or of none, is restored plane by plane.
        named = "".join(
            a if a in "TCZYXS" else "C" if n <= 8 else "T" for a, n in zip(series.axes, series.shape, strict=True)
        )
        leading = series.axes.removesuffix("S")[:-2]
        axes = None if leading and set(leading) <= set("QI") else named
        return ImageFile(OnDisk(path, series.shape, series.dtype, _read_window), axes, sizes, unit)


def _refuse_if_truncated(tiff: tifffile.TiffFile, series: Any, size: int) -> None:
    """Refuse a file that lacks planes, which tifffile would leave out or fill with zeros."""
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    planes = series.size // max(series.keyframe.size, 1)
    shaped = (tiff.shaped_metadata or [{}])[0].get("shape", series.shape)
    if series.dataoffset is not None:
        whole = series.dataoffset + series.nbytes <= size
    else:
        pages = list(series.pages)
        whole = all(page is not None for page in pages) and (
            series.is_multifile
            or all(sum(pair) <= size for pair in zip(pages[-1].dataoffsets, pages[-1].databytecounts, strict=False))
        )
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    whole = whole and tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(
        tiff.tiff.offsetsize
    )  # The last page says so.
    if not whole or promised > planes * series.keyframe.samplesperpixel or np.prod(shaped, dtype=float) > series.size:
        raise ValueError("It holds fewer pixels than its header says. It is truncated: copy or export it again.")


def _read_window(path: Path, index: Any) -> NDArray:
    if index is Ellipsis:
        return tifffile.imread(path)
    try:
        return np.array(tifffile.memmap(path, mode="r")[index])
    except ValueError:  # Compressed or scattered.
        extra("zarr", "zarr")
        return tifffile.imread(path, selection=index)


def _ome_sizes(xml: str) -> tuple[dict[str, float], str | None]:
    pixels = next((node.attrib for node in ElementTree.fromstring(xml).iter() if node.tag.endswith("Pixels")), {})
    units = {letter: unit_named(pixels.get(f"PhysicalSize{letter}Unit", "µm")) for letter in "ZYX"}
    unit, sizes = units["X"], {}
    for letter, own in units.items():
        if float(pixels.get(f"PhysicalSize{letter}", 0)) > 0:
            sizes[letter] = float(pixels[f"PhysicalSize{letter}"]) * (
                UNITS[own][1] / UNITS[unit][1] if own and unit else 1
            )
    if float(pixels.get("TimeIncrement", 0)) > 0:
        sizes["T"] = float(pixels["TimeIncrement"]) * _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 1.0)
    return sizes, unit if "X" in sizes else None


def _tag_sizes(tiff: tifffile.TiffFile) -> tuple[dict[str, float], str | None]:
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    unit = unit_named(imagej.get("unit")) or {2: "in", 3: "cm", 4: "mm", 5: "µm"}.get(int(page.resolutionunit))
    x, y = page.resolution
    # Up to 600 dots to the inch is a setting for printing, not a measurement.
    measured = min(x, y) > (600 if unit == "in" else 0) and (unit or (x, y) != (1, 1) or "spacing" in imagej)
    sizes = {"Y": 1 / y, "X": 1 / x} if measured else {}
    if sizes and imagej.get("spacing"):
        sizes["Z"] = abs(float(imagej["spacing"]))
    if imagej.get("finterval"):
        sizes["T"] = float(imagej["finterval"])
    return sizes, unit if measured else None


class TiffSink:
    """An OME-TIFF that is filled a window at a time. An existing file is gone on with."""

    suffix = ".ome.tif"

    @staticmethod
    def order(axes: str) -> str:
        """Return the order in which an image's axes are stored."""
        return "".join(dict.fromkeys(letter for letter in axes if letter in "TCZ")) + "YX" + "S" * ("S" in axes)

    def __init__(self, path: Path, image: ImageFile, dtype: np.dtype, channels: list[str] | None) -> None:
        self._path, axes = path, image.axes or ""
        if path.exists():
            return
        metadata: dict[str, Any] = {"axes": axes, **({"Channel": {"Name": channels}} if channels else {})}
        for letter, size in image.sizes.items():
            if letter == "T":
                metadata["TimeIncrement"] = size
            else:
                metadata |= {
                    f"PhysicalSize{letter}": size,
                    f"PhysicalSize{letter}Unit": image.unit or "pixel",
                }
        rgb = axes.endswith("S") and image.data.shape[-1] in (3, 4)
        planar = {"planarconfig": "contig"} if axes.endswith("S") and image.data.shape[-1] > 1 else {}
        options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack", **planar}
        tifffile.imwrite(path, shape=image.data.shape, dtype=dtype, ome=True, metadata=metadata, **options)
        if hasattr(os, "posix_fallocate"):  # A full disk must be an error here, not a crash in the mapping.
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)

    def write(self, shape: tuple[int, ...], window: tuple[slice, ...], values: NDArray) -> None:
        """Store a window of the array of the given shape."""
        mapped = tifffile.memmap(self._path, mode="r+")
        mapped.reshape(shape)[window] = values
        mapped.flush()

    def finish(self) -> None:
        """Complete the file. A TIFF needs nothing more."""
