"""Measuring how strongly neighbouring pixels' noise correlates."""

import numpy as np
from numpy.typing import NDArray

from ..noise.correlation import WHITE, Correlation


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
