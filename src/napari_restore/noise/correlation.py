"""Noise that neighbouring pixels share, as behind a scintillator or in a colour camera."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Correlation:
    """The noise's power spectrum in a plane, with a mean of 1, on a coarse grid in the FFT's order."""

    power: NDArray

    @property
    def white(self) -> bool:
        """Whether the noise is uncorrelated between pixels."""
        return self.power.size == 1

    def on_grid(self, along_y: NDArray, along_x: NDArray) -> Array:
        """Return the power at each pair of frequencies, in cycles per pixel."""
        places = np.meshgrid(along_y * len(self.power), along_x * len(self.power), indexing="ij")
        return np.exp(ndimage.map_coordinates(np.log(self.power), places, np.float32, order=1, mode="grid-wrap"))

    @property
    def neighbours(self) -> tuple[float, float]:
        """The correlation of adjacent pixels along Y and X."""
        if self.white:
            return 0.0, 0.0
        lags = fft.ifft2(self.power).real
        return float(lags[1, 0]), float(lags[0, 1])

    def block_variance(self, side: int) -> float:
        """Return the variance of a square block's mean, over that for white noise."""
        passed = np.abs(fft.fft(np.ones(side), max(len(self.power), side))) ** 2 / side
        return float(np.mean(self.power * np.outer(passed, passed)))

    def sample(self, shape: tuple[int, ...], seed: int = 0) -> Array:
        """Return noise with this correlation and unit variance."""
        noise = np.random.default_rng(seed).integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
        if self.white:
            return noise
        power = self.on_grid(fft.fftfreq(shape[-2]), fft.fftfreq(shape[-1]))
        gain = np.sqrt(power / power.mean())[:, : shape[-1] // 2 + 1]
        return fft.irfft2(fft.rfft2(noise) * gain, shape[-2:])


WHITE = Correlation(np.ones((1, 1)))
