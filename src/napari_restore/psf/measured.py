"""PSFs measured from images of beads or of an edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..core.filters import median3
from .kernels import Kernel
from .preparation import remove_background

_MOST_BEADS = 200
_DETECTION_WIDTH = 0.7  # The σ of the blur under which beads are sought.
_MAD_TO_SIGMA = 1.48  # A Gaussian's standard deviation over its median absolute deviation.
_FAINTEST_BEAD = 0.2  # Of the brightest. Fainter peaks are ignored.
_REACH_IN_WIDTHS = 2.5  # The PSF's default reach, in full widths at half height. A longer one needs sparser beads.
# A bead's centre and an edge's position are centroids of what exceeds this share of the peak, which omits the noise.
_BEAD_THRESHOLD, _EDGE_THRESHOLD = 0.3, 0.4
_EDGE_WIDTH = 1.5  # The σ of the derivative filter that locates an edge.
_NARROWEST_SIGMA = 0.25  # Of the Gaussians that are fitted to an edge: one step of its profile.
_LOST_LIGHT = 0.01  # The share of the light that may lie outside the default radius.


def _checked(image: ArrayLike, dimensions: tuple[int, ...]) -> NDArray:
    array = np.asarray(image, float)
    if array.ndim not in dimensions or min(array.shape) < 3:
        wanted = " or ".join(f"{n}-D" for n in dimensions)
        raise ValueError(f"An image of shape {array.shape} cannot be measured. Give one {wanted} grey image.")
    if not np.isfinite(array).all():
        raise ValueError("The image holds NaN or infinite pixels. Crop them out or fill them in first.")
    return array


def from_beads(
    image: ArrayLike, shape: Sequence[int] | None = None, bead_diameter: float | Sequence[float] = 0.0
) -> Kernel:
    """Distil a PSF from beads: find them, centre each to a fraction of a pixel, and average.

    Beads that are crowded, cut by the frame, saturated or unlike the others are left out.

    Parameters
    ----------
    image : array, 2-D or 3-D
    shape : sequence of int, optional
        The PSF's shape; even sides are made odd. Unset, it follows the beads' width.
    bead_diameter : float or sequence of float
        The beads' size in pixels, along each axis, which is deconvolved from the average.
    """
    array = _checked(image, (2, 3))
    smooth = ndimage.gaussian_filter(median3(array.astype(np.float32)), _DETECTION_WIDTH)
    background = float(np.median(smooth))
    smooth -= background
    noise = _MAD_TO_SIGMA * float(np.median(np.abs(smooth)))
    if smooth.max() <= 8 * noise:
        raise ValueError("No bead stands out from the noise. Give an image of bright beads on a dark ground.")
    threshold = max(8 * noise, _FAINTEST_BEAD * smooth.max())
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > threshold))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)])][: 10 * _MOST_BEADS]
    widths = np.median([_widths(smooth, peak) for peak in peaks[:20]], axis=0)
    if shape is not None and len(shape) != array.ndim:
        raise ValueError(f"shape has {len(shape)} sides for a {array.ndim}-D image. Give one for each axis.")
    reach = np.ceil(_REACH_IN_WIDTHS * widths).astype(int) if shape is None else np.array(shape) // 2
    room = np.minimum(peaks, np.array(array.shape) - 1 - peaks)
    if shape is None:
        reach = np.minimum(reach, room[np.min(room / reach, axis=1).argmax()])
    beads = []
    for number, peak in enumerate(peaks):
        distance = np.abs(peaks - peak)
        same = (distance <= widths / 2).all(axis=1)  # A flat top has several peaks.
        crowded = ((distance <= reach + widths).all(axis=1) & ~same).any()
        if (room[number] >= reach).all() and not crowded and not same[:number].any():
            beads.append(_centred_bead(array, background, peak, reach))
    unsaturated = [bead for bead, saturated in beads if not saturated] or [bead for bead, _ in beads]
    if not unsaturated:
        raise ValueError("No bead is clear of the others and of the frame. Give a smaller shape, or sparser beads.")
    average = remove_background(_typical_mean(np.array(unsaturated[:_MOST_BEADS])))
    if np.any(bead_diameter):
        average = _without_bead(average, np.broadcast_to(bead_diameter, array.ndim))
    return average / average.sum()


def _widths(smooth: NDArray, peak: NDArray) -> list[int]:
    """Return a bead's full width at half its height along each axis."""
    widths = []
    for axis, at in enumerate(peak):
        line = smooth[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        runs = ndimage.label(line >= line[at] / 2)[0]
        widths.append(int((runs == runs[at]).sum()))
    return widths


def _centred_bead(image: NDArray, background: float, peak: NDArray, reach: NDArray) -> tuple[NDArray, bool]:
    box = image[tuple(slice(at - r, at + r + 1) for at, r in zip(peak, reach, strict=True))] - background
    smooth = ndimage.gaussian_filter(box, 1.0)
    centre = np.array(ndimage.center_of_mass(np.maximum(smooth - _BEAD_THRESHOLD * smooth.max(), 0)))
    saturated = int(np.count_nonzero(box == image.max() - background)) > 2
    return ndimage.shift(box, reach - centre, order=3, mode="nearest"), saturated


def _typical_mean(beads: NDArray) -> NDArray:
    """Return the mean of the beads whose shape is near the median's."""
    rows = beads.reshape(len(beads), -1)
    shapes = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    misfits = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=1)
    return beads[misfits <= 2 * np.median(misfits) + 1e-9].mean(axis=0)


def _without_bead(average: NDArray, diameters: NDArray) -> NDArray:
    from skimage.restoration import richardson_lucy

    fine = 7
    reach = np.ceil(diameters / 2).astype(int)
    axes = np.ix_(*((np.arange((2 * r + 1) * fine) - (2 * r + 1) * fine // 2) / fine for r in reach))
    inside = sum((2 * axis / max(size, 1e-9)) ** 2 for axis, size in zip(axes, diameters, strict=True))
    # Seen in a plane, a sphere is brightest where it is thickest.
    light: Any = np.sqrt(np.maximum(1 - inside, 0)) if average.ndim == 2 else (inside <= 1) * 1.0
    bead = light.reshape([n for r in reach for n in (2 * r + 1, fine)]).sum(tuple(range(1, 2 * average.ndim, 2)))
    return np.maximum(richardson_lucy(average / average.max(), bead / bead.sum(), 50, clip=False), 0)


def from_edge(image: ArrayLike, radius: int | None = None) -> Kernel:
    """Measure a detector's PSF from one straight edge, slanted by a few degrees. The PSF is taken as round.

    The slant samples the edge's profile more finely than the pixels do. The profile is fitted as the response
    of a sum of Gaussians, whose PSF is known exactly.

    Parameters
    ----------
    image : 2-D array
        A region that the edge crosses from side to side, and that holds nothing else.
    radius : int, optional
        The PSF's reach in pixels. Unset, it holds 99 % of the light, as far as the region shows.
    """
    from scipy.optimize import nnls
    from scipy.special import ndtr

    distances, values = _edge_profile(_checked(image, (2,)))
    extent = float(np.abs(distances).max())
    sigmas = np.geomspace(_NARROWEST_SIGMA, max(extent / 3, 2 * _NARROWEST_SIGMA), 14)
    steps = ndtr(distances[:, None] / sigmas)
    # A constant and a slope are free: the beam is seldom even.
    trend = np.linalg.qr(np.stack([np.ones_like(distances), distances], axis=1))[0]
    shares = nnls(steps - trend @ (trend.T @ steps), values - trend @ (trend.T @ values))[0]
    if not shares.any():
        raise ValueError("The edge has no measurable profile. Give a region with one sharp, straight edge.")
    shares /= shares.sum()
    if radius is None:
        reaches = np.arange(2, max(int(extent), 3))
        outside = np.exp(-0.5 * (reaches[:, None] / sigmas) ** 2) @ shares
        radius = int(reaches[min(int(np.searchsorted(-outside, -_LOST_LIGHT)), len(reaches) - 1)])
    profiles = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigmas[:, None]) ** 2)
    profiles /= np.maximum(np.sqrt(2 * np.pi) * sigmas, profiles.sum(axis=1))[:, None]
    kernel = np.einsum("k,ky,kx->yx", shares, profiles, profiles)
    return kernel / kernel.sum()


def _edge_profile(image: NDArray) -> tuple[NDArray, NDArray]:
    """Return the median value against the distance from the edge, in quarter pixels, rising."""
    clean = median3(image.astype(np.float32)).astype(float)
    if abs(np.mean(clean[-1] - clean[0])) > abs(np.mean(clean[:, -1] - clean[:, 0])):
        image, clean = image.T, clean.T
    sign = np.sign(np.mean(clean[:, -1] - clean[:, 0]))
    slopes = sign * ndimage.gaussian_filter1d(clean, _EDGE_WIDTH, axis=1, order=1)
    rows, columns = np.mgrid[: image.shape[0], : image.shape[1]]
    tops = np.maximum(slopes - _EDGE_THRESHOLD * slopes.max(axis=1, keepdims=True), 0) * (
        np.abs(columns - slopes.argmax(axis=1)[:, None]) < 20
    )
    crossings = (tops * columns).sum(axis=1) / np.maximum(tops.sum(axis=1), 1e-300)
    kept = np.ones(len(image), bool)
    for _ in range(4):
        line = np.polyfit(rows[kept, 0], crossings[kept], 1)
        residuals = np.abs(crossings - np.polyval(line, rows[:, 0]))
        kept = residuals <= 3 * np.median(residuals) + 1e-9
    if sign == 0 or np.median(residuals) > 2:
        raise ValueError("No straight edge was found. Give a region that one edge crosses from side to side.")
    distances = (columns - np.polyval(line, rows)) / np.hypot(1, line[0])
    near = (np.abs(distances) <= min(-distances.min(), distances.max(), 64)) & kept[:, None]
    bins = np.round(4 * distances[near]).astype(int)
    labels, found = bins - bins.min() + 1, np.unique(bins) - bins.min() + 1
    return ndimage.mean(distances[near], labels, found), sign * np.array(ndimage.median(image[near], labels, found))
