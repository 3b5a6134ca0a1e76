"""Making a user's PSF ready: checks, background, pixel size and normalisation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_NOTABLE_BACKGROUND = 0.2  # A background that holds more than this share of the PSF's light gets a note.
_CENTROID_THRESHOLD = 0.05  # Of the peak. Fainter light is left out of the centroid.
_MOST_ASYMMETRY = 0.05  # A PSF is symmetric if it differs from its flip by less than this share of its light.
# How many pixels off centre the centroid may lie. An even side alone moves a symmetric PSF by half a pixel.
_SYMMETRIC_OFFSET, _ASYMMETRIC_OFFSET = 0.75, 1.5
_LEAST_PEAK = (
    0.05  # The peak has to exceed the rim by this share of its level, or a flat kernel would be all background.
)
_MOST_VOXELS = 2e8  # A larger resampled PSF suggests pixel sizes in different units.


def checked_psf(psf: Any) -> NDArray[np.float64]:
    """Return a PSF as floats with at least two axes, or refuse it."""
    array = np.asarray(psf)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"The PSF holds {array.dtype} values. Give an array of real numbers; files.read_psf reads one from a file."
        )
    if array.size == 0 or array.ndim == 0:
        raise ValueError("The PSF is empty or a single number. Give an array, such as psf.gaussian(2).")
    if not np.isfinite(array).all():
        raise ValueError("The PSF holds NaN or infinite values. Replace them, with 0 if they lie outside it.")
    array = np.atleast_2d(array.astype(float))
    if not array.any():
        raise ValueError("The PSF is all zero. Give one that holds some light, or None for no blur.")
    if array.sum() <= 1e-6 * np.abs(array).sum():
        raise ValueError("The PSF's sum is not above zero. Give a blur kernel, with its background near zero.")
    return array


def prepare_psf(
    psf: NDArray,
    spacing: tuple[float, ...] | None,
    psf_spacing: tuple[float, ...] | None,
    subtract_background: bool,
) -> tuple[NDArray, list[str]]:
    """Return a PSF on the image's pixels that sums to 1, and what the user should know about it."""
    notes = []
    level = background(psf)
    share = level * psf.size / psf.sum()
    if subtract_background:
        psf = remove_background(psf)
    elif share > _NOTABLE_BACKGROUND:
        notes.append(
            f"The PSF seems to stand on a background of {level:.3g}, which is {share:.0%} of its light and "
            "acts as a very wide blur. Set remove_psf_background to subtract it."
        )
    if psf_spacing is not None:
        if spacing is None:
            raise ValueError("psf_spacing needs the image's pixel size too. Give `spacing`.")
        if len(psf_spacing) not in (1, psf.ndim):
            raise ValueError(
                f"psf_spacing has {len(psf_spacing)} values. Give one for each of the PSF's {psf.ndim} axes."
            )
        wanted = spacing[-psf.ndim :]
        if not np.allclose(psf_spacing, wanted, rtol=1e-3, atol=0):
            psf = resample(psf, psf_spacing, wanted)
            notes.append(
                f"The PSF was resampled from pixels of {_listed(psf_spacing)} to the image's {_listed(wanted)}."
            )
    psf = _trimmed(psf)
    shift = _shift(psf)
    if shift is not None:
        notes.append(
            f"The PSF's peak lies ({', '.join(f'{part:+d}' for part in shift)}) pixels off its centre, so the "
            "result is shifted by as much the other way. If that is not meant, centre it at shape // 2."
        )
    return psf / psf.sum(), notes


def _trimmed(psf: NDArray) -> NDArray:
    """Return the PSF with odd sides about the same centre, less its empty rim."""
    odd = np.pad(psf, [(0, 1 - length % 2) for length in psf.shape])
    reaches = [np.abs(places - length // 2).max() for places, length in zip(np.nonzero(odd), odd.shape, strict=True)]
    return odd[
        tuple(
            slice(length // 2 - reach, length // 2 + reach + 1)
            for length, reach in zip(odd.shape, reaches, strict=True)
        )
    ]


def _listed(sizes: tuple[float, ...]) -> str:
    return " × ".join(f"{size:.4g}" for size in sizes)


def _shift(psf: NDArray) -> tuple[int, ...] | None:
    """Return the peak's offset if the centroid is off centre too. A camera shake's is not."""
    centre, shape = np.array(psf.shape) // 2, np.array(psf.shape)
    peak = np.array(np.unravel_index(psf.argmax(), psf.shape)) - centre
    light = np.maximum(psf - _CENTROID_THRESHOLD * psf.max() - max(background(psf), 0), 0)
    others = [tuple(other for other in range(psf.ndim) if other != axis) for axis in range(psf.ndim)]
    profiles = [light.sum(axis=axes) / light.sum() for axes in others]
    means = np.array([profile @ np.arange(len(profile)) for profile in profiles])
    widths = np.sqrt([p @ (np.arange(len(p)) - mean) ** 2 for p, mean in zip(profiles, means, strict=True)])
    offset = np.abs(means - centre)
    lit = psf[tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(psf))]
    symmetric = np.abs(lit - np.flip(lit)).sum() < _MOST_ASYMMETRY * np.abs(lit).sum()
    far = offset > (_SYMMETRIC_OFFSET if symmetric else np.maximum(_ASYMMETRIC_OFFSET, np.minimum(widths, shape / 4)))
    return tuple(map(int, peak)) if far.any() and peak.any() else None


def background(psf: ArrayLike) -> float:
    """Estimate the constant offset of a measured PSF.

    Parameters
    ----------
    psf : array

    Returns
    -------
    float
        The level of the rim along Y and X, or 0 where the PSF has no flat rim well below its peak.
    """
    array = np.atleast_2d(np.asarray(psf, float))
    if min(array.shape[-2:]) < 5:
        return 0.0
    on_rim = np.ones(array.shape, bool)
    on_rim[..., 1:-1, 1:-1] = False
    low, level, high = np.quantile(array[on_rim], [0.16, 0.5, 0.84])
    flat = high - low < level or level < 0
    return float(level) if flat and array.max() - level > 5 * (high - low) + _LEAST_PEAK * abs(level) else 0.0


def remove_background(psf: ArrayLike) -> NDArray[np.float64]:
    """Subtract a measured PSF's offset, and set to zero what is then only noise.

    Parameters
    ----------
    psf : array

    Returns
    -------
    array
    """
    from scipy import ndimage

    array = np.asarray(psf, float) - background(psf)
    # Clipping the noise at zero would leave a pedestal of half its size.
    noise = float(np.sqrt(np.mean(array[array < 0] ** 2))) if (array < 0).any() else 0.0
    lit = ndimage.uniform_filter(array, 3) > 3 * noise / 3 ** (array.ndim / 2)
    return np.where(lit | (array == array.max()), np.maximum(array, 0), 0)


def resample(psf: ArrayLike, spacing: ArrayLike, new_spacing: ArrayLike) -> NDArray[np.float64]:
    """Put a PSF on pixels of another size, keeping its centre and its light.

    Parameters
    ----------
    psf : array
        Centred at ``shape // 2``.
    spacing, new_spacing : float or sequence of float
        Its pixel size along each axis, and the size wanted.

    Returns
    -------
    array
        With odd sides.
    """
    from scipy.interpolate import PchipInterpolator

    array = np.asarray(psf, float)
    ratios = np.broadcast_to(np.divide(new_spacing, spacing), array.ndim)
    if np.prod(np.array(array.shape) / ratios) > _MOST_VOXELS:
        raise ValueError(
            f"Resampling the PSF from pixels of {spacing!r} to {new_spacing!r} would make it huge. "
            "Check that both are in the same unit."
        )
    for axis, ratio in enumerate(ratios):
        length = array.shape[axis]
        edges = np.arange(length + 1) - length // 2 - 0.5
        reach = int(np.ceil(np.abs(edges).max() / ratio - 0.5 - 1e-9))
        new_edges = np.clip((np.arange(-reach, reach + 2) - 0.5) * ratio, edges[0], edges[-1])
        # Interpolating the running sum gives each new pixel exactly the light that falls in it.
        running = np.insert(np.cumsum(array, axis), 0, 0, axis)
        array = np.diff(PchipInterpolator(edges, running, axis)(new_edges), axis=axis)
    return array
