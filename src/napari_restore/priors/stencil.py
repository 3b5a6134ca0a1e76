"""Terms that cost φ(‖K u‖) at each pixel, where K is a table of small difference stencils.

The norm runs over the stencils and the colour samples, so that colours share their edges.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import prod

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, flat
from ..core.parallel import WORTH_SHARING, kernel, parallel_map
from ..core.splitting import RELAXATION, Frequencies, Term
from ..operators import Operator

# Up to four (offset along Z, Y and X, coefficient) pairs.
Stencil = Sequence[tuple[NDArray, float]]


def directions(operator: Operator) -> list[tuple[NDArray, float]]:
    """Return the axes along which a prior couples pixels.

    Parameters
    ----------
    operator : Operator

    Returns
    -------
    list of tuple
        For each axis, the offset of one step along Z, Y and X, and the reciprocal of the pixel's size.
    """
    axes = zip(np.eye(3, dtype=int), operator.shape, operator.spacing, strict=True)
    return [(unit, 1 / size) for unit, length, size in axes if length > 1 and np.isfinite(size)]


def _taps(stencil: Stencil) -> frozenset:
    """Return a stencil in a form that compares equal whatever its order and sign."""
    return frozenset(frozenset((*offset, round(sign * value, 6)) for offset, value in stencil) for sign in (1, -1))


class StencilNorm(Term):
    """The term ``factor · Σ weight · φ(‖K u‖)``.

    Parameters
    ----------
    stencils : sequence
        The rows of K, each of up to four taps. A tap is an offset of −1, 0 or 1 along each of Z, Y and X, and a
        coefficient. A row that is not along one axis has to come with all its mirror images.
    operator : Operator
        Gives the domain and its border.
    colours : int
        The number of colour samples.
    factor : float
        The term's share of the strength.
    weight : array, optional
        A factor for each point of the domain.
    growth : float
        0 for φ(t) = t, or c for φ(t) = t · ln(1 + c t).
    """

    def __init__(
        self,
        stencils: Sequence[Stencil],
        operator: Operator,
        colours: int,
        factor: float = 1.0,
        weight: Array | None = None,
        growth: float = 0.0,
    ) -> None:
        self._stencils, self._factor, self._growth = stencils, factor, growth
        self._check()
        self._periodic = operator.periodic
        if operator.prior_weight is not None:
            weight = operator.prior_weight if weight is None else weight * operator.prior_weight
        self._weight = weight
        self._offsets = np.zeros((len(stencils), 4, 3), np.int64)
        self._coefficients = np.zeros((len(stencils), 4), np.float32)
        for row, stencil in enumerate(stencils):
            for tap, (offset, coefficient) in enumerate(stencil):
                self._offsets[row, tap], self._coefficients[row, tap] = offset, coefficient
        depth, height, width = operator.shape
        self.carry = np.zeros((depth, height, colours, len(stencils), width), np.float32)
        # A row writes to its neighbours in `pull`, so bands of rows run in parallel and their rims afterwards.
        # The bands depend on the shape alone, which keeps the sums the same for any number of threads.
        self._size = colours * depth * height * width
        count = min(2 * (self._size // (8 * WORTH_SHARING) + 1), height // 8, 16)
        edges: list[int] = np.linspace(0, height, count + 1).astype(int).tolist() if self._size >= WORTH_SHARING else []
        self._bands = [(top + 1, bottom - 1) for top, bottom in pairwise(edges)] or [(0, height)]
        self._rims = [row for top, bottom in pairwise(edges) for row in (top, bottom - 1)]
        self._threshold = 0.0

    def _check(self) -> None:
        """Refuse stencils that the solver would silently get wrong."""
        if any(len(each) > 4 or np.abs([at for at, _ in each]).max() > 1 for each in self._stencils):
            raise ValueError("A stencil has at most four taps, with offsets of −1, 0 or 1. Split it into several.")
        slanted = [each for each in self._stencils if np.count_nonzero(np.any([at for at, _ in each], axis=0)) > 1]
        rows = {_taps(stencil) for stencil in self._stencils}
        mirrors = 1 - 2 * np.eye(3, dtype=int)
        if any(_taps([(at * flip, value) for at, value in each]) not in rows for each in slanted for flip in mirrors):
            raise ValueError(
                "The stencils differ from their mirror images. Give a diagonal one with all its reflections."
            )

    def symbol(self, frequencies: Frequencies) -> Array | float:
        by_axes: dict[tuple[int, ...], Array] = {}  # Summing small arrays first spares whole passes.
        for stencil in self._stencils:
            response = sum(
                coefficient * prod(np.exp(1j * o * f) for o, f in zip(offset, frequencies, strict=True) if o)
                for offset, coefficient in stencil
            )
            power = (np.abs(response) ** 2).astype(np.float32)
            by_axes[power.shape] = by_axes.get(power.shape, 0) + power
        return sum(by_axes.values())

    def tune(self, strength: float, detail: float) -> None:
        slope = np.log1p(self._growth * detail) + 1 if self._growth else 1.0
        # The multiplier grows with the strength, so a change of strength alone leaves the state as it is.
        ratio = strength * self._factor / (self._threshold * self.penalty) if self.penalty else 1.0
        self._threshold = detail / slope
        self.set_penalty(strength * self._factor / self._threshold, ratio)

    def step(self, image: Array, pull: Array, scale: float) -> None:
        arrays = flat(image), flat(pull), self.carry, flat(self._weight), self._offsets, self._coefficients
        numbers = *self._mix(), *np.array([self._threshold, self._growth, scale * self.penalty], np.float32)

        def sweep(rows: tuple[int, int]) -> None:
            _sweep(*arrays, *numbers, self._periodic, *rows)

        parallel_map(sweep, self._bands, self._size)
        for row in self._rims:
            sweep((row, row + 1))


@kernel
def _inside(index: int, length: int, periodic: bool) -> int:
    if index < 0:
        return length - 1 if periodic else 0
    if index >= length:
        return 0 if periodic else length - 1
    return index


@kernel
def shrink_factors(squares: Array, thresholds: Array, growth: float) -> None:
    """Replace squared norms t² by the factor by which the prox of ``threshold · φ`` scales the vector."""
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-30)
    if growth == 0:
        for x in range(squares.size):
            squares[x] = max(one - thresholds[x] / np.sqrt(squares[x] + tiny), zero)
        return
    for x in range(squares.size):
        # φ' is concave, so Newton's method rises to the root from the tangent's solution.
        norm, threshold = np.sqrt(squares[x] + tiny), thresholds[x]
        t = norm / (one + (threshold + threshold) * growth)
        for _ in range(4):
            inverse = one / (one + growth * t)
            excess = t - norm + threshold * (one - inverse - np.log(inverse))
            t -= excess / (one + threshold * growth * inverse * (one + inverse))
        squares[x] = t / norm


@kernel
def _sweep(
    image: Array,
    pull: Array,
    carry: Array,
    weight: Array,
    offsets: NDArray,
    coefficients: Array,
    keep: float,
    take: float,
    threshold: float,
    growth: float,
    gain: float,
    periodic: bool,
    first_row: int,
    last_row: int,
) -> None:
    depth, height, colours, stencils, width = carry.shape
    state, starts = carry.reshape(-1), np.empty((colours, stencils, 4), np.int64)
    factors, back, thresholds = np.empty(width, np.float32), np.empty(width, np.float32), np.full(width, threshold)
    # Unsigned indices spare numba's test for negative ones, which would stop the loops from vectorising.
    index, second, inner = np.uint64, np.uint64(1), np.uint64(max(width - 2, 0))
    one, relaxation, rim = np.float32(1), np.float32(RELAXATION), max(width - 1, 1)
    for z in range(depth):
        for y in range(first_row, last_row):
            row = z * height + y
            for x in range(width):
                factors[x] = 0
            if weight.size:
                for x in range(width):
                    thresholds[x] = threshold * weight[index(row * width + x)]
            for colour in range(colours):
                for k in range(stencils):
                    for tap in range(4):
                        plane = colour * depth + _inside(z + offsets[k, tap, 0], depth, periodic)
                        line = plane * height + _inside(y + offsets[k, tap, 1], height, periodic)
                        starts[colour, k, tap] = line * width
                    at = ((row * colours + colour) * stencils + k) * width
                    c0, c1 = take * coefficients[k, 0], take * coefficients[k, 1]
                    c2, c3 = take * coefficients[k, 2], take * coefficients[k, 3]
                    p0 = index(starts[colour, k, 0] + offsets[k, 0, 2] + 1)
                    p1 = index(starts[colour, k, 1] + offsets[k, 1, 2] + 1)
                    p2 = index(starts[colour, k, 2] + offsets[k, 2, 2] + 1)
                    p3 = index(starts[colour, k, 3] + offsets[k, 3, 2] + 1)
                    here = index(at + 1)
                    if c2 == 0:
                        for i in range(inner):
                            s = keep * state[here + i] + c0 * image[p0 + i] + c1 * image[p1 + i]
                            state[here + i] = s
                            factors[second + i] += s * s
                    else:
                        for i in range(inner):
                            s = keep * state[here + i] + c0 * image[p0 + i] + c1 * image[p1 + i]
                            s += c2 * image[p2 + i] + c3 * image[p3 + i]
                            state[here + i] = s
                            factors[second + i] += s * s
                    for x in range(0, width, rim):
                        s = keep * state[at + x]
                        for tap in range(4):
                            source = starts[colour, k, tap] + _inside(x + offsets[k, tap, 2], width, periodic)
                            s += take * coefficients[k, tap] * image[source]
                        state[at + x] = s
                        factors[x] += s * s
            shrink_factors(factors, thresholds, growth)
            for colour in range(colours):
                for k in range(stencils):
                    at = ((row * colours + colour) * stencils + k) * width
                    for x in range(0, width, rim):
                        s = state[at + x]
                        state[at + x] = (one - relaxation * factors[x]) * s
                        for tap in range(4):
                            target = starts[colour, k, tap] + _inside(x + offsets[k, tap, 2], width, periodic)
                            pull[target] += gain * coefficients[k, tap] * (factors[x] + factors[x] - one) * s
                    here, c0 = index(at + 1), gain * coefficients[k, 0]
                    p0 = index(starts[colour, k, 0] + offsets[k, 0, 2] + 1)
                    for i in range(inner):
                        s, factor = state[here + i], factors[second + i]
                        state[here + i], back[i] = (one - relaxation * factor) * s, (factor + factor - one) * s
                        pull[p0 + i] += c0 * (factor + factor - one) * s
                    for tap in range(1, 4):
                        c0, p0 = gain * coefficients[k, tap], index(starts[colour, k, tap] + offsets[k, tap, 2] + 1)
                        if c0 != 0:
                            for i in range(inner):
                                pull[p0 + i] += c0 * back[i]
