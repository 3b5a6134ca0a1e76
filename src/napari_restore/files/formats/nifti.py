"""NIfTI, through NiBabel."""

from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from ..calibration import along, calibrated
from ..image import ImageFile
from ..on_disk import Handle, OnDisk, Window
from ..refusals import TRUNCATED, Refusal, check_claim, extra
from ..values import squeezed

_LETTERS = "XYZTCCC"  # In the stored order, in which the first runs fastest.
_UNITS = {"micron": "µm", "sec": "s", "msec": "ms", "usec": "µs", "unknown": None}


def _open(path: Path) -> Any:
    return extra("nibabel", "nifti").load(path, mmap=False, keep_file_open=path.suffix.lower() == ".gz")


def read(path: Path) -> list[ImageFile]:
    """Return the voxels in their stored order, whichever way the patient lay."""
    handle, packed = Handle(_open, path), path.suffix.lower() == ".gz"
    with handle.opened() as file:
        shape, header, stored = file.shape, file.header, file.get_data_dtype()
        check_claim(shape, stored, path.stat().st_size)
        if not packed and file.dataobj.offset + prod(shape) * stored.itemsize > path.stat().st_size:
            raise Refusal(TRUNCATED)
    one = _read_window(handle, len(shape), (slice(0, 1),) * len(shape) + (slice(None),) * bool(stored.names))
    data = OnDisk(
        (*shape[::-1], *one.shape[len(shape) :]), one.dtype.newbyteorder("="), partial(_read_window, handle, len(shape))
    )
    image = squeezed(ImageFile(data, _LETTERS[: len(shape)][::-1] + "S" * bool(stored.names)))
    length, time = (_UNITS.get(unit, unit) for unit in header.get_xyzt_units())
    steps = {
        a: (f"{size:.7g}", time if a == "T" else length) for a, size in zip("XYZT", header.get_zooms(), strict=False)
    }
    return [calibrated(image, along(image, steps))]


def _read_window(handle: Handle, ndim: int, window: Window) -> NDArray:
    with handle.opened() as file:
        values = np.asarray(file.dataobj[window[:ndim][::-1]]).T
    return structured_to_unstructured(values)[..., window[-1]] if len(window) > ndim else values
