"""No blur: denoising and inpainting."""

import numpy as np
from scipy import fft

from ..arrays import Array, Shape
from ..splitting import Symbol
from .base import Operator, Spacing, frequencies, good_size
from .transforms import coupled_axes, transform


class Identity(Operator):
    """H u = u. See `Operator` for the parameters."""

    def __init__(self, frame: Shape, spacing: Spacing = (1.0, 1.0, 1.0)) -> None:
        super().__init__(frame, spacing)
        self._axes = coupled_axes(frame, spacing)
        shape = tuple(good_size(n) if axis in self._axes else n for axis, n in enumerate(frame, 1))
        self._place(shape, tuple((padded - n) // 2 for padded, n in zip(shape, frame, strict=True)))

    def forward(self, image: Array) -> Array:
        return image

    def adjoint(self, data: Array) -> Array:
        return data

    def invert(self, symbol: Symbol) -> Array:
        return np.asarray(1 / (1 + symbol(frequencies(self.shape, periodic=False))), np.float32)

    def solve(self, inverse: Array, target: Array, pull: Array, previous: Array) -> None:
        pull += target
        transform(fft.dctn, pull, self._axes)
        pull *= inverse
        transform(fft.idctn, pull, self._axes)
        target[...] = pull
