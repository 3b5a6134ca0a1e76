"""What ScanImage keeps in a TIFF. Its pages run through channels, frames, slices and volumes, fastest first."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ..calibration import along, calibrated
from ..image import Channel, ImageFile, noted
from ..on_disk import gathered
from ..values import squeezed

# The names that the versions give each setting, the most telling first.
_NAMES = {
    "channels": ("channelSave", "channelsSave"),
    "channel count": ("numberOfChannelsSave",),
    "slices": ("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"),
    "frames": ("framesPerSlice", "acqNumFrames", "numberOfFrames"),
    "averaged": ("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"),
    "depth": ("actualStackZStepSize", "stackZStepSize", "zStepSize"),
    "rate": ("scanFrameRate", "frameRate"),
    "volume rate": ("scanVolumeRate",),
    "stack": ("hStackManager.enable",),
    "fast": ("hFastZ.enable", "fastZEnable"),
    "volume": ("numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"),
    "flyback": ("numDiscardFlybackFrames", "fastZNumDiscardFrames"),
    "field": ("imagingFovUm",),
    "regions": ("mroiEnable",),
}


def _settings(page: Any) -> dict[str, Any]:
    entries = (page.parent.scanimage_metadata or {}).get("FrameData", {})
    lines = re.findall(
        r"^([\w.]+) *= *(.*?)\s*$", f"{page.software}\n{page.description}".replace("\r", "\n"), re.MULTILINE
    )
    found = {}
    for setting, names in _NAMES.items():
        ends = [f".{name}" for name in names]
        values = [value for end in ends for key, value in entries.items() if key.endswith(end)]
        values += [tifffile.matlabstr2py(text) for end in ends for key, text in lines if key.endswith(end)]
        if values := [each for each in values if np.size(each) and not isinstance(each, str)]:
            found[setting] = values[0]
    return found


def _count(settings: dict[str, Any], name: str) -> int:
    value = np.ravel(settings.get(name, 1))[0]
    return max(int(value), 1) if np.isfinite(value) else 1


def described_by(image: ImageFile, page: Any) -> ImageFile | None:
    """Return ScanImage's pages along their axes, with their steps."""
    if not page.is_scanimage or page.ndim != 2 or image.data.ndim != 3:
        return None
    settings, pages = _settings(page), image.data.shape[0]
    names = np.ravel(settings.get("channels", ())).tolist()
    channels, averaged = len(names) or _count(settings, "channel count"), _count(settings, "averaged")
    slices = _count(settings, "slices") if settings.get("stack", True) else 1
    frames, fast = max(_count(settings, "frames") // averaged, 1), slices > 1 and settings.get("fast")
    volume = slices * frames
    if fast:  # Frames are also taken while the objective flies back.
        volume = max(_count(settings, "volume") // averaged, volume + int(settings.get("flyback", 0)))
    if slices > 1 and pages < volume * channels:
        image = noted(image, "It holds only a part of a stack, whose planes were read as frames.")
    if slices == 1 or pages < volume * channels:
        slices = frames = volume = 1
    if not (volumes := pages // (volume * channels)):
        return None
    if spare := pages % (volume * channels):
        image = noted(image, f"Its last {spare} page(s) complete no time point, and were left out.")
    numbers = np.arange(pages - spare).reshape(volumes, volume, channels)[:, : slices * frames]
    numbers = numbers.reshape(volumes, slices, frames, channels).swapaxes(1, 2).reshape(-1, slices, channels)
    looks = tuple(Channel(f"Channel {name}") for name in names) if channels > 1 else ()
    image = squeezed(replace(image, data=gathered(image.data, numbers), axes="TZCYX", channels=looks))

    steps: dict[str, tuple[Any, str]] = {}
    if np.ndim(field := settings.get("field", ())) == 2 and not settings.get("regions"):
        steps = {a: (side / n, "µm") for a, side, n in zip("XY", np.ptp(field, axis=0), page.shape[::-1], strict=False)}
    if np.ndim(settings.get("depth", ())) == 0:
        steps["Z"] = (settings.get("depth"), "µm")
    if (rate := settings.get("rate")) and (slices == 1 or volumes == 1):
        steps["T"] = (averaged / rate, "s")
    elif fast and frames == 1 and rate:
        steps["T"] = (1 / settings["volume rate"] if settings.get("volume rate") else volume * averaged / rate, "s")
    return calibrated(image, along(image, steps))
