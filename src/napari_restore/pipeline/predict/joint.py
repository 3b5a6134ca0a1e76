"""Estimating colours, or neighbouring planes of a volume, together.

The network takes one plane. A cosine transform across the planes gathers what they share into few of them and
leaves mostly noise in the rest, so each is easier than any of the originals.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, sparse

from ...core.arrays import Array, Mask
from ...core.filters import smooth
from .networks import Estimate, estimate_planes


class Basis:
    """An orthonormal transform across the colours, and across runs of planes along Z.

    Parameters
    ----------
    shape : tuple of int
        The data's, with the axes (S, Z, Y, X).
    run, shift : int
        The number of planes in a run, and where the first whole run starts.
    """

    def __init__(self, shape: tuple[int, ...], run: int = 1, shift: int = 0) -> None:
        edges = np.union1d(np.arange(shift, shape[1], run), [0, shape[1]])
        along_z = sparse.block_diag([_cosines(stop - start) for start, stop in pairwise(edges)])
        self._matrix = sparse.csr_array(sparse.kron(_cosines(shape[0]), along_z), dtype=np.float32)
        self.mixes = self._matrix.nnz > shape[0] * shape[1]

    def _times(self, matrix: sparse.sparray, data: Array) -> Array:
        return (matrix @ data.reshape(matrix.shape[0], -1)).reshape(data.shape) if self.mixes else data

    def forward(self, data: Array, power: int = 1) -> Array:
        """Transform values or, with a `power` of 2, the variances of independent errors."""
        return self._times(self._matrix.power(power), data)

    def back(self, data: Array, power: int = 1) -> Array:
        """Undo `forward`."""
        return self._times(self._matrix.T.power(power), data)


def _cosines(length: int) -> Array:
    return fft.dct(np.eye(length), axis=0, norm="ortho")


def estimate(
    observed: Array,
    known: Mask | None,
    bases: Sequence[Basis],
    variance: Array | None = None,
    shapes: Sequence[tuple[float, Array]] = (),
) -> Estimate:
    """Estimate (S, Z, Y, X) from its `known` pixels, in each basis, and blend.

    Parameters
    ----------
    variance : array, optional
        The noise's at each pixel. Without it, the network is told nothing.
    shapes : sequence
        For each colour of the basis, a factor for that variance and the noise's `noise_colour`.

    Returns
    -------
    Estimate
        Its band variances are those of the first basis's planes.
    """
    found = []
    if known is not None or not bases[0].mixes:  # A transform needs its gaps filled, and that is done plane by plane.
        alike = [(1.0, shapes[0][1])] * len(shapes) if shapes else ()
        found.append(_estimate_each_plane(observed, known, variance, alike))
        if known is None or not bases[0].mixes:
            return found[0]
        observed = np.where(known, observed, found[0].image)
        variance = None if variance is None else smooth(np.where(known, variance, found[0].variance), 1)
    for basis in bases:
        basis_variance = None if variance is None else basis.forward(variance, 2)
        image, error, in_bands = _estimate_each_plane(basis.forward(observed), None, basis_variance, shapes)
        found.insert(0, Estimate(basis.back(image), basis.back(error, 2), in_bands))
    return blend(found)._replace(band_variances=found[len(bases) - 1].band_variances)


def _estimate_each_plane(
    data: Array, known: Mask | None, variance: Array | None, shapes: Sequence[tuple[float, Array]]
) -> Estimate:
    stack = (-1, *data.shape[2:])
    deviation = None
    if variance is not None:
        deviation = np.sqrt(variance * np.array([factor for factor, _ in shapes], np.float32)[:, None, None, None])
    image, error, in_bands = estimate_planes(
        data.reshape(stack),
        None if known is None else known.reshape(stack),
        None if deviation is None else deviation.reshape(stack),
        [colour for _, colour in shapes for _ in range(data.shape[1])],
    )
    return Estimate(
        image.reshape(data.shape), error.reshape(data.shape), in_bands.reshape(-1, *data[..., ::2, ::2].shape)
    )


def blend(estimates: Sequence[Estimate]) -> Estimate:
    """Return the mean of estimates from the same data, weighted by the square of their precision."""
    if len(estimates) == 1:
        return estimates[0]
    least = np.minimum.reduce([each.variance for each in estimates]) + np.float32(1e-30)
    image, variance, total = (np.zeros_like(least) for _ in range(3))
    for each in estimates:
        # Their errors are mostly shared, so the best one gets more than its precision, and the variance does not fall.
        weight = (least / (each.variance + np.float32(1e-30))) ** 2
        image += weight * each.image
        variance += weight * each.variance
        total += weight
    return Estimate(image / total, variance / total, estimates[0].band_variances)
