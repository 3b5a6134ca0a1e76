"""From raw radiographs to attenuation, and finding an axis of symmetry."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .core.filters import fill, median3
from .pipeline.prepare.symmetry import find_axis

__all__ = ["Corrected", "correct", "find_axis"]


class Corrected(NamedTuple):
    """A corrected radiograph.

    Attributes
    ----------
    image : array of float32
        The attenuation or the transmission. It is finite: missing pixels hold a mean of their neighbours.
    missing : array of bool
        Where there was no measurement. Pass it to `restore` as the `mask`.
    """

    image: NDArray[np.float32]
    missing: NDArray[np.bool_]


def correct(raw: ArrayLike, flat: ArrayLike, dark: ArrayLike = 0.0, *, log: bool = True) -> Corrected:
    """Return the attenuation −ln((raw − dark) / (flat − dark)).

    White spots are taken out of the flat and dark frames first, so that they do not print through. Those in
    `raw` are left for `restore`.

    Parameters
    ----------
    raw : array
        A radiograph, or a stack of them.
    flat, dark : array or float
        The open beam and the closed shutter. Stacks are combined by their median.
    log : bool
        Whether to take −ln. Otherwise the transmission is returned.

    Returns
    -------
    Corrected
        Dead pixels, and pixels at or below the dark level, are marked as missing.

    Examples
    --------
    >>> attenuation, missing = correct(np.full((4, 4), 60), flat=110, dark=10)
    >>> round(float(attenuation[0, 0]), 3)
    0.693
    """
    counts = _real(raw, "raw")
    if counts.ndim < 2:
        raise ValueError(f"The radiograph is {counts.ndim}-D. Give an image, or a stack of them.")
    (open_beam, flat_spots), (closed, dark_spots) = (
        _reference(flat, "flat", counts.shape),
        _reference(dark, "dark", counts.shape),
    )
    beam = open_beam - closed
    if not np.nanmedian(beam) > 0:
        raise ValueError("The flat frame is not brighter than the dark frame. Check that they are not swapped.")
    # A spot in both references is a hot pixel of the detector, and so is in the radiograph too.
    dead = ~(beam > 0.2 * ndimage.median_filter(np.nan_to_num(beam), 5)) | ~(beam > 0) | (flat_spots & dark_spots)
    signal = counts - closed
    missing = dead | ~(signal > 0) | ~np.isfinite(signal)
    if missing.all():
        raise ValueError("No pixel is above the dark level. Check that the radiograph and the dark frame match.")
    image = np.divide(signal, beam, out=np.ones_like(signal), where=~missing)
    return Corrected(fill(-np.log(image) if log else image, ~missing), missing)


def _real(values: Any, name: str) -> NDArray[np.float32]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not array.size:
        raise TypeError(f"The {name} frame is empty or does not hold real numbers. Give an array of counts.")
    return array.astype(np.float32)


def _reference(values: ArrayLike, name: str, shape: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    """Return a flat or dark frame with its white spots replaced, and where they were."""
    frames = _real(values, name)
    if frames.ndim == 0:
        return np.full(shape[-2:], frames), np.zeros(shape[-2:], bool)
    if frames.shape[-2:] != shape[-2:]:
        raise ValueError(f"The {name} frame's shape {frames.shape} is not the radiograph's {shape}. Crop them alike.")
    frame = np.median(frames.reshape(-1, *shape[-2:]), axis=0)
    known = np.isfinite(frame)
    filled = fill(frame, known)
    ground = ndimage.median_filter(filled, 5)
    excess = filled - ground
    # The noise follows the beam's profile, so it is measured locally.
    typical = median3(np.abs(excess))
    noise = 1.5 * ndimage.uniform_filter(np.minimum(typical, 4 * typical.mean()), 15) + 1e-4 * np.abs(ground)
    cores = excess > 4.5 * noise
    spots = ndimage.binary_dilation(cores, np.ones((3, 3)), mask=excess > 1.5 * noise)
    return np.where(known, np.where(spots, ground, frame), np.nan), cores
