"""Noticing a PSF that is wider than the data's blur.

A scene's power falls with the frequency, or for point sources stays level. Dividing the data's power by a PSF that
passes too little makes it rise.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...core.arrays import Array, Mask
from ...core.filters import smooth
from ...noise.correlation import Correlation
from ..fit.measurement import Measurement
from ..prepare.group import Prepared
from .power import taper

_RINGS, _RING_WIDTH = np.arange(0.04, 0.42, 0.02), 0.016  # In cycles for each pixel.
_NOTABLE_NARROWING = 0.95  # No real PSF's width is known to within 5 %, so a smaller mismatch gets no note.
_CLEAR_OF_NOISE = 3  # The least ratio of a ring's power to the noise's.
# The scene's power has to rise by this factor to count. The PSF is then narrowed until its log rises less than this.
_RISE, _LEVEL_RISE = 1.5, 0.05
_LEAST_PASSED = 2e-5  # No deconvolution recovers a frequency of which the PSF passes less power.
_LEAST_SPECTRUM = 0.3  # A floor for the noise's fitted spectrum, which is least reliable where it is faint.
_SCALES = np.arange(1, 0.39, -0.02)  # The factors for the PSF's width that are tried.
# Pixels this near to the border, to a gap or to saturation hold edges that no optics made.
_CLEARANCE = 10
_SHARPEST_SHARE = 0.06  # The share of the pixels, those with the most fine detail, that a second look leaves out.


def fitting_scale(prepared: Prepared, measured: Measurement) -> float:
    """Return the factor, at most 1, by which a sample's PSF has to be narrowed to suit it."""
    psf, seen, sound = prepared.setup.geometry.psf, measured.prediction.seen, measured.sound
    # Where most pixels were outliers, the finest detail was filled in and says nothing of the PSF.
    if psf is None or (seen is not None and 2 * np.count_nonzero(seen) <= np.count_nonzero(sound)):
        return 1.0
    return _scale(measured.cleaned, sound, measured.guide.variance, measured.profile.correlation, psf)


def width_notes(scale: float, narrowed: bool) -> list[str]:
    """Say if the PSF is too wide, and whether it was `narrowed`."""
    if scale >= _NOTABLE_NARROWING:
        return []
    done = "It was narrowed to that." if narrowed else "The result may ring."
    return [
        f"The data hold finer detail than this PSF lets through: one {scale:.0%} as wide fits them. {done} "
        "Check the PSF and its pixel size."
    ]


def _scale(cleaned: Array, sound: Mask, variance: Array, correlation: Correlation, psf: NDArray) -> float:
    far = ndimage.minimum_filter(sound, 2 * _CLEARANCE + 1, mode="constant", axes=(-2, -1))
    if np.count_nonzero(far) < 1000:
        return 1.0
    if not sound.all():  # A ring's filter reaches far, and would carry the corner of a saturated star with it.
        slow = smooth(cleaned, _CLEARANCE / 2)
        cleaned = slow + taper(np.broadcast_to(sound, cleaned.shape), (-2, -1)) * (cleaned - slow)
    rings = _Rings(cleaned, smooth(variance, _CLEARANCE / 2), correlation, psf)
    powers = rings.powers(far)
    if rings.scale(powers) == 1:
        return 1.0
    # Too wide a PSF shows at every edge. A seam, or the rounding beside a very bright object, shows in few places.
    return rings.scale(rings.powers(far & ~rings.sharpest(far, len(powers) - 1)))


class _Rings:
    """The data's power in rings of frequencies, in units of the noise's variance."""

    def __init__(self, cleaned: Array, variance: Array, correlation: Correlation, psf: NDArray) -> None:
        y, x = (np.arange(length, dtype=np.float32) / (2 * length) for length in cleaned.shape[-2:])
        self._radius, self._cosines = np.hypot(y[:, None], x), fft.dctn(cleaned, axes=(-2, -1), norm="ortho")
        self._coarse = np.s_[:: len(y) // 64 + 1, :: len(x) // 64 + 1]
        self._y, self._x, self._psf, self._variance = y[self._coarse[0]], x[self._coarse[1]], psf, variance
        self._spectrum = np.maximum(correlation.on_grid(self._y, self._x), _LEAST_SPECTRUM)

    def _energy(self, number: int) -> Array:
        passed = fft.idctn(self._cosines * _ring(self._radius, number), axes=(-2, -1), norm="ortho")
        # Pixels count by their precision, or the noise of a few bright ones would pass for fine detail.
        return passed**2 / self._variance

    def _gains(self, number: int) -> Array:
        return _ring(self._radius[self._coarse], number) ** 2

    def _noise(self, number: int) -> float:
        return float(np.mean(self._spectrum * self._gains(number)))

    def powers(self, where: Mask) -> list[float]:
        """Return the scene's power in some places, for as many rings as are clear of the noise."""
        passed, powers = _passed(self._psf, self._y, self._x), list[float]()
        for number in range(len(_RINGS) if where.any() else 0):
            power, noise = float(self._energy(number)[where].mean()), self._noise(number)
            if power < _CLEAR_OF_NOISE * noise or np.average(passed, weights=self._gains(number)) < _LEAST_PASSED:
                break
            powers.append(power - noise)
        return powers

    def sharpest(self, where: Mask, number: int) -> Mask:
        """Return the surroundings of the pixels with the most power in a ring."""
        energy = smooth(self._energy(number), _CLEARANCE / 4) * where
        return ndimage.maximum_filter(
            energy > np.quantile(energy[where], 1 - _SHARPEST_SHARE), _CLEARANCE, axes=(-2, -1)
        )

    def scale(self, powers: list[float]) -> float:
        """Return the largest factor for the PSF's width at which the scene's power does not rise."""
        if len(powers) < 4:
            return 1.0

        def scene(scale: float) -> NDArray:
            passed = _passed(self._psf, scale * self._y, scale * self._x)
            return np.log(powers) - np.log([np.mean(self._gains(n) * passed) + 1e-30 for n in range(len(powers))])

        def rise(logs: NDArray) -> float:
            return float(logs[-1] - logs.min())

        given = scene(1.0)
        if rise(given) < np.log(_RISE):
            return 1.0
        # The scene is taken to go on falling at half the rate at which it began.
        slope = min(float(given[2] - given[0]) / np.log(_RINGS[2] / _RINGS[0]), 0) / 2
        trend = slope * np.log(_RINGS[: len(powers)])
        return float(next((scale for scale in _SCALES if rise(scene(scale) - trend) < _LEVEL_RISE), _SCALES[-1]))


def _ring(radius: Array, number: int) -> Array:
    return np.exp(-0.5 * np.minimum(((radius - np.float32(_RINGS[number])) / np.float32(_RING_WIDTH)) ** 2, 80))


def _passed(psf: NDArray, along_y: NDArray, along_x: NDArray) -> NDArray:
    """Return the power that a PSF passes in a plane, as the mean over both diagonals."""
    planes = psf.reshape(-1, *psf.shape[-2:])
    down, across = (
        np.exp(-2j * np.pi * np.outer(f, np.arange(n))) for f, n in zip((along_y, along_x), psf.shape[-2:], strict=True)
    )
    return np.mean([(np.abs(down @ planes @ turned.T) ** 2).sum(axis=0) for turned in (across, across.conj())], axis=0)
