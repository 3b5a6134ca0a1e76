"""What the solver asks of an operator."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy import fft

from ..core.arrays import Array, Shape
from ..core.splitting import Frequencies, Symbol, Term

Spacing = tuple[float, float, float]


class Operator(ABC):
    """A linear map H between arrays with the axes (S, Z, Y, X).

    The image lives on a domain that may be larger than the frame, and H u on a range that may be larger
    than the data.

    Parameters
    ----------
    frame : tuple of int
        The data's shape along Z, Y and X.
    spacing : tuple of float
        The pixel's relative size along each. An infinite size leaves that axis's planes independent.

    Attributes
    ----------
    shape : tuple of int
        The domain's shape.
    window : tuple of slice
        Where the data lie in the range.
    interior : tuple of slice
        The part of the domain that the user sees.
    periodic : bool
        Whether the domain wraps round; otherwise it is mirrored.
    prior_weight : array or None
        A factor for the prior at each point of the domain.
    own_share : float
        How much of a pixel's value its own datum decides: 1 with no blur, near 0 under a wide one.
    blurs_depth : bool
        Whether H mixes the planes along Z.
    """

    periodic = False
    prior_weight: Array | None = None
    own_share = 1.0
    blurs_depth = False

    def __init__(self, frame: Shape, spacing: Spacing = (1.0, 1.0, 1.0)) -> None:
        self.frame, self.spacing = frame, spacing
        self._place(frame, (0, 0, 0))

    @property
    def volume(self) -> bool:
        """Whether planes are restored jointly along Z."""
        return self.shape[0] > 1 and bool(np.isfinite(self.spacing[0]))

    def _place(self, shape: tuple[int, ...], corner: tuple[int, ...]) -> None:
        self.shape = tuple(shape)
        sides = zip(corner, self.frame, strict=True)
        self.window = self.interior = (slice(None), *(slice(start, start + n) for start, n in sides))

    @abstractmethod
    def forward(self, image: Array) -> Array:
        """Apply H."""

    @abstractmethod
    def adjoint(self, data: Array) -> Array:
        """Apply Hᵀ."""

    def observe(self, image: Array) -> Array:
        """Apply H, and return only the data's pixels."""
        return self.forward(image)[self.window]

    def back_project(self, data: Array) -> Array:
        """Apply the adjoint of `observe`."""
        return self.adjoint(self._on_range(data))

    def _on_range(self, data: Array) -> Array:
        """Return data with zeros around them, for an operator whose range is its domain."""
        padded = np.zeros((len(data), *self.shape), np.float32)
        padded[self.window] = data
        return padded

    @abstractmethod
    def invert(self, symbol: Symbol) -> Any:
        """Prepare (HᵀH + Q)⁻¹ for `solve`, where `symbol` gives Q's eigenvalues at given frequencies."""

    @abstractmethod
    def solve(self, inverse: Any, target: Array, pull: Array, previous: Array) -> None:
        """Solve (HᵀH + Q) u = Hᵀ target + pull in place: u replaces `pull`, and H u replaces `target`."""

    def embed(self, data: Array) -> Array:
        """Return a first estimate on the domain, from an array like the data."""
        sides = zip(self.interior[1:], self.shape, strict=True)
        margins = [(0, 0), *((part.start, n - part.stop) for part, n in sides)]
        return data if self.shape == self.frame else np.pad(data, margins, "symmetric")

    def crop(self, image: Array) -> Array:
        """Return the estimate on the data's pixels."""
        return image[self.interior]

    def constraints(self, colours: int) -> list[Term]:
        """Return the terms that hold the estimate to the operator's border."""
        return []

    def make_feasible(self, image: Array) -> Array:
        """Return the estimate with `constraints` met exactly."""
        return image

    def clone(self) -> Self:
        """Return an operator that another thread can use at the same time."""
        return self


def good_size(length: int, periodic: bool = False) -> int:
    """Return the next length whose cosine or Fourier transform is fast."""
    return int(fft.next_fast_len(length, real=not periodic))


def is_quick(length: int) -> bool:
    """Tell whether a length transforms so nearly at full speed that padding it would not pay."""
    for factor in range(2, 20):
        while length % factor == 0:
            length //= factor
    return length == 1


def frequencies(shape: tuple[int, ...], periodic: bool) -> Frequencies:
    """Return the angular frequencies of the Fourier or cosine basis, shaped to broadcast."""
    turn = 2 * np.pi if periodic else np.pi
    z, y, x = np.ix_(*((turn * np.arange(n) / n).astype(np.float32) for n in shape))
    return z, y, x
