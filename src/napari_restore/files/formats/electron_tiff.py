"""What electron microscopes and their cameras keep in a TIFF: FEI, Zeiss, Gatan, Olympus SIS and JEOL."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...units import is_length, is_time
from ..calibration import calibrated
from ..data_bar import drawn_bar_top, with_bar
from ..image import ImageFile, noted
from .text import decode

_FEI, _OLDER_FEI, _ZEISS, _SIS = 34682, 34680, 34118, 33560
_GATAN_UNIT, _GATAN_ORIGIN, _GATAN_STEP = 65003, 65006, 65009  # Those of X. Y's and the stack's follow each.
_ZEISS_WIDTH = 1024  # SmartSEM states its pixel size for an image of this width, whatever the file's is.
_MOST_SIDECAR_BYTES = 2**16


def _tag(page: Any, code: int) -> Any:
    """Return a page's tag, or else the first page's if the two are of one size. A preview has another scale."""
    first = page.parent.pages.first
    return page.tags.valueof(code, first.tags.valueof(code) if first.shape == page.shape else None)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):  # FEI leaves a value empty, or writes "-1.#IND".
        return 0.0


def fei(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image of FEI or Thermo Fisher with its pixel size and its data bar."""
    entries = _tag(page, _FEI) or _tag(page, _OLDER_FEI)
    if not isinstance(entries, dict):
        return None
    scan, camera, frame = (entries.get(name, {}) for name in ("Scan", "IRBeam", "Image"))
    steps = {}
    for letter, step, field in (("X", "PixelWidth", "HFW"), ("Y", "PixelHeight", "VFW")):
        count = _number(frame.get(f"Resolution{letter}")) or np.inf
        steps[letter] = (_number(scan.get(step)) or _number(camera.get(field)) / count, "m")
    bar = _number(entries.get("PrivateFei", {}).get("DatabarHeight"))
    height = _number(frame.get("ResolutionY")) or page.imagelength - bar
    return with_bar(calibrated(image, steps, unit="µm"), int(height))


def zeiss(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image of SmartSEM with its pixel size and its data bar, whose place it does not record."""
    entries = _tag(page, _ZEISS)
    if not isinstance(entries, dict):
        return None
    # The unnamed numbers have more digits than the named ones. The fourth is the pixel size.
    unnamed = entries.get("", ())
    if len(unnamed) > 3 and _number(unnamed[3]) > 0:
        step = (unnamed[3] * _ZEISS_WIDTH / page.imagewidth, "m")
    elif len(stated := entries.get("ap_image_pixel_size", ())) == 3:
        step = stated[1:]
    elif len(width := entries.get("ap_width", ())) == 3:
        step = (_number(width[1]) / page.imagewidth, width[2])
    else:
        step = (None, "m")
    return with_bar(calibrated(image, dict.fromkeys("YX", step), unit="µm"), drawn_bar_top(image))


def gatan(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image of DigitalMicrograph with its steps and origin."""
    if not isinstance(_tag(page, _GATAN_STEP), float):  # Other programs put text in the same private tags.
        return None
    units = [_tag(page, _GATAN_UNIT + at) for at in range(3)]
    third = "Z" if is_length(units[2]) else "T" if is_time(units[2]) else ""
    if third and image.axes is None and image.data.ndim == 3:
        image = replace(image, axes=f"{third}YX")
    steps, corner = (
        {letter: (_tag(page, first + at), units[at]) for at, letter in enumerate(f"XY{third}")}
        for first in (_GATAN_STEP, _GATAN_ORIGIN)
    )
    return calibrated(image, steps, corner)


def olympus_sis(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image of analySIS, iTEM or cellSens with its pixel size."""
    entries = _tag(page, _SIS)
    if not isinstance(entries, dict) or "pixelsizex" not in entries:
        return None
    # One metre is what it writes for an image that was never calibrated.
    steps = {a: (size, "m") for a in "YX" if (size := entries[f"pixelsize{a.lower()}"]) != 1}
    return calibrated(image, steps, unit="µm")


def jeol_tem(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image of SightX, whose resolution tags are the camera's, with its pixel size in the specimen."""
    if "<TemReporter" not in page.description:
        return None
    text = re.sub(r"[\x00-\x08]", "", page.description)
    root = ElementTree.fromstring(text[text.index("<TemReporter") :].strip())
    mode, value = (
        root.findtext(f".//{{*}}ImageFormingSystem/{{*}}{name}", "").strip() for name in ("ModeString", "SelectorValue")
    )
    scanned = "asid" in root.findtext(".//{*}EosMode", "").lower()
    if scanned or "MAG" not in mode.upper() or _number(value) <= 0 or min(page.resolution) <= 0:
        return noted(image, "It is a scan or a diffraction pattern, whose scale is not read. Give `spacing`.")
    unit = "in" if page.resolutionunit == 2 else "cm"
    steps = {letter: (1 / dots / float(value), unit) for letter, dots in zip("XY", page.resolution, strict=True)}
    return calibrated(image, steps, unit="nm")


def jeol_sem(image: ImageFile, page: Any) -> ImageFile | None:
    """Return an image with the scale bar and the size that JEOL's text file beside it gives."""
    path = Path(page.parent.filehandle.path)
    sidecar = next((each for end in (".txt", ".TXT") if (each := path.with_suffix(end)).is_file()), None)
    if sidecar is None or sidecar.stat().st_size > _MOST_SIDECAR_BYTES:
        return None
    entries = dict(re.findall(r"^\$+(\w+)[ \t]+(.*?)\s*$", decode(sidecar.read_bytes()), re.MULTILINE))
    marker = re.fullmatch(r"([\d.]+) *(\w+)", entries.get("SM_MICRON_MARKER", ""))
    width, height, *_ = (*map(_number, entries.get("CM_FULL_SIZE", "").split()), 0, 0)
    if not (marker and _number(entries.get("SM_MICRON_BAR")) > 0) or width not in (0, page.imagewidth):
        return None
    step = (_number(marker[1]) / float(entries["SM_MICRON_BAR"]), marker[2])
    return with_bar(calibrated(image, dict.fromkeys("YX", step)), int(height))
