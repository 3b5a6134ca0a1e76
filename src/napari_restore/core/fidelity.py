"""The data term. With its weights fixed, every noise model costs A·|r| + B·r²/2 at each pixel."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, flat
from .parallel import in_parts, kernel
from .splitting import RELAXATION, Split


class Fidelity(NamedTuple):
    """A data term, with r = H u − centre. A pixel that holds no data has A = B = 0.

    Attributes
    ----------
    centre : array
        The observed image, less the noise's mean.
    quadratic : array
        B.
    linear : array or None
        A.
    precision : float
        The reciprocal variance of a typical good pixel, which sets the penalty.
    """

    centre: Array
    quadratic: Array
    linear: Array | None
    precision: float


class DataSplit(Split):
    """The split z = H u. Outside `window` there are no data, so z is left free there."""

    def __init__(self, shape: tuple[int, ...], window: tuple[slice, ...]) -> None:
        self.carry = np.zeros(shape, np.float32)
        self._window = window
        self._corner = np.array([part.start or 0 for part in window[1:]])
        self.fidelity: Fidelity

    def force(self, fitted: Array) -> Array:
        """Return minus the data term's subgradient with respect to H u: the data's pull on the fit."""
        force = np.float32(RELAXATION - 1) * fitted[self._window]
        force += self.carry[self._window]
        force *= -np.float32(self.penalty * (self._carry_factor or 0.0))
        return force

    def step(self, fitted: Array) -> None:
        """Take the proximal step, replacing H u in `fitted` by its next target, z − d."""
        centre, quadratic, linear, _ = self.fidelity
        arrays = fitted, self.carry, centre, flat(quadratic), flat(linear), self._corner
        numbers = *self._mix(), np.float32(self.penalty)
        in_parts(lambda a, b: _data_step(*arrays, *numbers, a, b), fitted.shape[2], fitted.size)


@kernel
def _data_step(
    fitted: Array,
    carry: Array,
    centre: Array,
    quadratic: Array,
    linear: Array,
    corner: np.ndarray,
    keep: float,
    take: float,
    penalty: float,
    first_row: int,
    last_row: int,
) -> None:
    colours, depth, height, width = centre.shape
    relaxation, zero, left = np.float32(RELAXATION), np.float32(0), corner[2]
    no_linear = np.zeros(width, np.float32)
    for colour in range(colours):
        for z in range(fitted.shape[1]):
            for y in range(first_row, last_row):
                row, held = fitted[colour, z, y], carry[colour, z, y]
                inside = 0 <= z - corner[0] < depth and 0 <= y - corner[1] < height
                for start, stop in ((0, left), (left + width if inside else left, row.size)):
                    free, free_held = row[start:stop], held[start:stop]
                    for x in range(free.size):
                        s = keep * free_held[x] + take * free[x]
                        free_held[x] = s - relaxation * s
                        free[x] = s
                if not inside:
                    continue
                row, held = row[left : left + width], held[left : left + width]
                at = ((colour * depth + z - corner[0]) * height + y - corner[1]) * width
                g, b = centre[colour, z - corner[0], y - corner[1]], quadratic[at : at + width]
                a = linear[at : at + width] if linear.size else no_linear
                for x in range(width):
                    s = keep * held[x] + take * row[x]
                    v = penalty * (s - g[x])
                    q = g[x] + (max(v - a[x], zero) + min(v + a[x], zero)) / (penalty + b[x])
                    held[x] = s - relaxation * q
                    row[x] = q + q - s
