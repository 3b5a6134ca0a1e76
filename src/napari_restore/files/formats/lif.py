"""Leica LIF, through liffile."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..calibration import calibrated
from ..image import Channel, ImageFile, noted
from ..naming import listed
from ..on_disk import Handle, OnDisk, Window, from_bytes
from ..optics import from_lif, leica_dyes
from ..refusals import TRUNCATED, Refusal, check_claim, extra
from ..values import place_name, split

_LETTERS = {**{letter: letter for letter in "TCZYXS"}, "λ": "C", "Λ": "C"}  # A scan over wavelengths gives channels.
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_COLOURS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
    "gray": "#ffffff",
}


def _open(path: Path) -> Any:
    return extra("liffile", "lif").LifFile(path)


def read(path: Path) -> list[ImageFile]:
    """Return each series, and each tile of a tile scan."""
    handle, images, left_out = Handle(_open, path), [], []
    with handle.opened() as lif:
        for number, series in enumerate(lif.images):
            if series.is_flim or len(set(series.dims) & set("ZYXT")) < 2:
                left_out.append(series.name)
            else:
                images += _tiles(series, _pixels(handle, number, series))
    if left_out and images:
        images[0] = noted(images[0], f"Lifetime data and curves were left out: {listed(left_out)}.")
    return images


def _pixels(handle: Handle, number: int, series: Any) -> OnDisk:
    check_claim(series.shape, series.dtype, handle.path.stat().st_size, compressed=False)
    try:
        block = series.memory_block
    except KeyError:
        raise Refusal(TRUNCATED) from None
    if block.offset + block.size > handle.path.stat().st_size:
        raise Refusal(TRUNCATED)
    if "S" not in series.dims and block.size == series.nbytes:
        return from_bytes(handle.path, block.offset, series.shape, series.dtype)
    return OnDisk(series.shape, series.dtype, partial(_read_all, handle, number))


def _read_all(handle: Handle, number: int, window: Window) -> NDArray:
    with handle.opened() as lif:  # liffile puts colours in order, and takes the padding off rows.
        return lif.images[number].asarray()[window]


def _tiles(series: Any, data: OnDisk) -> list[ImageFile]:
    labels, node = series.dims, series.xml_element.find("Data/Image")
    stored = "".join(_LETTERS.get(label, "") for label in labels)
    # An XZ or XT scan has no Y. Its rows take that name, with their own step.
    rows = "Y" if "Y" in stored else stored[stored.index("X") - 1] if "X" in stored else ""
    steps, corner = {}, {}
    for each in node.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        letter, count = _DIMENSIONS.get(each.get("DimID")), int(each.get("NumberOfElements"))
        if letter and count > 1:  # The length runs from the first pixel's centre to the last's.
            letter = "Y" if letter == rows else letter
            step = float(each.get("Length")) / (count - 1)  # A scan may run backwards.
            steps[letter] = (step if letter == "Z" else abs(step), each.get("Unit"))
            corner[letter] = (each.get("Origin"), each.get("Unit"))
    whole = ImageFile(data, stored.replace(rows, "Y") if rows else None, channels=_channels(node))
    whole = replace(whole, descending="Z" in steps and steps["Z"][0] < 0)
    if rows == "Y":  # A scan along Z or T has no plane for a PSF.
        whole = replace(whole, optics=from_lif(node, len(whole.channels)))
    stage, images = node.findall("Attachment[@Name='TileScanInfo']/Tile"), []
    for place, pixels in split(data, labels, [label for label in labels if label not in _LETTERS]):
        tile = stage[place.get("M", 0)] if place.get("M", 0) < len(stage) else {}
        position = corner | {a: (tile.get(f"Pos{a}"), "m") for a in "YX" if tile.get(f"Pos{a}")}
        image = replace(whole, data=pixels, name=f"{series.path} {place_name(place)}".strip())
        images.append(calibrated(image, steps, position, "µm"))
    return images


def _channels(node: Any) -> tuple[Channel, ...]:
    listed = node.findall("ImageDescription/Channels/ChannelDescription")
    channels, dyes = [], leica_dyes(node, len(listed))
    for each, dye in zip(sorted(listed, key=lambda each: int(each.get("BytesInc"))), dyes, strict=True):
        entries = {entry.findtext("Key"): entry.findtext("Value") for entry in each.iterfind("ChannelProperty")}
        name = entries.get("DyeName") or dye or each.get("NameOfMeasuredQuantity") or ""
        colour = _COLOURS.get(each.get("LUTName", "").lower())
        channels.append(Channel(name.removeprefix("Leica/"), colour, each.get("IsLUTInverted") == "1"))
    return tuple(channels)
