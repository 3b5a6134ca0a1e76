"""No blur: denoising and inpainting."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Shape
from ..core.parallel import by_strips, in_parts, kernel
from ..core.splitting import Symbol
from .base import Operator, Spacing, frequencies, good_size, is_quick
from .dct import from_cosines, to_cosines
from .transforms import coupled_axes


class _Inverse(NamedTuple):
    """Reciprocal eigenvalues or, where `coupling` is given, the reciprocal pivots of an elimination along Y."""

    factors: Array
    coupling: float | None


class Identity(Operator):
    """H u = u. See `Operator` for the parameters.

    Under a first-order prior the system is tridiagonal along Y, and is eliminated directly there. That spares
    the transform across rows, which is by far the slower one.
    """

    def __init__(self, frame: Shape, spacing: Spacing = (1.0, 1.0, 1.0)) -> None:
        super().__init__(frame, spacing)
        self._axes = coupled_axes(frame, spacing)
        shape = tuple(n if axis not in self._axes or is_quick(n) else good_size(n) for axis, n in enumerate(frame, 1))
        self._place(shape, tuple((padded - n) // 2 for padded, n in zip(shape, frame, strict=True)))

    def forward(self, image: Array) -> Array:
        return image

    def adjoint(self, data: Array) -> Array:
        return data

    def invert(self, symbol: Symbol) -> _Inverse:
        z, y, x = frequencies(self.shape, periodic=False)
        quarters = np.array([0, np.pi / 2, np.pi], np.float32).reshape(1, 3, 1)
        level, middle, top = np.broadcast_to(symbol((z, quarters, x)), (len(z), 3, x.size)).transpose(1, 0, 2)
        coupling = float(top[0, 0] - level[0, 0]) / 4
        if self.shape[1] > 1 and np.allclose([middle, top], [level + 2 * coupling, level + 4 * coupling], 1e-5, 0):
            pivots = np.empty((len(z) if 1 in self._axes else 1, *self.shape[1:]), np.float32)
            _factorise(1 + level.astype(float), coupling, pivots)
            return _Inverse(pivots, coupling)
        return _Inverse(np.asarray(1 / (1 + symbol((z, y, x))), np.float32), None)

    def solve(self, inverse: _Inverse, target: Array, pull: Array, previous: Array) -> None:
        axes = self._axes if inverse.coupling is None else tuple(axis for axis in self._axes if axis != 2)

        def into_cosines(pull: Array, target: Array) -> None:
            pull += target
            to_cosines(pull, axes)

        def out_of_cosines(pull: Array, target: Array) -> None:
            from_cosines(pull, axes)
            target[...] = pull

        def apply(function: Callable[[Array, Array], None]) -> None:
            # Along X alone, strips of rows are independent, and each is handled while it is in the cache.
            if axes == (3,):
                by_strips(function, pull, target)
            else:
                function(pull, target)

        apply(into_cosines)
        if inverse.coupling is None:
            pull *= inverse.factors
        else:
            coupling = np.float32(inverse.coupling)
            in_parts(lambda a, b: _eliminate(pull, inverse.factors, coupling, a, b), self.shape[2], pull.size)
        apply(out_of_cosines)


@kernel
def _factorise(diagonal: np.ndarray, coupling: float, pivots: Array) -> None:
    """Find the reciprocal pivots of diagonal + coupling · DᵀD, where D takes differences along Y."""
    depth, height, width = pivots.shape
    excess = np.empty(width)
    for z in range(depth):
        for x in range(width):
            excess[x] = diagonal[z, x]
        for y in range(height):
            below = coupling if y + 1 < height else 0.0
            for x in range(width):
                pivot = 1 / (excess[x] + below)
                pivots[z, y, x] = pivot
                excess[x] = diagonal[z, x] + coupling * excess[x] * pivot


@kernel
def _eliminate(values: Array, pivots: Array, coupling: float, first: int, last: int) -> None:
    """Solve down and up some columns, in place."""
    colours, depth, height, _ = values.shape
    for colour in range(colours):
        for z in range(depth):
            plane, scales = values[colour, z], pivots[min(z, len(pivots) - 1)]
            for y in range(height):
                row, above, scale = plane[y, first:last], plane[max(y - 1, 0), first:last], scales[y, first:last]
                link = coupling * np.float32(y > 0)
                for x in range(row.size):
                    row[x] = (row[x] + link * above[x]) * scale[x]
            for y in range(height - 2, -1, -1):
                row, below, scale = plane[y, first:last], plane[y + 1, first:last], scales[y, first:last]
                for x in range(row.size):
                    row[x] += coupling * scale[x] * below[x]
