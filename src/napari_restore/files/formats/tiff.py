"""TIFF: plain, ImageJ's, the vendors', and OME's in one file or several."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .. import ome
from ..calibration import with_resolution
from ..image import ImageFile, completed, noted
from ..on_disk import Handle, picked, stacked
from ..refusals import TRUNCATED, Refusal, Unreadable
from ..values import oriented, place_name, split
from . import electron_tiff, imagej, lsm, metamorph, ndtiff, scanimage
from .tiff_colour import interpreted
from .tiff_pixels import files_of, pixels

ENDINGS = ("tif", "tiff", "btf", "tf2", "tf8")
_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
# Each takes an image and its page, and returns the image with its calibration, or None for another vendor's.
_VENDORS = (
    lsm.described_by,
    metamorph.stk,
    metamorph.metaseries,
    scanimage.described_by,
    electron_tiff.fei,
    electron_tiff.zeiss,
    electron_tiff.gatan,
    electron_tiff.olympus_sis,
    electron_tiff.jeol_tem,
    electron_tiff.jeol_sem,
)
# The axes along which a kind of series holds stage positions or tiles.
_FIELDS = {"mmstack": "R", "lsm": "MP"}


def read(path: Path) -> list[ImageFile]:
    """Return each series. Thumbnails and masks are not among them."""
    handle = Handle(tifffile.TiffFile, path)
    with handle.opened() as tiff:
        if tiff.is_ndtiff and path.with_name(ndtiff.INDEX).exists():
            return ndtiff.read(path)
        pointer = ElementTree.fromstring(tiff.ome_metadata).find("{*}BinaryOnly") if tiff.is_ome else None
    if pointer is None:
        return _images(handle)
    master = path.with_name(Path(pointer.get("MetadataFile", "?")).name)
    if not master.exists():
        return [noted(each, f"Its metadata are in {master.name}, which is not beside it.") for each in _images(handle)]
    if master.suffix.lower() == ".ome":
        handle = Handle(partial(tifffile.TiffFile, omexml=master.read_text("utf-8")), path)
    else:
        handle = Handle(tifffile.TiffFile, master)
    return [replace(each, parts=(*each.parts, master)) for each in _images(handle)]


def _images(handle: Handle) -> list[ImageFile]:
    with handle.opened() as tiff:
        _refuse_if_truncated(tiff)
        root = ElementTree.fromstring(tiff.ome_metadata) if tiff.is_ome else None
        nodes = [] if root is None else root.findall("{*}Image/{*}Pixels/{*}TiffData/../..")
        found = [each for run in _runs(tiff) for each in _stored(handle, run)]
        images = []
        for number, (levels, page) in enumerate(found):
            node = nodes[number] if len(nodes) == len(found) else _named(nodes, levels[0].name)
            finest, *coarser = (_described(level, page, node, root) for level in levels)
            images.append(replace(finest, levels=tuple(level.data for level in coarser)))
        return [noted(images[0], *_left_out(tiff, len(nodes) - len(found))), *images[1:]] if images else []


def _named(nodes: list[Any], name: str) -> Any:
    return next((node for node in nodes if node.get("Name", "") == name), None)


def _refuse_if_truncated(tiff: Any) -> None:
    """Refuse a file whose last pages are cut off, which tifffile would leave out."""
    first, size = tiff.series[0], tiff.tiff.offsetsize
    promised = 0 if tiff.is_ome else (tiff.imagej_metadata or {}).get("images", 0)
    planes = first.size // max(first.keyframe.size, 1) * first.keyframe.samplesperpixel
    shaped = (tiff.shaped_metadata or [{}])[0].get("shape", first.shape)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    ended = tiff.filehandle.read(size) == bytes(size)  # The last page says so.
    if not ended or promised > planes or np.prod(shaped, dtype=float) > first.size:
        raise Refusal(TRUNCATED)


def _left_out(tiff: Any, unread: int) -> list[str]:
    if unread > 0:
        return [f"{unread} image(s) that it lists could not be found. Put all files of the set in one folder."]
    if tiff.series[0].kind not in ("ome", "imagej") or any(
        files_of(each) != [Path(tiff.filehandle.path)] for each in tiff.series
    ):
        return []
    spare = len(tiff.pages) - sum(each.size // each.keyframe.size for each in tiff.series)
    return [f"{spare} page(s) that its metadata do not describe were left out."] if spare > 0 else []


def _runs(tiff: Any) -> list[list[tuple[Any, int, int]]]:
    """Return the series with their numbers and levels. Like frames that were appended one by one form one run."""
    found = [
        (each, number, level)
        for number, series in enumerate(tiff.series)
        for level, each in enumerate(series.levels)
        # tifffile takes any page of half the size for a coarser level, even where the file does not.
        if not level or (series.kind in ("generic", "shaped") and not each.keyframe.is_subifd)
    ]
    found = [each for each in found if not (each[0].keyframe.is_reduced or each[0].keyframe.is_mask)] or found[:1]

    def likeness(entry: tuple[Any, int, int]) -> Any:
        series, key = entry[0], entry[0].keyframe
        frame = series.kind == "shaped" and not series.name and series.shape == key.shape
        return (key.shape, key.dtype, key.photometric, _meaning(key)) if frame else entry[1:]

    return [list(run) for _, run in groupby(found, likeness)]


def _meaning(page: Any) -> tuple[Any, ...]:
    """Return the tags that give a page's values their meaning, which tifffile lets differ within a series."""
    palette = None if page.colormap is None else page.colormap.tobytes()
    return page.resolution, page.resolutionunit, page.tags.valueof("Orientation", 1), palette


def _unlike_pages(image: ImageFile, series: Any) -> list[tuple[list[ImageFile], Any]]:
    """Return each run of like pages as an image, or nothing where all of a series are alike."""
    if series.kind not in ("generic", "uniform") or series.shape != (len(series), *series.keyframe.shape):
        return []
    runs = [[*run] for _, run in groupby(range(len(series)), lambda at: _meaning(series[at].aspage()))]
    images = []
    for run in runs if len(runs) > 1 else ():
        data = stacked([picked(image.data, {0: at}) for at in run], [len(run)] * (len(run) > 1))
        images.append(([replace(image, data=data, axes=series.axes[-data.ndim :])], series[run[0]].aspage()))
    return images


def _stored(handle: Handle, run: list[tuple[Any, int, int]]) -> list[tuple[list[ImageFile], Any]]:
    """Return the levels of each image in a run, as they are stored, and the page whose tags hold for them."""
    series, number, _ = run[0]
    image = ImageFile(pixels(handle, *run[0]), series.axes, name=series.name or "", parts=tuple(files_of(series)))
    if len(run) > 1:
        frames = stacked([pixels(handle, *entry) for entry in run], [len(run)])
        return [([replace(image, data=frames, axes=f"I{series.axes}")], series.keyframe)]
    if series.kind == "scanimage":
        return [([replace(image, axes=f"I{series.keyframe.axes}")], series.keyframe)]
    if apart := [letter for letter in _FIELDS.get(series.kind, "") if letter in series.axes]:
        axes = "".join(letter for letter in series.axes if letter not in apart)
        fields = split(image.data, series.axes, apart)
        return [([replace(image, data=data, axes=axes, name=place_name(at))], series.keyframe) for at, data in fields]
    coarser = [
        replace(image, data=pixels(handle, each, number, level))
        for level, each in enumerate(series.levels)
        if level and each.axes == series.axes and (each.keyframe.is_reduced or each.keyframe.is_subifd)
    ]
    return _unlike_pages(image, series) or [([image, *coarser], series.keyframe)]


def _described(image: ImageFile, page: Any, node: Any, root: Any) -> ImageFile:
    entries, tagged = page.parent.imagej_metadata or {}, _tag_sizes(page)
    stored = image if page.parent.is_lsm else interpreted(image, page)  # An LSM's tags are those of its display.
    image = _with_our_axes(stored, "Z" if "spacing" in entries or "unit" in entries else "")
    if node is not None:
        image = ome.described_by(image, node, root)
    elif entries:
        image = imagej.described_by(image, entries, page, tagged.unit)
    if not entries.get("unit") and not {"X", "Y"} & set(image.sizes) and not image.unit:
        if node is None and (known := _as_its_vendor_reads(image, page)):
            image = known
        else:
            origin = image.origin | tagged.origin
            image = noted(
                replace(image, sizes=image.sizes | tagged.sizes, unit=tagged.unit, origin=origin), *tagged.notes
            )
    # tifffile's letters tell where Y and X are even where ours are unset.
    upright = oriented(replace(image, axes=image.axes or stored.axes), page.tags.valueof("Orientation"))
    return replace(upright, axes=image.axes)


def _as_its_vendor_reads(image: ImageFile, page: Any) -> ImageFile | None:
    try:
        return next(filter(None, (vendor(image, page) for vendor in _VENDORS)), None)
    except Unreadable:
        raise
    except (ValueError, TypeError, LookupError, ElementTree.ParseError):  # The pixels are of use without them.
        return noted(image, "Its instrument's metadata were not understood, so it has no calibration. Give `spacing`.")


def _with_our_axes(image: ImageFile, stack: str) -> ImageFile:
    """Name the axes by this package's letters, or not at all. `stack` is that of a bare run of pages, if known."""
    axes = (image.axes or "").replace("I", stack if stack and stack not in (image.axes or "") else "I", 1)
    leading = axes.removesuffix("S")[:-2]
    if "Y" not in axes or "X" not in axes or (leading and set(leading) <= set("QI")):
        return replace(image, axes=None)
    ours = completed([letter if letter in "TCZYXS" else "" for letter in axes], image.data.shape)
    note = f"It does not name all of its axes, which were taken to be {ours}. Give `axes` to say otherwise."
    return noted(replace(image, axes=ours), *[note] * (ours != axes))


def _tag_sizes(page: Any) -> ImageFile:
    """Return the calibration in TIFF's own tags, without data."""
    (x, y), per = page.resolution, _RESOLUTION_UNITS.get(int(page.resolutionunit))
    if per is None:  # Only the pixel's shape is known.
        found = ImageFile(None, sizes={"Y": 1 / y, "X": 1 / x} if x != y and min(x, y) > 0 else {})
    else:
        found = with_resolution(ImageFile(None), (y, x), per, detector=per != "in")
    corner = {letter: page.tags.valueof(f"{letter}Position") for letter in "YX" if found.unit}
    return replace(found, origin={letter: at[0] / at[1] for letter, at in corner.items() if at and at[1]})
