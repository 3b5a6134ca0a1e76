"""What a solve gives, by the networks or by the solver."""

from typing import NamedTuple

from ..core.arrays import Array
from ..operators import Operator
from ..result import Record


class Tally(NamedTuple):
    """How a solve went, and how many of its pixels were taken for spikes."""

    iterations: int
    converged: bool
    history: tuple[Record, ...] = ()
    spikes: int = 0


class Solution(NamedTuple):
    """A restored tile or sample, on the working data's pixels and in their units.

    Attributes
    ----------
    operator : Operator
        H.
    image, fitted : array
        The image u, and H u.
    weights : array
        The probability of each of the noise's components at each pixel.
    tally : Tally
    variance : array or None
        The image's expected squared error, where the route knows it.
    denoised : array or None
        The estimate before deconvolution, towards which a result can be held back.
    offsets : array or None
        The fixed pattern that a series showed.
    """

    operator: Operator
    image: Array
    fitted: Array
    weights: Array
    tally: Tally
    variance: Array | None = None
    denoised: Array | None = None
    offsets: Array | None = None

    def blurred(self, image: Array) -> Array:
        """Return H times an array like the image."""
        return self.operator.observe(self.operator.embed(image))
