"""The patch filter: keep what the members of each group share, and drop what noise alone could make.

For a centred group X, with a patch in each row, noise gives X Xᵀ eigenvalues up to a known edge. The filter
is a smooth step in those eigenvalues. It is built from one small inverse and a few products, which is many
times faster than the singular value decomposition that it stands for.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...arrays import Array, flat
from ...parallel import parallel_map, threads
from .groups import gather, invert, match, scatter

_MEMBERS = 32
_BATCH = 64  # Groups that are filtered together; their arrays stay in the processor's cache.
_BATCHES_PER_TURN = 12


@dataclass(frozen=True)
class Pass:
    """The settings of one filtering.

    Attributes
    ----------
    side : int
        A patch's side in a plane. In a volume it is a block of about as many pixels.
    stride : int
        The distance between reference patches in a plane.
    threshold : float
        The step's position, over the noise's edge.
    sharpness : int
        How many times the step is steepened.
    mean_threshold : float
        The same for the cosine coefficients of a group's mean patch, over their noise variance.
    """

    side: int
    stride: int
    threshold: float
    sharpness: int
    mean_threshold: float
    window: int = 27


def filter_patches(
    noisy: Array, guide: Array, variance: Array, example: Array | None, volume: bool, settings: Pass
) -> Generator[None, None, Array]:
    """Filter an image, yielding now and then.

    Parameters
    ----------
    noisy, guide : array, (S, Z, Y, X)
        The image, and a cleaner one on which patches are compared.
    variance : array
        The variance of each pixel's noise.
    example : array or None
        Noise with the same correlation, or None for white noise.
    volume : bool
        Whether patches and their search extend along Z.
    settings : Pass
    """
    job = _Filter(noisy, guide, variance, example, volume, settings)
    if job.members < 4:
        return noisy
    batches = np.array_split(job.corners, -(-len(job.corners) // _BATCH))
    turn = _BATCHES_PER_TURN * threads()
    for first in range(0, len(batches), turn):
        # Adding the groups back in a fixed order keeps the result the same for any number of threads.
        for filtered in parallel_map(job.filter, batches[first : first + turn]):
            scatter(job.sums, *filtered)
        yield
    return (job.sums[:, 0] / job.sums[:, 1]).reshape(noisy.shape)


class _Filter:
    def __init__(
        self, noisy: Array, guide: Array, variance: Array, example: Array | None, volume: bool, settings: Pass
    ) -> None:
        colours, *shape = noisy.shape
        side, stride, window = settings.side, settings.stride, settings.window
        if volume:
            patch, strides, windows = (3, side - 2, side - 2), (3, stride - 1, stride - 1), (5, 13, 13)
        else:
            patch, strides, windows = (1, side, side), (1, stride, stride), (1, window, window)
        self._patch = np.minimum(patch, np.maximum(np.array(shape) // 2, 1))
        last = shape - self._patch
        self._window = np.minimum(windows, last + 1)
        self.members = int(min(_MEMBERS, self._window.prod()))
        grids = (np.union1d(np.arange(0, end, step), [end]) for end, step in zip(last, np.minimum(strides, self._patch), strict=True))
        self.corners = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.int64)
        block = (colours, *self._patch)
        self._offsets = np.ravel_multi_index(tuple(np.indices(block)), noisy.shape).ravel().astype(np.uint64)
        self._taper = reduce(np.kron, [np.ones(colours), *(np.kaiser(n, 1.5) for n in self._patch)]).astype(np.float32)
        self._cosines = reduce(np.kron, [fft.dct(np.eye(n), axis=0, norm="ortho") for n in block]).astype(np.float32)
        self._noisy, self._guide = np.ascontiguousarray(noisy), np.ascontiguousarray(guide.mean(axis=0))
        local = np.broadcast_to(variance, noisy.shape).mean(axis=0)
        self._variance = np.maximum(ndimage.uniform_filter(local, self._patch, origin=-(self._patch // 2)), np.float32(1e-14)).ravel()
        self._spectrum = np.ones(len(self._offsets), np.float32) if example is None else self._measure(example)
        # Evening out the noise fully would blow up the frequencies that hold neither noise nor scene.
        evening = 1 / (self._spectrum + np.float32(0.2))
        self._whiten = None if example is None else np.ascontiguousarray(self._cosines.T * np.sqrt(evening))
        left = self._spectrum if example is None else self._spectrum * evening
        self._edge = settings.threshold * (left.sum() ** 0.5 + (self.members * left.max()) ** 0.5) ** 2
        self._settings = settings
        self.sums = np.zeros((noisy.size, 2), np.float32)

    def _measure(self, example: Array) -> Array:
        """Return the variance of each cosine coefficient of a patch of noise, with a mean of 1."""
        corners = self.corners[:: max(len(self.corners) // 2000, 1)]
        places = np.ravel_multi_index(tuple(corners.T), example.shape[1:])[:, None] + self._offsets.astype(int)
        power = (flat(np.ascontiguousarray(example))[places] @ self._cosines.T) ** 2 + np.float32(1e-30)
        spectrum = (power / power.mean(axis=1, keepdims=True) ** 0.5).mean(axis=0)
        return spectrum / spectrum.mean()

    def filter(self, corners: NDArray) -> tuple[NDArray, ...]:
        """Return the arguments of `scatter` for the groups of some reference patches."""
        count, size, pixels = len(corners), self.members, len(self._offsets)
        members = np.empty((count, size), np.int64)
        match(self._guide, corners, self._patch, self._window, members)
        groups, means = np.empty((count, size, pixels), np.float32), np.empty((count, pixels), np.float32)
        gather(flat(self._noisy), members, self._offsets, groups, means)
        variance = self._variance[members].mean(axis=1)
        even = groups if self._whiten is None else groups @ self._whiten
        gram = even @ np.ascontiguousarray(even.transpose(0, 2, 1))
        # float32 cannot invert a wider span; a group that needs more has next to no noise for its contrast.
        edge = np.maximum(np.float32(self._edge) * variance, np.float32(3e-6) * np.einsum("gii->g", gram))
        gram *= (1 / edge)[:, None, None]
        one = np.eye(size, dtype=np.float32)
        gram += one
        invert(gram)
        keep = one - gram
        for _ in range(self._settings.sharpness):
            keep = (keep @ keep) @ (3 * one - 2 * keep)
        spectrum = means @ self._cosines.T
        noise = np.float32(self._settings.mean_threshold / size) * variance[:, None] * self._spectrum
        strength = np.minimum(spectrum**2 / noise, np.float32(1e6)) ** 2
        spectrum[:, 1:] *= (strength / (1 + strength))[:, 1:]
        weights = 1 / (1 + np.einsum("gij,gij->g", keep, keep))
        return members, self._offsets, keep @ groups, spectrum @ self._cosines, weights, self._taper
