"""Noise that neighbouring pixels share, as behind a scintillator or in a colour camera."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..core.arrays import Array


@dataclass(frozen=True)
class Correlation:
    """White noise passed through a short kernel along Y and one along X, plus a share that stays white."""

    along_y: tuple[float, ...] = (1.0,)
    along_x: tuple[float, ...] = (1.0,)
    white: float = 0.0

    def _lags(self, count: int) -> list[NDArray]:
        kernels = self.along_y, self.along_x
        return [np.pad(np.correlate(k, k, "full")[len(k) - 1 :], (0, count))[:count] for k in kernels]

    @property
    def neighbours(self) -> tuple[float, float]:
        """The correlation of adjacent pixels along Y and X."""
        y, x = (float((1 - self.white) * lags[1]) for lags in self._lags(2))
        return y, x

    def _matrices(self, side: int) -> list[NDArray]:
        distance = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
        return [lags[distance] for lags in self._lags(side)]

    def block_spectrum(self, side: int) -> NDArray:
        """Return the variance of each coefficient of a block's cosine transform."""
        basis = fft.dct(np.eye(side), axis=0, norm="ortho")
        y, x = (np.einsum("ij,jk,ik->i", basis, matrix, basis) for matrix in self._matrices(side))
        return (1 - self.white) * np.outer(y, x).ravel() + self.white

    def sample(self, shape: tuple[int, ...], seed: int = 0) -> Array:
        """Return noise with this correlation and unit variance."""
        rng = np.random.default_rng(seed)
        noise = rng.integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
        if self == WHITE:
            return noise
        shared = ndimage.convolve1d(ndimage.convolve1d(noise, self.along_y, -2), self.along_x, -1)
        own = rng.standard_normal(shape, np.float32)
        return np.float32((1 - self.white) ** 0.5) * shared + np.float32(self.white**0.5) * own


WHITE = Correlation()
