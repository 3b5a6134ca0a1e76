"""Steps and positions, each in a unit of its own as files give them, brought to one unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..units import convert, is_length, is_time, symbol
from .image import ImageFile, noted

# For each axis's letter, a number (None where the file has none) and its unit.
Measures = Mapping[str, tuple[Any, Any]]

_NO_UNIT = ("", "none", "pixel", "pixels", "px", "reference frame", "dimensionless")
# The dots to the inch that screens, printers and drawing programs write unasked.
_PRINT_SETTINGS = (72, 75, 90, 96, 100, 120, 144, 150, 180, 192, 200, 220, 240, 250, 300, 330, 350, 360, 400, 600)
# Positions are stored with few digits, so steps that agree to this fraction are even.
_EVEN = 0.02
# Timestamps jitter. They give a step if this share of their intervals lie within this fraction of the median.
_MOST_INTERVALS, _JITTER = 0.75, 0.25


def calibrated(
    image: ImageFile, steps: Measures, positions: Measures | None = None, unit: str | None = None
) -> ImageFile:
    """Return an image with its steps and position in seconds and in one unit of length.

    That is `unit`, or else the first that X, Y or Z has. A step that cannot be given in it is left out, with a note.
    Programs write zero or less for a step that they do not know. Only along Z is a sign taken for a direction.
    """
    steps = {a: (abs(size), own) for a, (size, own) in _numbers(steps).items() if size > 0 or (size and a == "Z")}
    positions = _numbers(positions or {})
    spatial = {letter: steps[letter] for letter in "XYZ" if letter in steps}
    lengths = [own for _, own in spatial.values() if is_length(own)]
    if not lengths and all(size == 1 for size, _ in spatial.values()):  # A step of one pixel says nothing.
        spatial, lengths = {}, [own for letter, (_, own) in positions.items() if letter != "T" and is_length(own)]
    unit = (unit or symbol(lengths[0])) if lengths else None
    sizes, origin, stage, notes = {}, {}, {}, []
    for letter, (size, own) in spatial.items():
        if unit is None or is_length(own):
            sizes[letter] = convert(size, own, unit) if unit else size
        elif size != 1:
            notes.append(f"The step along {letter}, {size:g}, has no unit of length as the others do, and is left out.")
    for letter, (at, own) in positions.items():
        if letter != "T" and is_length(own) == bool(unit):
            origin[letter] = convert(at, own, unit) if unit else at
        elif letter != "T" and unit and at:
            stage[letter] = at
    (interval, clock), (start, start_clock) = (each.get("T", (None, None)) for each in (steps, positions))
    if interval and (is_time(clock) or interval != 1):
        sizes["T"] = convert(interval, clock, "s") if is_time(clock) else interval
        if start is not None and is_time(start_clock) == is_time(clock):
            origin["T"] = convert(start, start_clock, "s") if is_time(clock) else start
    strange = {str(own) for _, own in steps.values() if not _is_unit(own)}
    notes += [f"The unit {own!r} is no known length or time, so it is not passed on." for own in sorted(strange)]
    time_unit = None if "T" in sizes and not is_time(clock) else "s"
    return noted(replace(image, sizes=sizes, unit=unit, origin=origin, time_unit=time_unit, stage=stage), *notes)


def along(image: ImageFile, steps: Measures) -> Measures:
    """Return the steps of those axes that an image has. Formats with a fixed header hold any number for the others."""
    return {letter: step for letter, step in steps.items() if letter in (image.axes or "YX")}


def _numbers(measures: Measures) -> dict[str, tuple[float, Any]]:
    given = {letter: (float(value), own) for letter, (value, own) in measures.items() if value not in (None, "")}
    return {letter: measure for letter, measure in given.items() if isfinite(measure[0])}


def _is_unit(name: object) -> bool:
    return str(name).strip().lower() in _NO_UNIT or is_length(name) or is_time(name)


def in_unit(image: ImageFile, unit: str) -> ImageFile:
    """Return an image with its lengths in another unit. Those that had none are taken to be in it."""
    unit = symbol(unit)
    sizes, origin = (
        {letter: at if letter == "T" else convert(at, image.unit or unit, unit) for letter, at in each.items()}
        for each in (image.sizes, image.origin)
    )
    return replace(image, sizes=sizes, origin=origin, unit=unit)


def even_step(places: Sequence[float] | NDArray) -> float | None:
    """Return the step between places, or None where they are too few or not evenly spaced."""
    steps = np.diff(np.asarray(places, float))
    even = len(steps) and steps.any() and np.allclose(steps, steps.mean(), rtol=_EVEN, atol=0)
    return float(f"{steps.mean():.12g}") if even else None


def timed(image: ImageFile, seconds: Sequence[float] | NDArray) -> ImageFile:
    """Return a calibrated image with the time step that its frames' timestamps give, if they give any."""
    intervals = np.diff(np.asarray(seconds, float))
    if not len(intervals) or not np.isfinite(intervals).all() or not intervals.any():
        return image
    usual = intervals[np.abs(intervals - np.median(intervals)) < _JITTER * np.median(intervals)]
    span = f"Its frames lie {intervals.min():.4g} to {intervals.max():.4g} s apart"
    if len(usual) < _MOST_INTERVALS * len(intervals):
        sizes = {letter: size for letter, size in image.sizes.items() if letter != "T"}
        return noted(replace(image, sizes=sizes), f"{span}, so no time step is passed on.")
    image = replace(image, sizes=image.sizes | {"T": float(f"{usual.mean():.7g}")}, time_unit="s")
    return image if len(usual) == len(intervals) else noted(image, f"{span}. The usual step is passed on.")


def is_print_setting(dots: float, unit: str) -> bool:
    """Tell a resolution that a program wrote unasked, perhaps in whole dots to the centimetre, from a measured one."""
    per_centimetre = dots / convert(1, unit, "cm")
    usual = np.array(_PRINT_SETTINGS) / 2.54
    return bool(np.isclose(per_centimetre, [*usual, *np.floor(usual), *np.round(usual)], rtol=1e-3).any())


def with_resolution(
    image: ImageFile, dots: tuple[float, float], per: str, unit: str | None = None, detector: bool = False
) -> ImageFile:
    """Return an image with the pixel size of a resolution along Y and X, unless that is meant for printing.

    Any resolution in the range of printers is, except where the format is one that a `detector` writes.
    """
    if min(dots) <= 0 or dots == (1, 1) or all(is_print_setting(each, per) for each in dots):
        return image
    per_inch = min(dots) / convert(1, per, "in")
    if per_inch <= max(_PRINT_SETTINGS) and not detector:
        return noted(image, f"Its {per_inch:.4g} dots to the inch were taken for a print setting, not a pixel size.")
    return calibrated(image, {letter: (1 / each, per) for letter, each in zip("YX", dots, strict=True)}, unit=unit)
