"""What a solve gives, by the networks or by the solver."""

from typing import NamedTuple

from ...core.arrays import Array
from ...result import Record


class Tally(NamedTuple):
    """How a block's solve went, and how many of its pixels were taken for spikes."""

    iterations: int
    converged: bool
    history: tuple[Record, ...]
    spikes: int = 0


class Solved(NamedTuple):
    """The image, H times it, the weights and the image's variance, on the working data's pixels and units."""

    image: Array
    fitted: Array
    weights: Array
    variance: Array | None
    tally: Tally
    denoised: Array | None = None  # The estimate before deconvolution, towards which a result can be held back.
    offsets: Array | None = None  # The fixed pattern that a series showed.
