"""Local spectra of a plane, in square windows that overlap by half."""

from functools import cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, sparse

from .arrays import Array, Mask

LOBE = 2  # The taper spreads a wave over this many frequencies to each side.
FLANKS = LOBE + 0.5, LOBE + 1.5  # The distances at which a frequency's flanks are read.


def windows(plane: Array, side: int, mode: Literal["constant", "symmetric"]) -> Array:
    """Return (row, column, Y, X) windows that cover every pixel four times. `mode` pads the plane."""
    hop = side // 2
    padded = np.pad(plane, [(hop, hop + -length % hop) for length in plane.shape], mode)
    return sliding_window_view(padded, (side, side))[::hop, ::hop]


def blended(pieces: Array, chosen: Mask, shape: tuple[int, ...]) -> Array:
    """Add up tapered `pieces`, which are the `chosen` ones of a plane's windows."""
    side, hop = pieces.shape[-1], pieces.shape[-1] // 2
    total = np.zeros([hop * (count + 1) for count in chosen.shape], np.float32)
    for piece, (top, left) in zip(pieces, hop * np.argwhere(chosen), strict=True):
        total[top : top + side, left : left + side] += piece
    return total[hop : hop + shape[0], hop : hop + shape[1]]


@cache
def taper(side: int) -> Array:
    """Return the Hann window, whose overlapping copies sum to 1."""
    rise = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    return np.outer(rise, rise).astype(np.float32)


def spectra(pieces: Array) -> NDArray:
    """Return the half spectra of windows under their taper."""
    return fft.rfft2(pieces * taper(pieces.shape[-1]))


def frequencies(side: int) -> NDArray:
    """Return the frequencies of a half spectrum as x + iy, in cycles per window."""
    return np.add.outer(1j * side * fft.fftfreq(side), np.arange(side // 2 + 1))


def flanks(power: Array) -> Array:
    """Return the geometric mean of a positive (window, Y, X) power around each frequency, or inwards if higher."""
    logs = np.log(power).reshape(len(power), -1).T.copy()
    around, inwards = _flank_readers(power.shape[1])
    return np.exp(np.maximum(around @ logs, inwards @ logs)).T.reshape(power.shape)


@cache
def _flank_readers(side: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    centres = frequencies(side).reshape(-1, 1)
    around = centres + FLANKS[1] * np.exp(2j * np.pi * np.arange(8) / 8)
    inwards = np.exp(1j * np.angle(centres)) * np.maximum(np.abs(centres) - FLANKS, 1)
    return _mean_at(around, side), _mean_at(inwards, side)


def _mean_at(points: NDArray, side: int) -> sparse.csr_array:
    """Return the matrix that averages a half spectrum over each row of frequencies."""
    y, x = (np.rint(each).astype(int) for each in (points.imag, points.real))
    sign = np.where(x % side > side // 2, -1, 1)  # The other half mirrors this one.
    places, (count, each) = sign * y % side * (side // 2 + 1) + sign * x % side, points.shape
    layout = np.full(places.size, 1 / each, np.float32), places.ravel(), each * np.arange(count + 1)
    return sparse.csr_array(layout, (count, count))
