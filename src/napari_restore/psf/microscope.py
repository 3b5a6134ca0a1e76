"""A microscope's optics as plain values: checking them, putting them into words, and the PSF that they give.

The optics of an image are a dict. Each entry is one value for all channels, or a list with one for each.
"""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .kernels import Kernel
from .optics import confocal, light_sheet, two_photon, widefield

Values = dict[str, Any]

MEDIA = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
# What each kind of microscope needs to be told. Transmitted light has no PSF of this sort.
NEEDS = {
    "widefield": ("na", "immersion", "emission"),
    "confocal": ("na", "immersion", "emission", "excitation", "pinhole"),
    "spinning-disk": ("na", "immersion", "emission", "excitation", "pinhole"),
    "two-photon": ("na", "immersion", "excitation"),
    "light-sheet": ("na", "immersion", "emission", "sheet"),
    "brightfield": (),
}
# Most cameras sample somewhat more coarsely than Nyquist's rate, at little cost. This many times that gets a note.
_TOO_COARSE = 1.5


class Quantity(NamedTuple):
    """How a value is named to a user, its unit, and the range that is believed."""

    name: str
    unit: str = ""
    least: float = 0.0
    most: float = 0.0


QUANTITIES = {
    "kind": Quantity("kind of microscope"),
    "na": Quantity("numerical aperture", "", 0.01, 1.8),
    "immersion": Quantity("immersion medium", "", 1, 2),
    "emission": Quantity("emission wavelength", "nm", 150, 3000),
    "excitation": Quantity("excitation wavelength", "nm", 150, 3000),
    "pinhole": Quantity("pinhole diameter", "Airy units", 0.01, 100),
    "sheet": Quantity("sheet thickness", "µm", 0.1, 200),
    "sample": Quantity("sample's medium", "", 1, 2),
    "depth": Quantity("depth in the sample", "µm", 0, 5000),
}


def checked_optics(optics: Any) -> Values:
    """Return optics with plain numbers and without what is unknown, or refuse them. Text is read as by `parse`."""
    if isinstance(optics, str):
        return parse(optics)
    if not isinstance(optics, Mapping):
        raise TypeError(f"optics cannot be {optics!r}. Give a dict, such as {{'na': 1.4, 'emission': [460, 520]}}.")
    for name in optics.keys() - QUANTITIES.keys():
        raise ValueError(f"The optics have no value {name!r}. The names are: {', '.join(QUANTITIES)}.")
    values = {
        name: [checked_value(name, each) for each in value]
        if isinstance(value, list | tuple | np.ndarray)
        else checked_value(name, value)
        for name, value in optics.items()
    }
    return {name: value for name, value in values.items() if value is not None}


def checked_value(name: str, value: Any) -> str | float | None:
    """Return one value of the optics in its plain form, or refuse it."""
    quantity, word = QUANTITIES[name], re.sub("[ _]", "-", str(value).strip().lower())
    if value is None or (name == "kind" and word in NEEDS):
        return value and word
    if name == "kind":
        raise ValueError(f"The kind of microscope cannot be {value!r}. Choose one of: {', '.join(NEEDS)}.")
    medium = name in ("immersion", "sample")
    if medium and word.removesuffix("-matched") in MEDIA:
        return MEDIA[word.removesuffix("-matched")]
    is_number = (isinstance(value, Real) and not isinstance(value, bool)) or re.fullmatch(r"\d+\.?\d*|\.\d+", word)
    if not (is_number and quantity.least <= float(value) <= quantity.most):
        wanted = f"{', '.join(MEDIA)}, or a refractive index" if medium else "a number"
        raise ValueError(
            f"The {quantity.name} cannot be {value!r}. "
            f"Give {wanted} from {quantity.least:g} to {f'{quantity.most:g} {quantity.unit}'.strip()}."
        )
    return float(value)


def parse(text: str) -> Values:
    """Read optics as a user types them, such as ``kind=widefield na=1.4 emission=460,520``."""
    entries = [entry.partition("=") for entry in text.split()]
    if not all(name and value for name, _, value in entries):
        raise ValueError(f"optics cannot be {text!r}. Give names and values, such as 'na=1.4 emission=460,520'.")
    return checked_optics(
        {name: [each or None for each in value.split(",")] if "," in value else value for name, _, value in entries}
    )


def believed(**values: Any) -> Values:
    """Return those of a file's values that can be right. Programs write 0 or −1 for what they do not know."""
    kept = {}
    for name, value in values.items():
        try:
            kept[name] = checked_value(name, value)
        except ValueError:
            continue
    return {name: value for name, value in kept.items() if value is not None}


def of_channel(optics: Mapping[str, Any], number: int, count: int) -> Values:
    """Return the values that are known for one of `count` channels."""
    for name, value in optics.items():
        if isinstance(value, list) and len(value) != count:
            raise ValueError(
                f"The optics give {len(value)} values of the {QUANTITIES[name].name} for {count} channel(s). "
                "Give one value, or one for each position on the C axis."
            )
    own = {name: value[number] if isinstance(value, list) else value for name, value in optics.items()}
    return {name: value for name, value in own.items() if value is not None}


def joined(channels: Sequence[Mapping[str, Any]]) -> Values:
    """Undo `of_channel`."""
    lists = {name: [each.get(name) for each in channels] for name in QUANTITIES if any(name in c for c in channels)}
    return {name: each if len(set(each)) > 1 else each[0] for name, each in lists.items()}


def merged(count: int, *optics: Mapping[str, Any]) -> Values:
    """Return for each of `count` channels the values of the last optics that has them."""
    return joined([{k: v for each in optics for k, v in of_channel(each, n, count).items()} for n in range(count)])


def missing(values: Mapping[str, Any]) -> list[str]:
    """Return the names that a channel's PSF needs and lacks."""
    return [name for name in ("kind", *NEEDS[values.get("kind", "widefield")]) if name not in values]


def airy_units(diameter: float, wavelength: float, na: float) -> float:
    """Return a pinhole's size, given its diameter in the sample in µm and the wavelength in nm."""
    return diameter / (1.22e-3 * wavelength / na)


def psf_from(values: Mapping[str, Any], spacing: Sequence[float], planes: int) -> Kernel | None:
    """Return a channel's PSF on pixels of some size in µm, or None for transmitted light.

    With no depth given, the stack is taken to begin at the coverslip, and the PSF is that of its middle.
    """
    if (kind := values["kind"]) == "brightfield":
        return None
    middle = spacing[0] * (planes - 1) / 2 if "sample" in values else 0.0
    media = {"immersion_index": values["immersion"], "sample_index": values.get("sample")}
    media["depth"] = values.get("depth", middle)
    emission, excitation = (1e-3 * values.get(name, 0) for name in ("emission", "excitation"))
    if kind == "widefield":
        return widefield(values["na"], emission, spacing, **media)
    if kind == "two-photon":
        return two_photon(values["na"], excitation, spacing, **media)
    if kind == "light-sheet":
        return light_sheet(values["na"], emission, spacing, thickness=values["sheet"], **media)
    return confocal(values["na"], emission, spacing, excitation=excitation, pinhole=values["pinhole"], **media)


def sampling_notes(values: Mapping[str, Any], spacing: Sequence[float]) -> list[str]:
    """Say where pixels of some size in µm are too coarse for a channel's optics, by Nyquist's criterion."""
    kind, na, index = values["kind"], values["na"], values["immersion"]
    # A scanner resolves at least what its beam does, and squaring a beam narrows it by √2.
    wavelength = 1e-3 * values["excitation" if "excitation" in NEEDS[kind] else "emission"]
    wavelength /= 2**0.5 if kind == "two-photon" else 1
    checks = [("The pixels", "are", max(spacing[-2:]), wavelength / (4 * na))]
    if len(spacing) == 3:
        axial = wavelength / (2 * (index - np.sqrt(index**2 - na**2)))
        checks.append(
            ("The Z step", "is", spacing[0], min(axial, values["sheet"] / 2) if kind == "light-sheet" else axial)
        )
    return [
        f"{what} of {size:.3g} µm {verb} too coarse for these optics, so their finest detail was not recorded. "
        f"{enough:.2g} µm would do."
        for what, verb, size, enough in checks
        if size > _TOO_COARSE * enough
    ]


def shown(name: str, value: Any) -> str:
    """Return one value in words, with its unit."""
    if name in ("immersion", "sample"):
        return next(
            (f"{word} ({value:g})" for word, index in MEDIA.items() if abs(index - value) < 0.015), f"{value:g}"
        )
    return value if name == "kind" else f"{value:.4g} {QUANTITIES[name].unit}".strip()


def described(values: Mapping[str, Any]) -> str:
    """Return what a channel's PSF is computed from, in words."""
    used = [name for name in (*NEEDS[values.get("kind", "widefield")], "sample", "depth") if name in values]
    parts = [f"{QUANTITIES[name].name} {shown(name, values[name])}" for name in used]
    return ", ".join([*filter(None, [values.get("kind")]), *parts])
