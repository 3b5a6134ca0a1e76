"""The variance-stabilising transform, for noise whose variance depends on the intensity."""

import numpy as np
from numpy.typing import NDArray

from .curve import Curve


class Stabiliser:
    """The change of scale under which a curve's noise has unit variance and little skew.

    For shot noise it is the generalised Anscombe transform, and for multiplicative noise a logarithm.
    `scene` gives the range of values that it has to cover, and `counted` says that the data are whole photons.
    """

    def __init__(self, curve: Curve, scene: NDArray, counted: bool = False) -> None:
        self._curve, self._deviation = curve, np.sqrt(curve(np.zeros(1, np.float32))).max()
        if curve.constant:
            return
        dark_variance = max(curve.additive + 3 / 8 * curve.gain**2, curve.least)
        below = dark_variance / curve.gain if curve.gain else np.inf
        bottom = min(float(scene.min()) - curve.origin, 0) - min(below, 8 * dark_variance**0.5)
        top = 4 * max(float(scene.max()) - curve.origin, 0) + 8 * dark_variance**0.5
        # The grid is finest in the dark, where the transform bends most.
        light = bottom + (top - bottom) * np.linspace(0, 1, 1024) ** 3
        lit = np.maximum(light, 0)
        slopes = (
            np.maximum(dark_variance + curve.gain * light + curve.multiplicative * lit**2, dark_variance / 8) ** -0.5
        )
        self._values = light + curve.origin
        self._transformed = np.concatenate([[0], np.cumsum(np.diff(light) * (slopes[1:] + slopes[:-1]) / 2)])
        # The mean of transformed noise is the transform of a value that is lower by a quarter of dV/du.
        self._means = self._values + (curve.gain + 2 * curve.multiplicative * lit) / 4
        if counted and curve.gain:  # An analogue detector's noise has this curve too, but not the Poisson law.
            self._correct_for_few_photons()

    def _correct_for_few_photons(self) -> None:
        """Compute the means exactly in dim light, where the approximation would add a tenth of a photon."""
        from scipy.stats import poisson

        gain, origin = self._curve.gain, self._curve.origin
        photons, counts = np.linspace(0, 2, 100) ** 2, np.arange(25)
        transformed = np.interp(origin + gain * counts, self._values, self._transformed)
        expected = poisson.pmf(counts, photons[:, None]) @ transformed
        dim = self._transformed < expected[-1]
        below = np.minimum(self._transformed[dim] - expected[0], 0) * photons[1] / (expected[1] - expected[0])
        self._means[dim] = origin + gain * (np.interp(self._transformed[dim], expected, photons) + below)

    def noisy(self, image: NDArray) -> NDArray:
        """Transform measured values."""
        return image / self._deviation if self._curve.constant else _look_up(image, self._values, self._transformed)

    def clean(self, image: NDArray) -> NDArray:
        """Transform noise-free values to the mean of their transformed measurements."""
        return image / self._deviation if self._curve.constant else _look_up(image, self._means, self._transformed)

    def back(self, image: NDArray) -> NDArray:
        """Undo `clean`."""
        return image * self._deviation if self._curve.constant else _look_up(image, self._transformed, self._means)


def _look_up(image: NDArray, inputs: NDArray, outputs: NDArray) -> NDArray:
    return np.interp(image, inputs, outputs).astype(np.float32)
