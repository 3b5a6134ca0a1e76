"""Filtering an image by groups: match, gather, shrink, and add back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...core.arrays import Array, Mask, flat
from ...core.parallel import parallel_map, threads
from ...core.progress import checkpoint
from .groups import gather, match, scatter
from .shrinkage import Groups, Shrinkage

_BATCH = 48  # Groups that are filtered together; their arrays stay in the processor's cache.
_BATCHES_PER_TURN = 16  # For each thread, between two checkpoints.
_WINDOW, _VOLUME_WINDOW = (1, 25, 25), (5, 11, 11)  # The positions searched along Z, Y and X.
_TAPER = 1.5  # The β of the Kaiser window that weights a patch's pixels when they are added back.


@dataclass(frozen=True)
class Pass:
    """One filtering.

    Attributes
    ----------
    shrinkage : Shrinkage
        What is done to each group.
    side : int
        A grey patch's side in a plane. With colour or in a volume, a block of about as many values is used.
    members : int
        The patches in a group.
    stride : int
        The distance between reference patches.
    """

    shrinkage: Shrinkage
    side: int
    members: int
    stride: int


@dataclass(frozen=True)
class Noisy:
    """An image with the axes (S, Z, Y, X), and its noise.

    Attributes
    ----------
    variance : array or float
        The variance at each pixel.
    example : array or None
        Noise with the same correlation, or None for white noise.
    volume : bool
        Whether patches and their search extend along Z.
    """

    image: Array
    variance: NDArray | float
    example: Array | None
    volume: bool


def filter_patches(noisy: Noisy, pilot: Array, settings: Pass, wanted: Mask | None = None) -> Array:
    """Filter an image, comparing patches on a cleaner `pilot`.

    With `wanted`, only those pixels are sure to be filtered, and the others may hold the pilot's values.
    """
    job = _Filter(noisy, pilot, settings)
    corners = job.corners if wanted is None else job.corners_touching(wanted)
    if job.members < 8 or not len(corners):
        return pilot
    batches = np.array_split(corners, -(-len(corners) // _BATCH))
    turn, pending = _BATCHES_PER_TURN * threads(), list[tuple]()
    for first in range(0, len(batches), turn):
        # One thread adds the last turn's groups back, in a fixed order, so that the result does not depend on
        # the number of threads. The others filter meanwhile.
        work: list[tuple[Callable, Any]] = [
            (job.add_back, pending),
            *((job.filter, batch) for batch in batches[first : first + turn]),
        ]
        pending = parallel_map(lambda item: item[0](item[1]), work)[1:]
        checkpoint()
    job.add_back(pending)
    sums, weights = (job.sums[:, part].reshape(pilot.shape) for part in (0, 1))
    return np.divide(sums, weights, out=pilot.copy(), where=weights > 0)


def _product(factors: list[NDArray]) -> Array:
    return reduce(np.kron, factors).astype(np.float32)


class _Filter:
    def __init__(self, noisy: Noisy, pilot: Array, settings: Pass) -> None:
        colours, *shape = pilot.shape
        side = max(settings.side - 2, 4) if noisy.volume or colours > 1 else settings.side
        self._patch = np.minimum((3 if noisy.volume else 1, side, side), np.maximum(np.array(shape) // 2, 1))
        last = shape - self._patch
        self._window = np.minimum(_VOLUME_WINDOW if noisy.volume else _WINDOW, last + 1)
        self.members = int(min(settings.members, self._window.prod()))
        strides = np.minimum(settings.stride, self._patch)
        grids = [np.union1d(np.arange(0, end, step), [end]) for end, step in zip(last, strides, strict=True)]
        self.corners = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.int64)
        block = (colours, *self._patch)
        self._offsets = np.ravel_multi_index(tuple(np.indices(block)), pilot.shape).ravel().astype(np.uint64)
        self._taper = _product([np.ones(colours), *(np.kaiser(n, _TAPER) for n in self._patch)])
        self._cosines = _product([fft.dct(np.eye(n), axis=0, norm="ortho") for n in block])
        self._noisy, self._pilot = (flat(np.ascontiguousarray(image)) for image in (noisy.image, pilot))
        self._guide = np.ascontiguousarray(pilot.mean(axis=0))
        variance = np.broadcast_to(np.asarray(noisy.variance, np.float32), pilot.shape).mean(axis=0)
        by_corner = ndimage.uniform_filter(variance, self._patch, origin=-(self._patch // 2))
        self._variance = np.maximum(by_corner, np.float32(1e-14)).ravel()
        self._spectrum = None if noisy.example is None else self._measure(noisy.example)
        self._shrinkage = settings.shrinkage
        self.sums = np.zeros((pilot.size, 2), np.float32)

    def corners_touching(self, pixels: Mask) -> NDArray:
        """Return the reference patches that hold any of some pixels."""
        by_corner = np.lib.stride_tricks.sliding_window_view(pixels.any(axis=0), tuple(self._patch))
        return self.corners[by_corner[tuple(self.corners.T)].any(axis=(1, 2, 3))]

    def _measure(self, example: Array) -> Array:
        """Return the variance of each cosine coefficient of a patch of noise, with a mean of 1."""
        corners = self.corners[:: max(len(self.corners) // 2000, 1)]
        places = np.ravel_multi_index(tuple(corners.T), example.shape[1:])[:, None] + self._offsets.astype(int)
        power = (example.reshape(-1)[places] @ self._cosines.T) ** 2 + np.float32(1e-30)
        spectrum = (power / power.mean(axis=1, keepdims=True) ** 0.5).mean(axis=0)
        return spectrum / spectrum.mean()

    def _gather(self, image: Array, members: NDArray) -> tuple[Array, Array]:
        pixels = len(self._offsets)
        groups, means = (
            np.empty((*members.shape, pixels), np.float32),
            np.empty((len(members), pixels), np.float32),
        )
        gather(image, members, self._offsets, groups, means)
        return groups, means

    def filter(self, corners: NDArray) -> tuple[NDArray, ...]:
        """Return the members, filtered patches, mean patches and weights of some reference patches' groups."""
        members = np.empty((len(corners), self.members), np.int64)
        match(self._guide, corners, self._patch, self._window, members)
        variance = self._variance[members].mean(axis=1)
        pilot, pilot_means = self._gather(self._pilot, members) if self._shrinkage.piloted else (None, None)
        groups = Groups(
            *self._gather(self._noisy, members), pilot, pilot_means, variance, self._spectrum, self._cosines
        )
        patches, means, rank = self._shrinkage(groups)
        # A group that kept less of the noise counts for more.
        return members, patches, means, 1 / (1 + rank)

    def add_back(self, filtered: list[tuple]) -> tuple:
        """Add filtered groups to the sums."""
        for members, patches, means, weights in filtered:
            scatter(self.sums, members, self._offsets, patches, means, weights, self._taper)
        return ()
