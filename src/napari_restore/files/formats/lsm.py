"""What Zeiss's confocals keep in an LSM, which is a TIFF."""

from dataclasses import replace
from typing import Any

from ..calibration import along, calibrated, timed
from ..image import Channel, ImageFile, hex_colour
from ..optics import from_lsm, lsm_dyes


def described_by(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an LSM's image with its steps, channels and optics."""
    if not page.parent.is_lsm:
        return None
    entries = page.parent.lsm_metadata
    steps = {letter: (entries.get(f"VoxelSize{letter}"), "m") for letter in "ZYX"}
    steps["T"] = (entries.get("TimeIntervall"), "s")
    stored = "".join(letter for letter in page.parent.series[0].axes if letter not in "PM")
    if "Y" not in stored and (rows := stored.replace("C", "")[-2:-1]):
        # An XZ or XT scan has no Y. Its rows take that name, with their own step.
        image, steps["Y"] = replace(image, axes=stored.replace(rows, "Y")), steps[rows]
    looks, count = entries.get("ChannelColors") or {}, entries["DimensionChannels"]
    scan = entries.get("ScanInformation") or {}
    names, colours = ([*looks.get(key, ()), *[None] * count] for key in ("ColorNames", "Colors"))
    channels = tuple(
        Channel(dye or name or "", colour and hex_colour(*colour[:3]))
        for dye, name, colour in zip(lsm_dyes(scan, count), names, colours, strict=False)
    )
    image = replace(image, channels=channels, optics=from_lsm(scan, count) if "Y" in stored else {})
    image, stamps = calibrated(image, along(image, steps), unit="µm"), entries.get("TimeStamps", ())
    axes = image.axes or ""
    return timed(image, stamps) if "T" in axes and len(stamps) == image.data.shape[axes.index("T")] else image
