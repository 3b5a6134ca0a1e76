"""What MetaMorph keeps in a TIFF, as STK or as MetaSeries."""

from dataclasses import replace
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...psf.microscope import joined
from ..calibration import along, calibrated, even_step, timed
from ..image import Channel, ImageFile
from ..optics import from_metamorph


def stk(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an STK's image with its steps."""
    if not page.parent.is_stk:
        return None
    entries, steps = page.parent.stk_metadata, {}
    if entries.get("SpatialCalibration", True):  # The numbers stay when the calibration is turned off.
        steps = {letter: (entries.get(f"{letter}Calibration"), entries.get("CalibrationUnits")) for letter in "YX"}
    if "X" in steps and steps["X"][0]:
        steps["Z"] = (even_step(np.cumsum([0, *entries.get("ZDistance", ())[:-1]])), "µm")
    image, times = calibrated(image, along(image, steps)), entries.get("DatetimeCreated")
    if "T" not in (image.axes or "") or times is None:
        return image
    return timed(image, (times - times[0]) / np.timedelta64(1, "s"))


def metaseries(image: ImageFile, page: Any) -> ImageFile | None:
    """Return a MetaSeries image with its calibration and optics. Each plane says where and when it was taken."""
    if not page.is_metaseries:
        return None
    stack = image.axes is None and image.data.shape == (len(page.parent.pages), *page.shape)
    pages = [each.aspage() for each in page.parent.pages] if stack else [page]
    planes = [_properties(each.description) for each in pages]
    first, unit = planes[0], planes[0].get("spatial-calibration-units")
    steps: dict[str, tuple[Any, Any]] = {}
    corner = {}
    if first.get("spatial-calibration-state") == "on":
        steps = {letter: (first.get(f"spatial-calibration-{letter.lower()}"), unit) for letter in "YX"}
        corner = {letter: (first.get(f"stage-position-{letter.lower()}"), "µm") for letter in "YX"}
        corner["Z"] = (first.get("z-position"), "µm")
    lights = [each.get("_IllumSetting_", "") for each in planes]
    times = [_seconds(at) for each in planes if (at := each.get("acquisition-time-local"))]
    depth = even_step([float(each.get("z-position", 0)) for each in planes])
    axis = (
        "" if not stack else "C" if len(set(lights)) == len(planes) else "Z" if depth else "T" * (len(set(times)) > 1)
    )
    if axis == "Z" and steps:
        steps["Z"] = (depth, "µm")
    count = len(planes) if axis == "C" else 1
    if axis == "C" or len(set(lights)) == 1:
        channels = tuple(map(Channel, lights[:count])) if any(lights) else image.channels
        image = replace(image, channels=channels, optics=joined([*map(from_metamorph, planes[:count])]))
    if axis:
        image = replace(image, axes=axis + page.axes, descending=axis == "Z" and (depth or 0) < 0)
    image = calibrated(image, steps, corner)
    return timed(image, times) if axis == "T" else image


def _properties(description: str) -> dict[str, str]:
    return {
        each.get("id", ""): each.get("value", "")
        for each in ElementTree.fromstring(description).iterfind("PlaneInfo/*")
    }


def _seconds(stamp: str) -> float:
    """Return the seconds of a time such as "20240709 13:13:07.35", whose last number counts milliseconds."""
    whole, _, milliseconds = stamp.partition(".")
    return (datetime.strptime(whole, "%Y%m%d %H:%M:%S") - datetime(2000, 1, 1)).total_seconds() + int(
        milliseconds or 0
    ) / 1000
