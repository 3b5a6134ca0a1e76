"""Measures of how near an image is to the truth, as the papers define them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["bsnr", "isnr", "psnr", "relative_error", "snr", "ssim"]


def _floats(*images: ArrayLike) -> list[NDArray[np.float64]]:
    arrays = [np.asarray(image, float) for image in images]
    if len({array.shape for array in arrays}) > 1:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise ValueError(f"The images have the shapes {shapes}. Give images of one shape.")
    return arrays


def _decibels(signal: float | np.floating, noise: float | np.floating) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.float64(signal) / noise))


def _peak(truth: ArrayLike, peak: float | None) -> float:
    if peak is not None:
        return peak
    array = np.asarray(truth)
    if array.dtype == np.uint8:
        return 255.0
    low, high = float(array.min()), float(array.max())
    return 1.0 if low >= 0 and 0.25 < high <= 1 else high - min(low, 0)


def psnr(truth: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """Return the peak signal-to-noise ratio, 10 log₁₀(peak² / mean squared error), in dB.

    Parameters
    ----------
    truth, image : array
    peak : float, optional
        Unset, it is 255 for an 8-bit truth, 1 for one that spans a good part of [0, 1], and otherwise the
        truth's largest value, counted from zero or from its least if that is negative.

    Examples
    --------
    >>> psnr([0.0, 1.0], [0.1, 0.9])
    20.0
    """
    reference, other = _floats(truth, image)
    return round(_decibels(_peak(truth, peak) ** 2, np.mean((reference - other) ** 2)), 12)


def ssim(truth: ArrayLike, image: ArrayLike, peak: float | None = None, channel_axis: int | None = None) -> float:
    """Return the structural similarity, with the Gaussian window of its authors.

    Parameters
    ----------
    truth, image : array
    peak : float, optional
        As for `psnr`.
    channel_axis : int, optional
        The axis of colour. Any axis shorter than the window's 11 pixels is also averaged over.
    """
    from skimage.metrics import structural_similarity

    pair = _floats(truth, image)
    shape = pair[0].shape
    apart = [
        axis for axis, n in enumerate(shape) if n < 11 or axis - len(shape) == channel_axis or axis == channel_axis
    ]
    if len(apart) == len(shape):
        raise ValueError(f"An image of shape {shape} is too small for SSIM. It needs 11 pixels along an axis.")
    kept = [n for axis, n in enumerate(shape) if axis not in apart]
    first, second = (np.moveaxis(each, apart, range(len(apart))).reshape(-1, *kept) for each in pair)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 0}
    return float(structural_similarity(first, second, data_range=_peak(truth, peak), **options))


def snr(truth: ArrayLike, image: ArrayLike) -> float:
    """Return the signal-to-noise ratio in dB: the truth's energy over the error's.

    Parameters
    ----------
    truth, image : array
    """
    reference, other = _floats(truth, image)
    return _decibels(np.mean(reference**2), np.mean((reference - other) ** 2))


def bsnr(truth: ArrayLike, blurred: ArrayLike, observed: ArrayLike) -> float:
    """Return the blurred signal-to-noise ratio in dB, with the signal taken about the sharp image's mean.

    Parameters
    ----------
    truth, blurred, observed : array
        The sharp image, the same blurred, and that with noise.
    """
    sharp, soft, noisy = _floats(truth, blurred, observed)
    return _decibels(np.mean((soft - sharp.mean()) ** 2), np.mean((noisy - soft) ** 2))


def isnr(truth: ArrayLike, observed: ArrayLike, restored: ArrayLike) -> float:
    """Return the improvement in signal-to-noise ratio that a restoration made, in dB.

    Parameters
    ----------
    truth, observed, restored : array
    """
    reference, before, after = _floats(truth, observed, restored)
    return _decibels(np.mean((reference - before) ** 2), np.mean((reference - after) ** 2))


def relative_error(truth: ArrayLike, image: ArrayLike) -> float:
    """Return ‖image − truth‖² / ‖truth‖², squared as in the Gamma model's paper.

    Parameters
    ----------
    truth, image : array
    """
    reference, other = _floats(truth, image)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sum((reference - other) ** 2) / np.sum(reference**2))
