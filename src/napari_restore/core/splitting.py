"""What the solver asks of each term of the energy, and the simple terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from .arrays import Array, flat
from .parallel import in_parts, kernel

RELAXATION = 1.7  # ADMM's over-relaxation α.
# The most that a new penalty may magnify the scaled multiplier, which far from the solution would throw u off.
_MOST_CARRY_FACTOR = 4.0

Frequencies = tuple[Array, Array, Array]
Symbol = Callable[[Frequencies], Array | float]


class Split(ABC):
    """A term f(K u), split off as q = K u with the penalty ρ.

    With the scaled multiplier d, a step forms s = d + αKu + (1 − α)q, then q = prox(s) and d = s − q.
    Only ``carry`` = s − αq is stored, which halves the memory: the next s is carry + αKu.
    """

    carry: Array
    penalty: float = 0.0
    _carry_factor: float | None = None  # The factor of carry in the next step; None before the first.

    def set_penalty(self, penalty: float, force_ratio: float = 1.0) -> None:
        """Change ρ, keeping the multiplier ρd or scaling it by `force_ratio`."""
        if self._carry_factor is not None:
            self._carry_factor = min(self._carry_factor * force_ratio * self.penalty / penalty, _MOST_CARRY_FACTOR)
        self.penalty = penalty

    def _mix(self) -> tuple[np.float32, np.float32]:
        """Return the factors of carry and Ku in this step's s, which apply any change of penalty."""
        keep, self._carry_factor = self._carry_factor or 0.0, 1.0
        return np.float32(keep), np.float32(keep * (RELAXATION - 1) + 1)

    def clone(self) -> Self:
        """Return a copy with a state of its own."""
        twin = copy(self)
        twin.carry = self.carry.copy()
        return twin


class Term(Split):
    """A prior's or a constraint's split, whose KᵀK is diagonal in the cosine and Fourier bases."""

    def symbol(self, frequencies: Frequencies) -> Array | float:
        """Return the eigenvalues of KᵀK at angular frequencies along Z, Y and X."""
        return 1.0

    @abstractmethod
    def tune(self, strength: float, detail: float) -> None:
        """Set the penalty for a strength, given the typical size of the image's differences."""

    @abstractmethod
    def step(self, image: Array, pull: Array, scale: float) -> None:
        """Take the proximal step, and add ``scale`` · ρ Kᵀ(q − d) to `pull`."""


class Floor(Term):
    """The constraint u ≥ floor."""

    def __init__(self, shape: tuple[int, ...], floor: float) -> None:
        self.carry = np.zeros(shape, np.float32)
        self.floor = floor

    def tune(self, strength: float, detail: float) -> None:
        self.set_penalty(3 * strength / detail)

    def step(self, image: Array, pull: Array, scale: float) -> None:
        arrays = flat(image), flat(self.carry), flat(pull)
        numbers = *self._mix(), np.float32(self.floor), np.float32(scale * self.penalty)
        in_parts(lambda a, b: _floor_step(*(array[a:b] for array in arrays), *numbers), image.size, image.size)


@kernel
def _floor_step(image: Array, carry: Array, pull: Array, keep: float, take: float, floor: float, gain: float) -> None:
    for i in range(image.size):
        s = keep * carry[i] + take * image[i]
        q = max(s, floor)
        carry[i] = s - np.float32(RELAXATION) * q
        pull[i] += gain * (q + q - s)
