"""Finding a radiograph's axis of symmetry, and checking that an Abel reconstruction makes sense."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from ...core.filters import fill, median3, smooth
from ...operators.abel import axis_coordinates, is_horizontal

_MOST_TILT = 8.0
_WORKING_SIDE = 384
_NOISE_OVER_FINE = 3.2  # White noise's power after `_cleaned`, over that of its fine part, with a little to spare.
_HORIZONTAL_MISFIT = 0.4  # A horizontal axis has to leave less than this share of a vertical one's misfit.
# The same for a tilted axis against an upright one, since interpolation alone lowers the noise's misfit.
_TILTED_MISFIT = 0.7
# An overlap that holds little of the object mirrors well, so this share of the variance outside it counts as misfit.
_OUTSIDE_PENALTY = 0.02
_NOTABLE_ASYMMETRY = 0.06  # Of the image's standard deviation. Halves that differ by less get no warning.
_NOTABLE_RIM = 0.03  # Of the image's peak. A lower level at the side of the frame gets no warning.
# The noise is taken as this many times the fine part's median size, and the rim is allowed this many times the noise.
_NOISE_OVER_MEDIAN, _RIM_DEVIATIONS = 2.5, 2.5


def find_axis(
    image: ArrayLike, angle: float | None = None, spacing: tuple[float, float] = (1.0, 1.0)
) -> tuple[float, float]:
    """Find the line about which an image is most nearly its own mirror image.

    Parameters
    ----------
    image : 2-D array
        A projection. NaN marks missing pixels.
    angle : float, optional
        The line's angle, where it is known. Otherwise lines within 8° of vertical or horizontal are tried.
        Vertical wins where they fit alike, as they do for a sphere.
    spacing : tuple of float
        The pixel size along Y and X.

    Returns
    -------
    axis, angle : float
        As the settings `abel_axis` and `abel_angle`.
    """
    cleaned = _cleaned(np.asarray(image))
    step = max(cleaned.shape) // _WORKING_SIDE + 1
    sizes = spacing[0], spacing[1]

    def along(base: float) -> tuple[float, float, float]:
        turned, (tall, wide) = (cleaned.T, sizes[::-1]) if is_horizontal(base) else (cleaned, sizes)
        sign = -1 if is_horizontal(base) else 1
        upright = 90 * round(base / 90)
        if angle is not None:
            axis, misfit = _best_column(turned, sign * (base - upright), tall / wide, step)
            return axis, base, misfit
        axis, tilt, misfit = _best_tilt(turned, tall / wide, step)
        return axis, upright + sign * tilt, misfit

    found = along(angle or 0.0)
    if angle is None:
        horizontal = along(90.0)
        found = horizontal if horizontal[2] < _HORIZONTAL_MISFIT * found[2] - 1e-3 else found
    return round(found[0], 2), round(found[1], 2) + 0.0


def _cleaned(image: NDArray) -> NDArray:
    known = np.isfinite(image)
    scaled = (image / (np.abs(image[known].astype(float)).max(initial=0) or 1)).astype(np.float32)
    return smooth(median3(fill(scaled, known)), 1.0)


def _best_tilt(image: NDArray, aspect: float, step: int) -> tuple[float, float, float]:
    from scipy.optimize import minimize_scalar

    tilts = np.arange(-_MOST_TILT, _MOST_TILT + 1, 2)
    fits = {float(tilt): _best_column(image, tilt, aspect, 3 * step) for tilt in tilts}
    coarse = min(fits, key=lambda tilt: fits[tilt][1])
    tilt = minimize_scalar(
        lambda tilt: _best_column(image, tilt, aspect, step)[1],
        bounds=(coarse - 2, coarse + 2),
        options={"xatol": 0.02},
    ).x
    (axis, misfit), (upright_axis, upright_misfit) = (_best_column(image, t, aspect, step) for t in (tilt, 0.0))
    if misfit < _TILTED_MISFIT * upright_misfit - 1e-5:
        return axis, float(tilt), misfit
    return upright_axis, 0.0, upright_misfit


def _best_column(image: NDArray, tilt: float, aspect: float, step: int) -> tuple[float, float]:
    """Return the best axis of a given tilt, and the share of the variance that mirroring leaves."""
    height, width = image.shape
    along, across = np.ogrid[:height:step, :width]
    along, across = (along - (height - 1) / 2) * aspect, across - (width - 1) / 2
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    points = (
        (along * cos - across * sin) / aspect + (height - 1) / 2,
        along * sin + across * cos + (width - 1) / 2,
    )
    lines = ndimage.map_coordinates(image, points, order=1, mode="nearest").astype(float)
    lines -= lines.mean(axis=1, keepdims=True)
    # Entry s of a line's convolution with itself pairs the pixels that mirror about s / 2.
    size = fft.next_fast_len(2 * width, real=True)
    products = fft.irfft((fft.rfft(lines, size) ** 2).sum(axis=0), size)[: 2 * width - 1]
    totals = np.arange(2 * width - 1)
    first, last = np.maximum(totals - width + 1, 0), np.minimum(totals, width - 1) + 1
    sums, squares = (
        np.pad(np.cumsum(part, axis=-1), [(0, 0)] * (part.ndim - 1) + [(1, 0)])
        for part in (lines, (lines**2).sum(axis=0))
    )
    energy = squares[last] - squares[first]
    variance = energy - ((sums[:, last] - sums[:, first]) ** 2).sum(axis=0) / (last - first)
    slack = _OUTSIDE_PENALTY * (squares[-1] - variance).clip(0) + 1e-20
    misfits = np.where(
        last - first >= min(max(width // 8, 3), width),
        (energy - products + slack) / (variance + slack),
        np.inf,
    )
    at = int(misfits.argmin())
    shift = 0.0
    if 0 < at < len(misfits) - 1 and np.isfinite(misfits[at - 1 : at + 2]).all():
        left, middle, right = (energy - products)[at - 1 : at + 2]
        shift = float(np.clip((left - right) / (2 * (left - 2 * middle + right) + 1e-30), -1, 1))
    return float(((at + shift) / 2 - (width - 1) / 2) / cos + (width - 1) / 2), float(misfits[at])


def projection_notes(image: NDArray, axis: float, angle: float, spacing: tuple[float, float]) -> list[str]:
    """Return warnings for a projection that is not symmetric, or does not fall to zero at its sides."""
    cleaned = _cleaned(image)
    if min(cleaned.shape) < 8:
        return []
    along, across = axis_coordinates(cleaned.shape, axis, angle, spacing)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    rows, columns = np.indices(cleaned.shape)
    points = rows + 2 * across * sin / spacing[0], columns - 2 * across * cos / spacing[1]
    difference = cleaned - ndimage.map_coordinates(cleaned, points, order=1, cval=np.nan)
    paired = np.isfinite(difference)
    notes, noise = [], float(np.median(np.abs(cleaned - smooth(cleaned, 2)))) * _NOISE_OVER_MEDIAN
    if paired.any():
        # Noise differs between the halves too. It shows in the fine part of the difference, however sparse it is.
        difference = np.where(paired, difference, 0)
        fine = difference - smooth(difference, 2)
        excess = float(np.mean(difference[paired] ** 2) - _NOISE_OVER_FINE * np.mean(fine[paired] ** 2))
        if excess > (_NOTABLE_ASYMMETRY * float(cleaned.std())) ** 2 + 1e-10:
            notes.append(
                f"The image is not symmetric about the axis: the halves differ by {excess**0.5 / cleaned.std():.0%} "
                "of its contrast. Check the axis's position and tilt, or let 'auto' find them."
            )
    far = np.abs(across)
    outermost = far > far.max() - 3 * max(spacing) - np.ptp(along) * min(abs(sin), abs(cos))
    edge = cleaned[outermost]
    level = max(abs(float(edge.mean())), float(np.quantile(np.abs(edge), 0.9)) - _RIM_DEVIATIONS * noise)
    if level > _NOTABLE_RIM * np.abs(cleaned).max():
        notes.append(
            "The projection does not fall to zero at the side of the frame: it has a background, or the frame "
            "cuts the object. That shows as a false rim. Subtract the background, or use a wider frame."
        )
    return notes
