"""Noise that neighbouring pixels share, as behind a scintillator or in a colour camera."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..arrays import Array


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

    def covariance(self, side: int) -> NDArray:
        """Return the correlation matrix of a square patch's pixels."""
        return (1 - self.white) * np.kron(*self._matrices(side)) + self.white * np.eye(side**2)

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


def find_correlation(power: NDArray, activity: NDArray) -> tuple[Correlation, NDArray | None]:
    """Find the noise's correlation from blocks in the calmest surroundings.

    A scene's texture also has more energy at low frequencies. Noise differs in being equally strong in all
    blocks, and in a spectrum that levels off, so it has to pass both tests.

    Parameters
    ----------
    power : array
        The squared cosine coefficients, a block in each row.
    activity : array
        The variance of the block means around each block, which hardly depends on the block's own noise.

    Returns
    -------
    Correlation
    spectrum : array or None
        Each coefficient's variance for noise of unit variance, or None where the noise is white.
    """
    side = round(power.shape[1] ** 0.5)
    order = np.add.outer(np.arange(side), np.arange(side)).ravel()
    low, top = (order > 0) & (order <= 4), order >= side
    if len(power) < 200:
        return WHITE, None
    calmest = np.argsort(activity)[: max(len(power) // 10, 150)]
    calm = power[calmest] + np.float32(1e-24)
    whitened = (calm[:, 1:] / np.median(calm[:, 1:], axis=0)).mean(axis=1)
    spectrum = calm[whitened < 2 * np.median(whitened)].mean(axis=0, dtype=float)  # Less those with outliers.
    tenth, median = np.quantile(calm[:, low].mean(axis=1), [0.1, 0.5])
    if spectrum[low].mean() < 1.2 * spectrum[top].mean() or median > 2.3 * tenth:
        return WHITE, None
    found, excess = _fit(spectrum, order)
    model = found.block_spectrum(side)
    level = spectrum[order > 2].sum() / model[order > 2].sum()
    slow_excess = float(activity[calmest].mean()) * side**2 / (level * model[0])
    strongest = max(found.neighbours)
    # A weak correlation is more easily feigned by texture, so it has to fit more closely.
    if excess > 1.1 + 2 * strongest**2 or slow_excess > 2 + 6 * strongest or not 0.12 < strongest < 0.88:
        return WHITE, None
    return found, spectrum / level


def _fit(spectrum: NDArray, order: NDArray) -> tuple[Correlation, float]:
    """Fit a correlation to a block spectrum, and return how far the lowest frequencies stand above it."""
    from scipy.optimize import least_squares  # Slow to import, and white noise does not need it.

    side, used = round(len(spectrum) ** 0.5), order > 1

    def build(numbers: NDArray) -> Correlation:
        kernels = (np.array([far, near, 1, near, far]) for near, far in numbers[:4].reshape(2, 2))
        y, x = (tuple(map(float, kernel / np.linalg.norm(kernel))) for kernel in kernels)
        return Correlation(y, x, float(numbers[4]))

    def misfit(numbers: NDArray) -> NDArray:
        logs = np.log(spectrum / build(numbers).block_spectrum(side))
        return logs - np.average(logs[order > 2], weights=spectrum[order > 2] ** 0.5)

    bounds = [-0.2, -0.2, -0.2, -0.2, 1e-4], [0.95, 0.6, 0.95, 0.6, 0.9]
    # The strong frequencies matter most. At the lowest, the scene adds its share, so only too much counts.
    weights = (spectrum[1:] / spectrum[used].mean()) ** 0.25

    def weighted(numbers: NDArray) -> NDArray:
        logs = misfit(numbers)[1:]
        return weights * np.where(order[1:] > 2, logs, np.minimum(logs, 0.2 * logs))

    best = least_squares(weighted, [0.3, 0, 0.3, 0, 0.05], bounds=bounds, ftol=1e-3).x
    return build(best), float(np.exp(misfit(best)[order == 1].mean()))
