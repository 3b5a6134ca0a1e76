"""Running the shipped networks on stacks of planes, a piece at a time."""

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.resources import files
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...core.arrays import Array, Mask
from ...core.filters import fill, smooth
from ...core.parallel import parallel_map, threads
from ...core.progress import checkpoint
from .inputs import BAND_WIDTHS, BASE, Hint, network_inputs, screening_inputs, sharpening_inputs
from .periodic import without_pattern

# Pieces of this size keep the networks' memory small, and a 512² frame still gives two cores one each.
_PIECE = (288, 576)
# Farther than this from a pixel, the data hardly move the output.
_REACH = 24
_STRIDE = 8  # The networks halve a plane three times.
# A cap on the networks' log variance, above any real error, which keeps the variance within float32.
_MOST_LOG_VARIANCE = 20


class Estimate(NamedTuple):
    """Noise-free data according to the network.

    Attributes
    ----------
    image, variance : array
        The estimate, and its expected squared error.
    band_variances : array
        The same for the error's part in each band, along a first axis, at every other row and column.
    """

    image: Array
    variance: Array
    band_variances: Array


class _Piece(NamedTuple):
    """What is read of a stack of planes, what is written, and where that lies within what was read."""

    outer: tuple[Any, ...]
    inner: tuple[Any, ...]
    kept: tuple[slice, ...]


def outlier_probability(planes: Array, known: Mask | None) -> Array:
    """Return the probability that each pixel of (plane, Y, X) is an outlier, judging by the `known` ones."""
    filled, probability = planes if known is None else fill(planes, known), np.empty(planes.shape, np.float32)

    def run(piece: _Piece) -> None:
        present = _known_in(known, piece)
        rest, _ = without_pattern(_with_detail, filled[piece.outer], present)
        detail, context = screening_inputs(rest, present)
        (log_odds,) = _run("screener", detail=detail, context=context)
        probability[piece.inner] = expit(log_odds[0][piece.kept])

    _piece_by_piece(run, planes.shape)
    return probability


def _with_detail(plane: Array, _known: Mask | None) -> tuple[Array, Array]:
    """Return a plane and its detail. A fine pattern in that would pass for impulses, or hide them."""
    return plane, plane - smooth(plane, BAND_WIDTHS[0])


def estimate_planes(
    planes: Array, known: Mask | None, deviation: Array | None = None, colours: Sequence[Array] = ()
) -> Estimate:
    """Estimate (plane, Y, X) from the `known` pixels: blindly, or told each plane's noise as in `Hint`."""
    filled = planes if known is None else fill(planes, known)
    image, variance = np.empty(planes.shape, np.float32), np.empty(planes.shape, np.float32)
    in_bands = np.empty((len(BAND_WIDTHS), *planes[:, ::2, ::2].shape), np.float32)

    def run(piece: _Piece) -> None:
        hint = None if deviation is None else Hint(deviation[piece.outer], colours[piece.inner[0]])
        found, pattern = without_pattern(partial(_estimate, hint=hint), filled[piece.outer], _known_in(known, piece))
        image[piece.inner] = (found.image + pattern.image)[piece.kept]
        variance[piece.inner] = (found.variance + pattern.variance)[piece.kept]
        in_bands[:, *_halves(piece.inner)] = found.band_variances[_halves((slice(None), *piece.kept))]

    _piece_by_piece(run, planes.shape)
    return Estimate(image, variance, in_bands)


def _estimate(plane: Array, known: Mask | None, hint: Hint | None) -> tuple[Estimate, Array]:
    """Return a plane's estimate, and what that removes."""
    detail, context, removals, unit = network_inputs(plane, known, hint)
    noise, logs = (
        each[:, : len(plane), : plane.shape[1]]
        for each in _run("estimator", detail=detail, context=context, removals=removals)
    )
    logs = np.minimum(logs, _MOST_LOG_VARIANCE)
    removed, in_bands = unit * noise[0], unit[::2, ::2] ** 2 * np.exp(logs[1:, ::2, ::2])
    return Estimate(plane - removed, unit**2 * np.exp(logs[0]), in_bands), removed


def sharpen_planes(
    candidates: Sequence[Array], misfits: Sequence[Array], variance: Array, error: Array, dark: float, optics: Array
) -> tuple[Array, Array]:
    """Blend deconvolutions of (plane, Y, X), and return that with its expected squared error.

    `variance` and `error` are the squares of what `sharpening_inputs` takes.
    """
    image, image_variance = np.empty(variance.shape, np.float32), np.empty(variance.shape, np.float32)

    def run(piece: _Piece) -> None:
        planes, fits = [each[piece.outer] for each in candidates], [each[_halves(piece.outer)] for each in misfits]
        noise = np.sqrt(variance[piece.outer]), np.sqrt(error[piece.outer])
        detail, context, changes, unit = sharpening_inputs(planes, fits, *noise, dark, optics)
        change, logs = (
            each[0][piece.kept] for each in _run("sharpener", detail=detail, context=context, changes=changes)
        )
        image[piece.inner] = candidates[BASE][piece.inner] + unit[piece.kept] * change
        image_variance[piece.inner] = unit[piece.kept] ** 2 * np.exp(np.minimum(logs, _MOST_LOG_VARIANCE))

    _piece_by_piece(run, variance.shape)
    return image, image_variance


def _halves(index: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a piece's index into an array that holds every other row and column."""
    return index[0], *(slice(part.start // 2, (part.stop + 1) // 2) for part in index[1:])


def _known_in(known: Mask | None, piece: _Piece) -> Mask | None:
    return None if known is None or known[piece.outer].all() else known[piece.outer]


def _piece_by_piece(run: Callable[[_Piece], None], shape: tuple[int, ...]) -> None:
    """Run on all pieces, with a checkpoint after each round. The cuts do not depend on the number of threads."""
    spans = (_spans(length, most) for length, most in zip(shape[1:], _PIECE, strict=True))
    pieces = [
        _Piece((number, y[0], x[0]), (number, y[1], x[1]), (y[2], x[2]))
        for number, y, x in product(range(shape[0]), *spans)
    ]
    at_once = threads() * max(_PIECE[0] * _PIECE[1] // (shape[1] * shape[2]), 1)
    for first in range(0, len(pieces), at_once):
        parallel_map(run, pieces[first : first + at_once])
        checkpoint()


def _spans(length: int, most: int) -> list[tuple[slice, slice, slice]]:
    count = -(-length // most)
    edges = [length * part // count // _STRIDE * _STRIDE for part in range(count)] + [length]
    return [
        (slice(first := max(start - _REACH, 0), stop + _REACH), slice(start, stop), slice(start - first, stop - first))
        for start, stop in pairwise(edges)
    ]


def _run(name: str, **inputs: Array) -> list[Array]:
    """Return a network's outputs for one plane, padded to whole strides."""
    sides = [length + -length % _STRIDE for length in inputs["detail"].shape[1:]]
    padded = {}
    for key, planes in inputs.items():
        step, mode = (2, "edge") if key == "context" else (1, "constant")
        margins = [(0, 0), *((0, side // step - length) for side, length in zip(sides, planes.shape[1:], strict=True))]
        padded[key] = (np.pad(planes, margins, mode) if np.any(margins) else planes)[None]  # type: ignore[call-overload]
    return [output[0] for output in _session(name, threads(), os.getpid()).run(None, padded)]


@cache
def _session(name: str, count: int, process: int) -> Any:
    """Return a network that runs on so many threads, which do not survive a fork."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Several pieces run side by side on one thread each. Only a lone piece has more.
    options.intra_op_num_threads, options.log_severity_level = count, 3
    options.add_session_config_entry("session.force_spinning_stop", "1")  # Or they would hold on to the cores.
    weights = files(__package__).joinpath(f"{name}.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
