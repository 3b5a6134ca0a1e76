"""The projection of an object that is symmetric about an axis, with the detector's blur."""

from collections.abc import Callable
from copy import copy
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, sparse

from ..core.arrays import ABSENT, Array, Shape
from ..core.filters import smooth
from ..core.parallel import in_parts, kernel, side_by_side
from ..core.splitting import Symbol
from .base import Operator, Spacing, frequencies, good_size, is_quick
from .dct import from_cosines, to_cosines

_BLOCKS = 4  # Products in this many blocks skip three quarters of a triangle's zeros.


def axis_coordinates(
    shape: tuple[int, int], axis: float, angle: float, spacing: tuple[float, float] = (1.0, 1.0)
) -> tuple[NDArray, NDArray]:
    """Return each pixel's position along a symmetry axis and across it, in the units of `spacing`.

    `axis` is the column at the middle row or, for an axis nearer horizontal, the row at the middle column.
    `angle` is in degrees from vertical, positive where the column grows with the row.
    """
    middle = (shape[0] - 1) / 2, (shape[1] - 1) / 2
    origin = (axis, middle[1]) if is_horizontal(angle) else (middle[0], axis)
    y, x = ((grid - at) * size for grid, at, size in zip(np.indices(shape), origin, spacing, strict=True))
    cos, sin = np.round([np.cos(np.radians(angle)), np.sin(np.radians(angle))], 12)
    return y * cos + x * sin, x * cos - y * sin


def is_horizontal(angle: float) -> bool:
    """Tell whether an axis is nearer horizontal than vertical."""
    return 45 < abs(angle) < 135


class _Inverse(NamedTuple):
    """The radial eigenvectors, the reciprocal eigenvalues, and Q's eigenvalues."""

    vectors: Array
    scales: Array
    symbol: Array


class _Chords:
    """The projection of lines of radii onto columns. It is triangular, and columns that mirror each other share it."""

    def __init__(self, columns: NDArray, radii: NDArray) -> None:
        distances, self._rows = np.unique(np.round(np.abs(columns), 9), return_inverse=True)
        inside = 2 * np.sqrt(np.maximum((radii + 0.5) ** 2 - distances[:, None] ** 2, 0))
        self._matrix = (np.diff(inside, axis=1, prepend=0) / len(radii)).astype(np.float32)
        edges = np.linspace(0, len(distances), _BLOCKS + 1).astype(int)
        self._blocks = [
            (slice(a, b), slice(int(np.argmax(self._matrix[a] > 0)), None)) for a, b in pairwise(edges) if b > a
        ]

    def gram(self) -> NDArray:
        """Return HᵀH in the cosine basis."""
        in_cosines = fft.dct(self._matrix.astype(float), axis=1, norm="ortho")
        return in_cosines.T @ (np.bincount(self._rows)[:, None] * in_cosines)

    def forward(self, lines: Array, columns: Array) -> None:
        folded = np.empty((len(lines), len(self._matrix)), np.float32)
        for near, beyond in self._blocks:
            np.matmul(lines[:, beyond], self._matrix[near, beyond].T, out=folded[:, near])
        folded.take(self._rows, axis=1, out=columns, mode="clip")  # The default mode would buffer the output.

    def adjoint(self, columns: Array, lines: Array) -> None:
        folded = np.zeros((len(lines), len(self._matrix)), np.float32)
        _fold(columns, self._rows, folded)
        lines.fill(0)
        for near, beyond in self._blocks:
            lines[:, beyond] += folded[:, near] @ self._matrix[near, beyond]


@kernel
def _fold(columns: Array, distances: NDArray, folded: Array) -> None:
    for line in range(len(columns)):
        for column, distance in enumerate(distances):
            folded[line, np.uint64(distance)] += columns[line, column]


class Abel(Operator):
    """H u (x) = 2 ∫ u(r) r / √(r² − x²) dr from |x| outwards, on each line across the axis.

    The domain is the half-plane of height and radius. Every pixel is a measurement of its own: the two
    halves are not averaged and a tilted image is not resampled, since either would spread its outliers.

    Parameters
    ----------
    frame, spacing : tuple
        See `Operator`.
    axis, angle : float
        See `axis_coordinates`.
    psf : array, optional
        The detector's 2-D blur, summing to 1.

    Attributes
    ----------
    length : float
        The unit of length that H uses, in the units of `spacing`. It keeps densities near the data's size.
    """

    own_share = 0.0  # The opposite half measures the same thing again.

    def __init__(
        self,
        frame: Shape,
        spacing: Spacing = (1.0, 1.0, 1.0),
        axis: float = 0.0,
        angle: float = 0.0,
        psf: NDArray | None = None,
    ) -> None:
        step, pitch = spacing[:0:-1] if is_horizontal(angle) else spacing[1:]
        super().__init__(frame, (np.inf, step, pitch))
        self._psf = None if psf is None else np.pad(psf, [(0, 1 - n % 2) for n in psf.shape[-2:]])
        self._rim = (0, 0) if self._psf is None else (self._psf.shape[0] // 2, self._psf.shape[1] // 2)
        wide = frame[1] + 2 * self._rim[0], frame[2] + 2 * self._rim[1]
        along, across = axis_coordinates(wide, axis + self._rim[not is_horizontal(angle)], angle, spacing[1:])
        along, across = (along - along.min()) / step, across / pitch
        columns = across.min() + np.arange(np.ceil(np.ptp(across) - 1e-6) + 1)
        # Radii that fall on the pixels need no interpolation: whole ones, or halves about a boundary.
        first = 0.5 if angle % 90 == 0 and abs(axis % 1 - 0.5) < 0.25 else 0.0
        radii = first + np.arange(good_size(int(np.ceil(np.abs(columns).max() - first)) + 2))
        height = int(np.ceil(along.max() - 1e-6)) + 1
        # Lines that are added for a quick transform lie past the data, and only the prior holds them.
        self.shape = (1, height if is_quick(height) else good_size(height), len(radii))
        self.interior = (slice(None),) * 4
        self.length = len(radii) * pitch
        self._chords = _Chords(columns, radii)
        # A ring's data grow with its radius. Left even, the prior would wipe out detail near the axis.
        self.prior_weight = np.broadcast_to(np.sqrt(2 * (radii + 4) / len(radii)), self.shape).astype(
            np.float32, order="C"
        )
        self._wide, self._lines = wide, (height, len(columns))
        self._to_pixels = None if angle == 0 else _sampler(along, across - columns[0], self._lines)
        inner = tuple(slice(rim, rim + n) for rim, n in zip(self._rim, frame[1:], strict=True))
        self._on_slice = np.stack([along[inner], np.maximum(np.abs(across[inner]) - first, 0)])
        # Interpolation can lengthen a vector a little, and the bound on HᵀH has to cover that.
        self._gram = self._chords.gram() * (1.0 if angle % 90 == 0 else 1.2)
        self._last_basis: dict[bytes, tuple[Array, Array]] = {}  # Shared with clones.
        self._last_step = ABSENT, ABSENT  # An image and its projection, which the next step starts from.

    def forward(self, image: Array) -> Array:
        lines = _by_lines(self._chords.forward, image[:, :, : self._lines[0]], self._lines[1])
        if self._to_pixels is not None:
            lines = _resample(self._to_pixels, lines, self._wide)
        return lines if self._psf is None else _convolve(lines, self._psf, "valid")

    def adjoint(self, data: Array) -> Array:
        lines = data if self._psf is None else _convolve(data, self._psf[::-1, ::-1], "full")
        if self._to_pixels is not None:
            lines = _resample(self._to_pixels.T, lines, self._lines)
        image = _by_lines(self._chords.adjoint, lines, self.shape[2])
        added = self.shape[1] - self._lines[0]
        return np.pad(image, [(0, 0), (0, 0), (0, added), (0, 0)]) if added else image

    def back_project(self, data: Array) -> Array:
        return self.adjoint(data)

    def invert(self, symbol: Symbol) -> _Inverse:
        """Diagonalise a bound on HᵀH + Q that is a sum of a radial and an axial part."""
        exact = np.broadcast_to(symbol(frequencies(self.shape, periodic=False)), self.shape)[0].astype(np.float32)
        radial, axial = exact[0] - exact[0, 0], exact[:, 0] - exact[0, 0]
        separable = np.add.outer(axial, radial)
        excess = np.max((exact - exact[0, 0]) / np.maximum(separable, 1e-30), initial=1.0)
        values, vectors = self._radial_basis(excess * radial)
        scales = 1 / (np.add.outer(excess * axial, values) + exact[0, 0])
        return _Inverse(vectors, scales, exact)

    def _radial_basis(self, diagonal: NDArray) -> tuple[NDArray, Array]:
        """Return the eigenvalues and eigenvectors of HᵀH plus a diagonal. SURE asks for the same again."""
        key = diagonal.tobytes()
        if (basis := self._last_basis.get(key)) is None:
            values, vectors = linalg.eigh(self._gram + np.diag(diagonal), driver="evd")
            self._last_basis.clear()
            self._last_basis[key] = basis = np.maximum(values, 0).astype(np.float32), vectors.astype(np.float32)
        return basis

    def solve(self, inverse: _Inverse, target: Array, pull: Array, previous: Array) -> None:
        """Step towards the solution under the bound, which is exact for TV with no blur and no tilt."""
        # The change is solved for, and not u itself, whose rounding would keep the solver from settling.
        image, projected = self._last_step
        target -= projected if np.array_equal(image, previous) else self.forward(previous)
        pull += self.adjoint(target)
        spectrum = previous.copy()
        side_by_side(pull.size, lambda: to_cosines(spectrum, (2, 3)), lambda: to_cosines(pull, (2, 3)))

        def divide(first: int, last: int) -> None:
            rows = np.s_[..., first:last, :]
            change = (pull[rows] - spectrum[rows] * inverse.symbol[rows]) @ inverse.vectors
            change *= inverse.scales[rows]
            np.matmul(change, inverse.vectors.T, out=pull[rows])

        in_parts(divide, self.shape[1], pull.size)
        from_cosines(pull, (2, 3))
        pull += previous
        self._last_step = pull.copy(), self.forward(pull)
        target[...] = self._last_step[1]

    def clone(self) -> Self:
        return copy(self)

    def embed(self, data: Array) -> Array:
        image, pull = np.zeros((2, len(data), *self.shape), np.float32)
        self.solve(self.invert(lambda f: 1e-3 * (f[1] ** 2 + f[2] ** 2)), smooth(data, 1), pull, image)
        return pull

    def crop(self, image: Array) -> Array:
        planes = [ndimage.map_coordinates(colour[0], self._on_slice, order=1, mode="nearest") for colour in image]
        return np.stack(planes)[:, None]


def _by_lines(function: Callable[[Array, Array], None], array: Array, width: int) -> Array:
    """Map the lines of an array to lines of another `width`, sharing them among the threads."""
    lines = np.ascontiguousarray(array, np.float32).reshape(-1, array.shape[-1])
    mapped = np.empty((len(lines), width), np.float32)
    in_parts(lambda a, b: function(lines[a:b], mapped[a:b]), len(lines), array.size)
    return mapped.reshape(*array.shape[:-1], width)


def _sampler(rows: NDArray, columns: NDArray, shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the matrix that reads an array at given points by bilinear interpolation."""
    places, weights = [], []
    top, left = np.floor(rows.ravel() + 1e-6), np.floor(columns.ravel() + 1e-6)
    for row, column in ((top, left), (top, left + 1), (top + 1, left), (top + 1, left + 1)):
        weights.append((1 - np.abs(rows.ravel() - row)) * (1 - np.abs(columns.ravel() - column)))
        places.append(np.ravel_multi_index((row.astype(int), column.astype(int)), shape, mode="clip"))
    layout = np.stack(weights, 1).ravel(), np.stack(places, 1).ravel(), 4 * np.arange(rows.size + 1)
    matrix = sparse.csr_array(layout, (rows.size, shape[0] * shape[1]), np.float32)
    matrix.eliminate_zeros()
    return matrix


def _resample(matrix: sparse.csr_array, array: Array, shape: tuple[int, ...]) -> Array:
    return np.stack([matrix @ colour.ravel() for colour in array]).reshape(len(array), 1, *shape)


def _convolve(array: Array, psf: NDArray, mode: str) -> Array:
    from scipy.signal import fftconvolve  # Slow to import, and only a blurred projection needs it.

    return fftconvolve(array, psf[None, None].astype(np.float32), mode, axes=(2, 3))
