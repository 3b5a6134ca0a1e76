"""HDF5 and NeXus, through h5py."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.axes import resolve_axes
from ...units import is_length, is_time
from ..calibration import calibrated, even_step
from ..image import ImageFile, axis_letter, axis_letters, completed, noted
from ..naming import listed
from ..on_disk import Handle, OnDisk, Window
from ..refusals import Refusal, check_claim, extra, no_decoder
from ..values import rescaled, through_palette, uninverted

# A narrower dataset is a table, such as a matrix or a list of positions.
_NARROWEST = 5


def open_file(path: Path) -> Any:
    """Open an HDF5 file, with the filters of fast detectors."""
    h5py = extra("h5py", "hdf5")
    with suppress(ImportError):
        import_module("hdf5plugin")  # Most files can do without it.
    return h5py.File(path, "r")


def read(path: Path) -> list[ImageFile]:
    """Return the signals of a NeXus file, or else every dataset that can be an image."""
    handle = Handle(open_file, path)
    with handle.opened() as file:
        found = dict(_datasets(file, "", set()))
        lost = [name for name, dataset in found.items() if dataset is None]
        found = {name: dataset for name, dataset in found.items() if dataset is not None}
        if lost and (not found or any(_is_plotted(file, name) for name in lost)):
            targets = listed([_target(file, name) for name in lost])
            raise Refusal(f"It links to data in files that are missing: {targets}. Put those files beside it.")
        signals = [name for name in found if _is_signal(file, name)]
        chosen = {found[name].id: name for name in reversed(signals or found)}  # Links give a dataset several names.
        images = [_image(handle, file, name) for name in reversed(chosen.values())]
        others = [name for name, dataset in found.items() if dataset.id not in chosen]
    if others:
        images[0] = noted(images[0], f"Datasets that are not marked as a signal were left out: {listed(others)}.")
    if lost:
        images[0] = noted(images[0], f"Links to files that are missing were left out: {listed(lost)}.")
    return images


def _datasets(group: Any, at: str, above: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each dataset that can be an image, and None for each link that leads nowhere."""
    for name in group:
        item, path = group.get(name), f"{at}/{name}"
        if item is None:
            yield path, None
        elif hasattr(item, "keys") and item.id not in above | {group.id}:
            yield from _datasets(item, path, above | {group.id})
        elif (
            hasattr(item, "dtype") and item.dtype.kind in "biuf" and sum(n >= _NARROWEST for n in item.shape or ()) >= 2
        ):
            yield path, item


def _target(file: Any, path: str) -> str:
    """Return a link's name with that of the file that it leads to."""
    parts = path.strip("/").split("/")
    for depth in range(1, len(parts) + 1):
        link = file.get("/".join(parts[:depth]), getlink=True)
        if link is None or hasattr(link, "filename"):
            return f"{path} in {getattr(link, 'filename', Path(file.filename).name)}"
    return path


def _text(value: Any) -> str:
    return "".join(_texts(value)[:1])


def _texts(value: Any) -> list[str]:
    entries = [] if value is None else np.ravel(value).tolist()
    return [each.decode("utf-8", "replace") if isinstance(each, bytes) else str(each) for each in entries]


def _is_plotted(file: Any, path: str) -> bool:
    """Tell whether a link is its group's signal, or may be since the group is NeXus data that has no other."""
    parent, _, name = path.rpartition("/")
    marks = file[parent or "/"].attrs
    signal = _text(marks.get("signal"))
    return name == signal or (_text(marks.get("NX_class")) == "NXdata" and signal not in file[parent or "/"])


def _is_signal(file: Any, path: str) -> bool:
    parent, _, name = path.rpartition("/")
    marks = file[parent or "/"].attrs
    named = [_text(marks.get("signal")), *_texts(marks.get("auxiliary_signals"))]
    if _text(marks.get("NX_class")) == "NXdata" and re.fullmatch(r"data_\d{6}", name):  # As Dectris parts a series.
        return name in named or "data" not in file[parent or "/"]
    return name in named or _text(file[path].attrs.get("signal")) == "1"


def _image(handle: Handle, file: Any, path: str) -> ImageFile:
    parent, _, name = path.rpartition("/")
    dataset, group = file[path], file[parent or "/"]
    check_claim(dataset.shape, dataset.dtype, None)
    data = OnDisk(dataset.shape, dataset.dtype.newbyteorder("="), partial(_read_window, handle, path))
    image = ImageFile(_corrected(data, dataset, group, name), name=path[1:], parts=sources(dataset))
    keys = group.get("image_key", dataset.parent.get("image_key"))
    if keys is not None and (count := np.count_nonzero(keys[...])):
        image = noted(image, f"{count} of its frames are flats, darks or invalid, and are restored with the others.")
    return _shown(_described(image, dataset, group), dataset)


def _shown(image: ImageFile, dataset: Any) -> ImageFile:
    """Return an image with the palette or the inverted scale that HDF5's own convention for images gives it."""
    marks = dataset.attrs
    if _text(marks.get("CLASS")) != "IMAGE":
        return image
    if dataset.ndim == 3:
        return replace(image, axes="SYX" if _text(marks.get("INTERLACE_MODE")) == "INTERLACE_PLANE" else "YXS")
    if _text(marks.get("IMAGE_SUBCLASS")) == "IMAGE_INDEXED" and "PALETTE" in marks:
        palette = dataset.file[np.ravel(marks["PALETTE"])[0]][...]
        return through_palette(replace(image, axes="YX"), palette)
    if np.any(marks.get("IMAGE_WHITE_IS_ZERO", 0)) and dataset.dtype.kind == "u":
        return uninverted(image, np.iinfo(dataset.dtype).max)
    return image


def sources(dataset: Any, above: tuple[Any, ...] = ()) -> tuple[Path, ...]:
    """Return the files that hold a dataset, refusing one that HDF5 could not decode or would fill in."""
    home, stored = Path(dataset.file.filename), dataset.id.get_create_plist()
    for number, *_, name in map(stored.get_filter, range(stored.get_nfilters())):
        if not extra("h5py", "hdf5").h5z.filter_avail(number):
            raise no_decoder(f"HDF5's filter {_text(name) or number} (hdf5plugin, in the [hdf5] extra, has most)")
    found, missing = [home], []
    named = {(each.file_name, each.dset_name) for each in dataset.virtual_sources()} if dataset.is_virtual else set()
    for name, inner in sorted(named - set(above)):
        # HDF5 also looks beside a file for one that has been moved.
        places = [home] if name == "." else [home.parent / name, home.parent / Path(name).name]
        if (place := next(filter(Path.exists, places), None)) is None:
            missing.append(name)
            continue
        with open_file(place) as file:
            if (source := file.get(inner)) is None:
                missing.append(_target(file, inner))
            else:
                found += [place, *sources(source, (*above, (name, inner)))]
    if missing:
        raise Refusal(f"Its pixels are in files that are missing: {listed(missing)}. Put them beside it.")
    return tuple(dict.fromkeys(found))


def _read_window(handle: Handle, path: str, window: Window) -> NDArray:
    with handle.opened() as file:
        return file[path][window]


def _corrected(data: Any, dataset: Any, group: Any, name: str) -> Any:
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:  # The convention of netCDF.
        slope, intercept = dataset.attrs.get("scale_factor", 1), dataset.attrs.get("add_offset", 0)
        return rescaled(data, np.ravel(slope)[0], np.ravel(intercept)[0])
    if _text(group.attrs.get("NX_class")) != "NXdata":
        return data
    factor, offset = (
        np.ravel(group.get(f"{name}_{key}", group.get(key, unset)))[0]
        for key, unset in (("scaling_factor", 1), ("offset", 0))
    )
    return rescaled(data, factor, float(offset) * factor)


def _described(image: ImageFile, dataset: Any, group: Any) -> ImageFile:
    names = _texts(group.attrs.get("axes", dataset.attrs.get("axes")))
    names = names[0].replace(",", ":").split(":") if len(names) == 1 else names
    if len(names) != dataset.ndim:
        names = _labels(dataset)
    scales = [group.get(name) if name not in ("", ".") else None for name in names]
    scales = [own[0] if scale is None and len(own) else scale for scale, own in zip(scales, dataset.dims, strict=True)]
    units = [None if scale is None else _text(scale.attrs.get("units")) for scale in scales]
    axes = _axes(dataset, names, units)
    steps, corner = _pixel_sizes(dataset, group), {}
    for letter, scale, unit, length in zip(axes or "YX".rjust(dataset.ndim), scales, units, dataset.shape, strict=True):
        if scale is None or scale.shape not in ((length,), (length + 1,)) or scale.dtype.kind not in "iuf":
            continue
        if letter in "TZYX" and (not unit or (is_time if letter == "T" else is_length)(unit)):
            places = scale[...].astype(float)
            places = places if len(places) == length else (places[1:] + places[:-1]) / 2  # The edges of bins.
            if (step := even_step(places)) is not None:
                steps[letter], corner[letter] = (abs(step), unit), (places[0] if step > 0 else None, unit)
            elif length > 1:
                image = noted(image, f"Its steps along {letter} are uneven, so none is passed on.")
    if axes is None and "Z" in steps:
        axes = resolve_axes(dataset.shape, psf_ndim=3)
    return calibrated(replace(image, axes=axes), steps, corner)


def _labels(dataset: Any) -> list[str]:
    """Return the axes' names as HDF5 itself or ilastik stores them."""
    if "axistags" in dataset.attrs:
        return [axis["key"] for axis in json.loads(_text(dataset.attrs["axistags"]))["axes"]]
    return [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims]


def _axes(dataset: Any, names: list[str], units: list[str | None]) -> str | None:
    if _text(dataset.attrs.get("interpretation")) in ("rgb-image", "rgba-image"):
        return completed([*[""] * (dataset.ndim - 3), *"YXS"], dataset.shape)
    letters = [axis_letter(name) or "T" * is_time(unit) for name, unit in zip(names, units, strict=True)]
    if "Y" not in letters or "X" not in letters:
        leading = [
            letter if letter in ("T", "C", "Z") else "Z" * is_length(unit)
            for letter, unit in zip(letters, units, strict=True)
        ]
        letters = [*leading[:-2], "Y", "X"]
    return axis_letters(letters, dataset.shape) if sum(map(bool, letters)) > 2 or dataset.ndim == 2 else None


def _pixel_sizes(dataset: Any, group: Any) -> dict[str, tuple[Any, Any]]:
    """Return the sizes that Fiji and ilastik note on a dataset, or those of the NeXus detector that took it."""
    if "element_size_um" in dataset.attrs:
        return {
            a: (size, "µm")
            for a, size in zip("XYZ"[: dataset.ndim], dataset.attrs["element_size_um"][::-1], strict=False)
        }
    instruments = [each for each in _groups(group.parent) if _text(each.attrs.get("NX_class")) == "NXinstrument"]
    parts = [each for holder in (group.parent, *instruments) for each in _groups(holder)]
    detectors = [each for each in parts if _detector_sizes(each)]
    own = [each for each in detectors if each == group or any(each.get(name) == dataset for name in each)]
    # One that holds other images of its own did not take this one.
    free = [each for each in detectors if getattr(each.get("data"), "shape", dataset.shape)[-2:] == dataset.shape[-2:]]
    sizes = [_detector_sizes(each) for each in own or free]
    return sizes[0] if sizes and all(each == sizes[0] for each in sizes) else {}


def _groups(group: Any) -> list[Any]:
    return [each for each in map(group.get, group) if hasattr(each, "keys")]


def _detector_sizes(detector: Any) -> dict[str, tuple[Any, Any]]:
    sizes = {letter: detector.get(f"{letter.lower()}_pixel_size") for letter in "YX"}
    if not all(getattr(size, "size", 0) for size in sizes.values()):
        return {}
    return {letter: (np.ravel(size)[0], _text(size.attrs.get("units"))) for letter, size in sizes.items()}
