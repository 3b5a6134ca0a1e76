"""A blur that is even along every axis, which the cosine basis makes diagonal."""

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, Shape, flat
from ..core.parallel import in_parts, kernel
from ..core.splitting import Symbol
from .base import Operator, Spacing, frequencies
from .dct import from_cosines, to_cosines
from .transforms import coupled_axes


class CosineConvolution(Operator):
    """Convolution on a mirrored domain of the given `shape`, with the frame in its middle."""

    def __init__(self, psf: NDArray, frame: Shape, spacing: Spacing, shape: tuple[int, ...]) -> None:
        super().__init__(frame, spacing)
        self._place(shape, tuple((padded - n) // 2 for padded, n in zip(shape, frame, strict=True)))
        self._axes = coupled_axes(shape, spacing)
        self.own_share, self.blurs_depth = float((psf**2).sum()), len(psf) > 1
        gains = psf
        for length, side in zip(shape, psf.shape, strict=True):
            waves = np.cos(np.pi * np.outer(np.arange(side) - side // 2, np.arange(length)) / length)
            gains = np.tensordot(gains, waves, (0, 0))
        self._gains = np.ascontiguousarray(gains, np.float32)

    def forward(self, image: Array) -> Array:
        blurred = image.astype(np.float32)
        to_cosines(blurred, self._axes)
        blurred *= self._gains
        from_cosines(blurred, self._axes)
        return blurred

    def adjoint(self, data: Array) -> Array:
        return self.forward(data)

    def observe(self, image: Array) -> Array:
        blurred = image.astype(np.float32)
        to_cosines(blurred, self._axes)
        blurred *= self._gains
        for axis in self._axes:  # Each axis is cut to the data before the next is transformed.
            from_cosines(blurred[self.window[:axis]], (axis,))
        return blurred[self.window]

    def back_project(self, data: Array) -> Array:
        spread = self._on_range(data)
        for axis in reversed(self._axes):  # Lines of zeros need no transform.
            to_cosines(spread[self.window[:axis]], (axis,))
        spread *= self._gains
        from_cosines(spread, self._axes)
        return spread

    def invert(self, symbol: Symbol) -> Array:
        return 1 / (self._gains**2 + symbol(frequencies(self.shape, periodic=False)))

    def solve(self, inverse: Array, target: Array, pull: Array, previous: Array) -> None:
        to_cosines(target, self._axes)
        to_cosines(pull, self._axes)
        for colour in range(len(pull)):
            _in_parts(target[colour], pull[colour], self._gains, inverse)
        from_cosines(pull, self._axes)
        from_cosines(target, self._axes)


def _in_parts(*arrays: Array) -> None:
    size = arrays[0].size
    in_parts(lambda a, b: _divide(*(flat(array)[a:b] for array in arrays)), size, size)


@kernel
def _divide(target: Array, pull: Array, gains: Array, inverse: Array) -> None:
    for i in range(target.size):
        u = (gains[i] * target[i] + pull[i]) * inverse[i]
        pull[i] = u
        target[i] = gains[i] * u
