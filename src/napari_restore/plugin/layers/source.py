"""What a layer says about its data: its axes, its pixel size and its place in the world."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import in_memory
from ...core.axes import Layout, resolve_axes
from ...files.image import axis_letter
from ...files.lengths import on_pixels
from ...pipeline.given_psf import NO_Z_STEP, is_word
from ...pipeline.request import Request, is_lazy
from ...settings import Settings
from ...units import convert, is_length, is_time, symbol
from .optics import TYPED_PIXELS, optics_for

Region = tuple[slice, ...]

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_CHOSEN_AXES = "chosen_axes"


def is_layer(value: Any) -> bool:
    """Tell a layer, or napari's proxy of one, from an array."""
    return hasattr(value, "as_layer_data_tuple")


def full_resolution(layer: Any) -> Any:
    """Return a layer's finest data, still lazy if it was."""
    data = layer.data[0] if layer.multiscale else layer.data
    return getattr(data, "__wrapped__", data)


def is_rgb(layer: Any) -> bool:
    """Tell whether a layer's data have a last axis of colour that its transforms do not count."""
    return bool(getattr(layer, "rgb", False))


def propose_axes(layer: Any, psf_ndim: int = 0) -> str:
    """Return the likeliest meaning of a layer's axes, from their labels, their steps and their lengths."""
    if chosen := _chosen_axes(layer):
        return chosen
    shape = tuple(full_resolution(layer).shape)[: layer.ndim]
    letters = [axis_letter(label) for label in layer.axis_labels]
    if letters.count("Y") != 1 or letters.count("X") != 1:
        letters = [*(letter if letter in "TCZ" else "" for letter in letters[:-2]), "Y", "X"]
    unknown = [axis for axis, letter in enumerate(letters) if not letter]
    if unknown and "Z" not in letters:
        # Depth is calibrated, or is the last of several leading axes that is not a few channels.
        stepped = [axis for axis in unknown if layer.scale[axis] != 1 and not is_time(layer.units[axis])]
        lengths = [axis for axis in unknown if is_length(layer.units[axis])]
        calibrated = [axis for axis in lengths if axis in stepped] or lengths or stepped
        long = [axis for axis in unknown if shape[axis] > 5]
        if calibrated or psf_ndim >= 3 or len(unknown) >= 3 or len(long) >= 2:
            letters[(calibrated or long or unknown)[-1]] = "Z"
    for axis, letter in enumerate(letters):
        series = shape[axis] > 8 or is_time(layer.units[axis]) or (axis == 0 and len(shape) >= 5)
        repeated = letter == "Z" and "Z" in letters[axis + 1 :]
        letters[axis] = letter if letter and not repeated else "T" if series else "C"
    return "".join(letters) + "S" * is_rgb(layer)


def guessed_axes(layer: Any, axes: str) -> list[int]:
    """Return the positions of the axes whose meaning neither the user, a label nor a unit has given."""
    if _chosen_axes(layer):
        return []
    described = zip(axes, layer.axis_labels, layer.units, full_resolution(layer).shape, strict=False)
    return [
        axis
        for axis, (letter, label, unit, length) in enumerate(described)
        if length > 1
        and letter not in ("Y", "X", axis_letter(label))
        and not ((letter == "Z" and is_length(unit)) or (letter == "T" and is_time(unit)))
    ]


def choose_axes(layer: Any, axes: str) -> None:
    """Keep with a layer what the user says of its axes, for every widget and for saving it."""
    layer.metadata = {**layer.metadata, _CHOSEN_AXES: resolve_axes(tuple(full_resolution(layer).shape), axes)}


def _chosen_axes(layer: Any) -> str:
    chosen = layer.metadata.get(_CHOSEN_AXES, "")
    return chosen if len(chosen) == len(full_resolution(layer).shape) else ""


def length_unit(layer: Any) -> Any:
    """Return the symbol of the unit that a layer's lengths are given in, or None where it has none."""
    last = next((unit for unit in reversed(layer.units[-2:]) if is_length(unit)), None)
    return None if last is None else symbol(last)


def steps(layer: Any, unit: Any = None) -> list[float]:
    """Return the pixel size along each axis. Lengths are in `unit`, or else in the layer's."""
    unit = unit or length_unit(layer)
    return [
        convert(abs(size), own, unit) if unit and is_length(own) else abs(float(size))
        for size, own in zip(layer.scale, layer.units, strict=True)
    ]


def spacing_of(layer: Any, axes: str) -> tuple[float, ...] | None:
    """Return the pixel size along the spatial axes, or None where the layer has none."""
    sizes, calibrated = steps(layer), length_unit(layer)
    # As for a file, a step that is not given is taken to be the pixel's width.
    sizes = [
        sizes[-1] if calibrated and size == 1 and not is_length(own) else size
        for size, own in zip(sizes, layer.units, strict=True)
    ]
    spatial = tuple(size for size, letter in zip(sizes, axes, strict=False) if letter in "ZYX")
    return spatial if calibrated or any(size != 1 for size in spatial) else None


def sizes_in_microns(layer: Any, axes: str, typed: bool = True) -> dict[str, float]:
    """Return those pixel sizes along Z, Y and X that a layer states, or that were `typed` for it.

    A scale with no unit is taken as µm, as microscopists' readers give it.
    """
    described = zip(axes, steps(layer, "µm"), layer.units, strict=False)
    sizes = {letter: size for letter, size, unit in described if letter in "ZYX" and (size != 1 or is_length(unit))}
    own = layer.metadata.get(TYPED_PIXELS, {}) if typed else {}
    return sizes | own | ({"Y": own["X"]} if "X" in own else {})


def _for_optics(layer: Any, layout: Layout, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that a PSF is computed from."""
    found = {"optics": optics_for(layer, layout.size("C"), keywords.get("optics"))}
    sizes = sizes_in_microns(layer, layout.axes)
    if keywords.get("spacing") is not None or "X" not in sizes:
        return found
    if "Z" not in sizes and layout.size("Z") > 1:
        raise ValueError(NO_Z_STEP)
    spacing = tuple(sizes.get(letter, sizes["X"]) for letter in layout.axes if letter in "ZYX")
    return found | ({"spacing": spacing, "unit": "µm"} if layer.metadata.get(TYPED_PIXELS) else {})


def psf_spacing_of(psf: Any, image: Any, spacing: Any, unit: str | None) -> tuple[float, ...] | None:
    """Return a PSF layer's pixel size in an image's unit, or None where either is uncalibrated."""
    if spacing is None or not all(length_unit(each) or any(size != 1 for size in each.scale) for each in (psf, image)):
        return None
    sizes = steps(psf, unit)
    return tuple(
        # One that gives no Z step is taken to have the image's.
        float(np.ravel(spacing)[0]) if letter == "Z" and length_unit(psf) and not is_length(own) and size == 1 else size
        for size, own, letter in zip(sizes, psf.units, propose_axes(psf, 3), strict=False)
        if letter in "ZYX"
    )


def placement(layer: Any, region: Region = ()) -> dict[str, Any]:
    """Return the keywords that put a new layer exactly on a layer, or on a region of it."""
    state = layer.as_layer_data_tuple()[1]
    keywords = {name: state[name] for name in _PLACEMENT if name in state}
    corner = [part.start or 0 for part in region[: layer.ndim]]
    if any(corner):
        corner += [0] * (layer.ndim - len(corner))
        keywords["translate"] = np.asarray(layer.affine.inverse(layer.data_to_world(corner)))
    return keywords


@dataclass(frozen=True)
class Inputs:
    """A layer's data with the settings that follow from it. Making one reads no pixels."""

    data: Any
    mask: Any
    keywords: dict[str, Any]
    region: Region = ()

    @classmethod
    def of(cls, layer: Any, mask: Any = None, region: Region = (), **keywords: Any) -> "Inputs":
        """Take what the user left unset from the layer. The PSF and the mask may be layers too."""
        if not is_layer(layer) or not hasattr(layer, "multiscale") or not hasattr(layer, "contrast_limits"):
            raise TypeError(f"{type(layer).__name__} is not an image layer. Give one, or call `restore` on an array.")
        data = full_resolution(layer)
        psf: Any = keywords.get("psf")
        if is_layer(psf):
            keywords["psf"] = full_resolution(psf)
        psf_ndim = sum(length > 1 for length in getattr(keywords.get("psf"), "shape", ()))
        psf_ndim = np.size(keywords.get("spacing", 0)) if is_word(psf, "optics") else psf_ndim
        axes = keywords["axes"] = resolve_axes(tuple(data.shape), keywords.get("axes") or propose_axes(layer, psf_ndim))
        if is_word(psf, "optics"):
            keywords |= _for_optics(layer, Layout(tuple(data.shape), axes), keywords)
        elif is_layer(psf) and keywords.get("spacing") is None and spacing_of(layer, axes) is None:
            # The pixel size that a PSF was computed for is that of its image.
            typed, count = psf.metadata.get("psf_pixel_um"), sum(letter in "ZYX" for letter in axes)
            keywords |= {"spacing": tuple(typed), "unit": "µm"} if typed and len(typed) == count else {}
        if keywords.get("spacing") is not None:
            keywords["unit"] = keywords.get("unit") or length_unit(layer)
        elif (spacing := spacing_of(layer, axes)) is not None:
            keywords, _ = on_pixels(keywords, spacing, length_unit(layer) or keywords.get("unit"))
        keywords.setdefault("spacing", None)
        if is_layer(psf) and (keywords["spacing"] is None or not keywords.get("psf_spacing")):
            keywords["psf_spacing"] = psf_spacing_of(psf, layer, keywords["spacing"], keywords.get("unit"))
        region = tuple(slice(*part.indices(length)[:2]) for part, length in zip(region, data.shape, strict=False))
        return cls(data, full_resolution(mask) if is_layer(mask) else mask, keywords, region)

    def cut_keywords(self) -> dict[str, Any]:
        """Return the keywords for the region, which may hold only some of the channels. A lazy PSF is read."""
        keywords, axes = dict(self.keywords), self.keywords["axes"]
        psf = keywords["psf"] = in_memory(keywords["psf"]) if is_lazy(keywords.get("psf")) else keywords.get("psf")
        if 0 <= (at := axes.find("C")) < len(self.region):
            spatial = sum(letter in "ZYX" for letter in axes)
            one_each = psf is not None and (isinstance(psf, list) or np.ndim(psf) > spatial)
            if psf is not None and one_each and len(psf) == self.data.shape[at]:
                keywords["psf"] = list(psf[self.region[at]])
            if optics := keywords.get("optics"):
                keywords["optics"] = {k: v[self.region[at]] if isinstance(v, list) else v for k, v in optics.items()}
        return keywords

    def cut(self) -> tuple[Any, Any]:
        """Return the region's data and mask. For a store that is not lazy in itself, this reads them."""
        if not self.region:
            return self.data, self.mask
        mask = None if self.mask is None else Request(self.data, Settings(axes=self.keywords["axes"]), self.mask).mask
        return self.data[self.region], None if mask is None else mask[self.region]
