"""Zeiss CZI, through czifile. Its release for Python 3.11 and its later ones name things differently."""

import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ...psf.microscope import joined
from ..calibration import calibrated, timed
from ..image import Channel, ImageFile, noted
from ..on_disk import Handle, Window, from_planes, shape_of
from ..optics import from_czi
from ..refusals import Refusal, check_claim, extra, no_decoder
from ..values import place_name

_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_DECODED = (0, 1, 2, 4, _ZSTD, _ZSTD_WITH_HEADER)  # None, JPEG, LZW and JPEG XR come first.
_AIRYSCAN = (
    "It holds raw Airyscan data. Its {} detector elements were added up, which gives a confocal image. "
    "For Airyscan's resolution, process it in ZEN and open that result."
)


class _Block(NamedTuple):
    """A rectangle of one plane: its number in the directory, its start along each dimension, and its pixels."""

    number: int
    start: dict[str, int]
    size: tuple[int, int]
    dtype: np.dtype
    samples: int
    coarse: bool


def _open(path: Path) -> Any:
    return extra("czifile", "czi").CziFile(str(path))


def read(path: Path) -> list[ImageFile]:
    """Return each scene, view and phase, with the tiles of a mosaic put in their places."""
    handle = Handle(_open, path)
    with handle.opened() as czi:
        entries = czi.subblock_directory
        if any(entry.file_part for entry in entries):
            raise Refusal("It is stored in several files, which cannot be read. Save it as one file in ZEN.")
        blocks = [block for number, entry in enumerate(entries) if not (block := _block(number, entry)).coarse]
        root = ElementTree.fromstring(czi.metadata() or "<none/>")
        stamps = _timestamps(czi, root)
    airyscan = _is_airyscan(root)  # Its detector's elements lie along H, as other methods' phases do.
    blocks = _without_previews(blocks, root) if airyscan else blocks
    others = sorted({name for block in blocks for name in block.start} - set("TCZYXM" + "H" * airyscan))
    varied = [name for name in others if len({block.start.get(name, 0) for block in blocks}) > 1]
    groups = defaultdict(list)
    for block in sorted(blocks, key=lambda block: block.start.get("M", 0)):  # A later tile covers an earlier one.
        groups[tuple(block.start.get(name, 0) for name in varied)].append(block)
    return [
        replace(_image(handle, groups[place], root, stamps), name=place_name(dict(zip(varied, place, strict=True))))
        for place in sorted(groups)
    ]


def _is_airyscan(root: Any) -> bool:
    channels = root.findall(".//Image/Dimensions/Channels/Channel")
    words = [each.findtext(name, "") for each in channels for name in ("ChannelType", "AcquisitionMode")]
    words += [each.text or "" for each in root.iterfind(".//Instrument/Detectors/Detector/Type")]
    return any("airyscan" in word.lower() for word in words)


def _without_previews(blocks: list[_Block], root: Any) -> list[_Block]:
    """Leave out the unnamed channels that follow raw Airyscan data, in which ZEN keeps a rounded sum of each."""
    channels, raw = _channels(root), [block.start.get("C", 0) for block in blocks if block.start.get("H")]
    last = max([*raw, *(number for number, channel in enumerate(channels) if channel.name)], default=0)
    return [block for block in blocks if block.start.get("C", 0) <= last] if raw else blocks


def _timestamps(czi: Any, root: Any) -> list[float]:
    """Return each time point's seconds, where the file states no interval."""
    if float(root.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0) > 0:
        return []
    if listed := root.findtext(".//Dimensions/T/Positions/List/Offsets", "").split():
        return [*map(float, listed)]
    with warnings.catch_warnings(action="ignore"):  # A file need have no attachments.
        attached = (each for each in czi.attachments() if each.attachment_entry.name == "TimeStamps")
        return next((list(each.data()) for each in attached), [])


def _block(number: int, entry: Any) -> _Block:
    if hasattr(entry, "dims"):
        start, size = (dict(zip(entry.dims, each, strict=True)) for each in (entry.start, entry.shape))
        start |= {"S": max(entry.scene_index, 0), "M": entry.mosaic_index}
        dtype, samples = entry.pixel_type.dtype, entry.pixel_type.samples
    else:
        start, size = (
            {each.dimension: getattr(each, n) for each in entry.dimension_entries} for n in ("start", "size")
        )
        dtype, samples = np.dtype(entry.dtype).base, entry.shape[-1]
        if entry.compression not in _DECODED:
            raise no_decoder(f"CZI's type {entry.compression}")
    if any(size.get(letter, 1) > 1 for letter in "TCZ"):
        raise Refusal("It holds several planes in one block, as line scans do. Export it as OME-TIFF in ZEN.")
    coarse = bool(entry.pyramid_type) or np.prod(entry.stored_shape) < np.prod(entry.shape)
    if not coarse and entry.stored_shape != entry.shape:
        raise Refusal("It is stored on a finer grid than its pixel size describes. Export it as OME-TIFF in ZEN.")
    return _Block(number, start, (size["Y"], size["X"]), dtype, samples, bool(coarse))


def _image(handle: Handle, blocks: list[_Block], root: Any, stamps: list[float]) -> ImageFile:
    starts = np.array([[block.start.get(letter, 0) for letter in "TCZYX"] for block in blocks])
    low = starts.min(axis=0)
    shape = [*map(int, (starts + [(1, 1, 1, *block.size) for block in blocks]).max(axis=0) - low)]
    elements: dict[int, dict[int, list]] = defaultdict(dict)
    for block, (*place, top, left) in zip(blocks, (starts - low).tolist(), strict=True):
        planes = elements[block.start.get("H", 0)]
        planes.setdefault(int(np.ravel_multi_index(place, shape[:3])), []).append((block, top, left))
    dtype, samples = np.result_type(*{block.dtype for block in blocks}), max(block.samples for block in blocks)
    dtype = np.result_type(dtype, np.float32) if len(elements) > 1 else dtype
    check_claim(tuple(shape), dtype, None)
    leading = {letter: length for letter, length in zip("TCZ", shape, strict=False) if length > 1}
    plane = [*shape[3:], *[samples] * (samples > 1)]
    data = from_planes([*leading.values()], plane, dtype, partial(_read_sum, handle, [*elements.values()], dtype))
    channels = _channels(root)[low[1] : low[1] + shape[1]]
    optics = joined(from_czi(root)[low[1] : low[1] + shape[1]])
    image = ImageFile(data, "".join(leading) + "YXS"[: len(plane)], channels=channels, optics=optics)
    if len(elements) > 1:  # The detector's size then stands in for the pinhole that is recorded.
        optics = {name: value for name, value in optics.items() if name != "pinhole"}
        image = noted(replace(image, optics=optics), _AIRYSCAN.format(len(elements)))
    if missing := int(np.prod(shape[:3])) - len(set().union(*elements.values())):
        image = noted(image, f"{missing} plane(s) were not acquired, and were read as zeros.")
    image = _calibrated(image, root, dict(zip("TCZYX", low.tolist(), strict=True)), blocks[0].start.get("S", 0))
    # A part that was cut from a series keeps the numbers of its time points, and may keep all the stamps.
    return timed(image, stamps if len(stamps) == shape[0] else stamps[low[0] : low[0] + shape[0]])


def _calibrated(image: ImageFile, root: Any, start: dict[str, int], scene: int) -> ImageFile:
    axes = image.axes or ""
    metres = {a: float(root.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value") or 0) for a in "ZYX" if a in axes}
    corner = {letter: start[letter] * size for letter, size in metres.items() if size}
    centre = root.findtext(f".//Dimensions/S/Scenes/Scene[@Index='{scene}']/CenterPosition")
    for letter, middle in zip("XY", centre.split(",") if centre else (), strict=False):  # On the stage, in µm.
        corner[letter] = 1e-6 * float(middle) - metres[letter] * (image.data.shape[axes.index(letter)] - 1) / 2
    if depth := root.findtext(".//Dimensions/Z/Positions/Interval/Start"):
        corner["Z"] = corner.get("Z", 0) + 1e-6 * float(depth)
    steps: dict[str, tuple[Any, str]] = {letter: (size, "m") for letter, size in metres.items()}
    steps["T"] = (root.findtext(".//Dimensions/T/Positions/Interval/Increment"), "s")
    return calibrated(image, steps, {letter: (at, "m") for letter, at in corner.items()}, "µm")


def _channels(root: Any) -> tuple[Channel, ...]:
    listed, shown = (root.findall(f".//{at}/Channels/Channel") for at in ("Image/Dimensions", "DisplaySetting"))
    colours = [each.findtext("Color") for each in shown] + [None] * len(listed)
    colours = [colour or each.findtext("Color") for colour, each in zip(colours, listed, strict=False)]  # #aarrggbb
    return tuple(
        Channel(each.get("Name", ""), f"#{colour[-6:].lower()}" if colour else None)
        for each, colour in zip(listed, colours, strict=True)
    )


def _read_sum(handle: Handle, elements: list[dict[int, list]], dtype: np.dtype, number: int, window: Window) -> NDArray:
    return reduce(np.add, (_read_plane(handle, planes, dtype, number, window) for planes in elements))


def _read_plane(handle: Handle, planes: dict[int, list], dtype: np.dtype, number: int, window: Window) -> NDArray:
    rows, columns, *colours = window
    values = np.zeros((*shape_of(window[:2]), shape_of(window)[2] if colours else 1), dtype)
    for block, top, left in planes.get(number, ()):
        y, x = top - rows.start, left - columns.start
        if -block.size[0] < y < values.shape[0] and -block.size[1] < x < values.shape[1]:
            with handle.opened() as czi:
                tile = _decoded(czi, block).reshape(*block.size, block.samples)
            tile = tile[max(-y, 0) : values.shape[0] - y, max(-x, 0) : values.shape[1] - x]
            tile = tile[..., colours[0]] if block.samples > 1 else tile
            values[max(y, 0) :, max(x, 0) :][: tile.shape[0], : tile.shape[1]] = tile
    return values if colours else values[..., 0]


def _decoded(czi: Any, block: _Block) -> NDArray:
    import imagecodecs

    entry = czi.subblock_directory[block.number]
    if hasattr(entry, "dims"):
        return entry.read_segment_data(czi).data()
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    content = entry.data_segment().data(raw=True)  # The older release knows no Zstandard.
    header = content[: content[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    values = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :]), np.uint8)
    if len(header) > 2 and header[2] & 1:  # All low bytes come before all high ones.
        values = values.reshape(2, -1).T.ravel()
    return values.view(block.dtype).reshape(-1, block.samples)[
        :, [2, 1, 0, 3][: block.samples] if block.samples > 1 else 0
    ]
