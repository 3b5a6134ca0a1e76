"""The orthonormal cosine transform in place, on many lines at once.

SciPy's wheels use the narrowest vector instructions, and transforms are most of a deconvolution's time. These kernels
are compiled for the processor at hand, and work across a batch of lines. A line's cosines follow from the Fourier
transform of its even samples and then its odd ones, reversed. Two real lines travel as one complex line. Lengths
with a prime factor above 5 are left to SciPy.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft

from ..core.arrays import Array
from ..core.parallel import in_parts, kernel, uncached_kernel
from .transforms import transform

# A buffer's row holds one sample of each line in a batch: the real parts, and then the imaginary ones.
_HALF = 32
_BATCH = 2 * _HALF
_GROUP = 8  # Lines that lie apart are copied this many at a time. More would evict each other from the cache.
_RADICES = 4, 2, 3, 5
_CACHE_LINE = 16  # In float32 values.
_index = np.uint64  # numba checks signed indices for a wrap-around, which keeps loops from being vectorised.


class _Plan(NamedTuple):
    """The tables for one length and direction. Complex numbers have their two parts along a last axis.

    Attributes
    ----------
    inverse : bool
    entry, exit : array of int
        The sample that each of a buffer's rows is read from, and written to.
    radices, twiddles : array
        For each stage of the Fourier transform, its radix and the factor for each of its outputs.
    pairs, weights : array
        Each cosine is a sum of two opposite frequencies, and the other way round: their rows, and their factors.
    """

    inverse: bool
    entry: NDArray
    exit: NDArray
    radices: NDArray
    twiddles: Array
    pairs: NDArray
    weights: Array


def to_cosines(array: Array, axes: tuple[int, ...]) -> None:
    """Replace an (S, Z, Y, X) array by its DCT-II along some axes."""
    for axis in axes:
        _along(array, axis, inverse=False)


def from_cosines(array: Array, axes: tuple[int, ...]) -> None:
    """Undo `to_cosines`."""
    for axis in axes:
        _along(array, axis, inverse=True)


def _along(array: Array, axis: int, inverse: bool) -> None:
    # A batch's lines share their rounding errors, so they come from one plane.
    lines = array.transpose(0, 2 if axis == 1 else 1, 2 if axis == 3 else 3, axis)
    shape, plan = lines.shape, _plan(array.shape[axis], inverse)
    if plan is None or shape[2] < _HALF or array.dtype != np.float32 or min(array.strides) <= 0:
        transform(fft.idctn if inverse else fft.dctn, array, (axis,))
        return
    steps = tuple(stride // array.itemsize for stride in lines.strides)
    span = 1 + sum(step * (length - 1) for step, length in zip(steps, shape, strict=True))
    values = array.reshape(-1) if array.flags.c_contiguous else as_strided(array, (span,), (array.itemsize,))
    batches = shape[0] * shape[1] * -(-shape[2] // _BATCH)
    in_parts(lambda first, last: _transform_batches(values, shape, steps, *plan, first, last), batches, array.size)


@lru_cache(64)
def _plan(length: int, inverse: bool) -> _Plan | None:
    """Return the tables for a length, or None if it has a prime factor above 5."""
    every, radices, twiddles, frequencies = np.arange(length), [], [], np.zeros(1, int)
    while (done := len(frequencies)) < length:
        radix = next((each for each in _RADICES if length // done % each == 0), None)
        if radix is None:
            return None
        radices.append(radix)
        twiddles.append(np.exp(-2j * np.pi * (every // radix // done * done) * (every % radix) / length))
        frequencies = np.add.outer(frequencies, done * np.arange(radix)).ravel()  # In the order that the stage leaves.
    stages = np.array(radices, int), _parts(twiddles, length)
    evens_first = np.concatenate([every[::2], every[1::2][::-1]])
    turn = np.exp(-0.5j * np.pi * every / length) * np.where(every, (0.5 / length) ** 0.5, 0.5 / length**0.5)
    if inverse:
        weights = _parts([turn, np.where(every, 1j * turn, turn)], length)
        return _Plan(inverse, every, evens_first[frequencies], *stages, np.stack([every, every[-every]]), weights)
    rows = np.argsort(frequencies)
    return _Plan(
        inverse, evens_first, every, *stages, np.stack([rows, rows[-every]]), _parts([turn, turn.conj()], length)
    )


def _parts(numbers: list[NDArray], length: int) -> Array:
    return np.array(numbers, np.complex64).view(np.float32).reshape(-1, length, 2)


def _stage(radix: int) -> Callable[[Array, Array, Array], None]:
    """Return the kernel for a stage. With the radix fixed, the compiler unrolls and simplifies its butterfly."""
    roots = np.exp(-2j * np.pi * np.outer(range(radix), range(radix)) / radix).round(12)
    cosines, sines = roots.real.astype(np.float32), roots.imag.astype(np.float32)

    @uncached_kernel
    def _butterflies(source: Array, target: Array, twiddles: Array) -> None:
        count = len(twiddles) // radix
        for group in range(count):
            for line in range(_HALF):
                for k in range(radix):
                    real = imaginary = np.float32(0)
                    for j in range(radix):
                        at = (group + j * count) * _BATCH + line
                        x, y = source[_index(at)], source[_index(at + _HALF)]
                        real += cosines[k, j] * x - sines[k, j] * y
                        imaginary += cosines[k, j] * y + sines[k, j] * x
                    row = group * radix + k
                    c, s = twiddles[_index(row), 0], twiddles[_index(row), 1]
                    target[_index(row * _BATCH + line)] = c * real - s * imaginary
                    target[_index(row * _BATCH + line + _HALF)] = c * imaginary + s * real

    return _butterflies


_by_four, _by_two, _by_three, _by_five = map(_stage, _RADICES)


@kernel
def _combine(source: Array, target: Array, pairs: NDArray, weights: Array) -> None:
    for row in range(pairs.shape[1]):
        a, b, c, d = weights[0, row, 0], weights[0, row, 1], weights[1, row, 0], weights[1, row, 1]
        one, other = pairs[0, row] * _BATCH, pairs[1, row] * _BATCH
        for line in range(_HALF):
            x, y = source[_index(one + line)], source[_index(one + line + _HALF)]
            u, v = source[_index(other + line)], source[_index(other + line + _HALF)]
            target[_index(row * _BATCH + line)] = a * x - b * y + c * u - d * v
            target[_index(row * _BATCH + line + _HALF)] = a * y + b * x + c * v + d * u


def _copier(reading: bool) -> Callable[[Array, tuple, int, NDArray, Array], None]:
    """Return the kernel that copies some lines into a buffer, or back."""

    @uncached_kernel
    def _move(lines: Array, at: int, buffer: Array, to: int) -> None:
        if reading:
            buffer[_index(to)] = lines[_index(at)]
        else:
            lines[_index(at)] = buffer[_index(to)]

    @uncached_kernel
    def _copy(lines: Array, steps: tuple, count: int, samples: NDArray, buffer: Array) -> None:
        grouped = 0 if steps[2] == 1 else count - count % _GROUP
        for first in range(0, grouped, _GROUP):
            for row in range(len(samples)):
                at = samples[row] * steps[3] + first * steps[2]
                for line in range(_GROUP):
                    _move(lines, at + line * steps[2], buffer, row * _BATCH + first + line)
        for row in range(len(samples)):
            at = samples[row] * steps[3]
            for line in range(grouped, count):
                _move(lines, at + line * steps[2], buffer, row * _BATCH + line)

    return _copy


_read, _write = _copier(reading=True), _copier(reading=False)


@kernel
def _transform_batches(
    values: Array,
    shape: tuple,
    steps: tuple,
    inverse: bool,
    entry: NDArray,
    exit: NDArray,
    radices: NDArray,
    twiddles: Array,
    pairs: NDArray,
    weights: Array,
    first: int,
    last: int,
) -> None:
    """Transform along the last of four axes, whose `steps` through `values` are given."""
    size, per_plane = shape[3] * _BATCH, -(-shape[2] // _BATCH)
    space = np.empty(2 * size + _CACHE_LINE, np.float32)
    space = space[-(np.int64(space.ctypes.data) // 4) % _CACHE_LINE :]
    source, target = space[:size], space[size:]
    for batch in range(first, last):
        plane, line = batch // per_plane, batch % per_plane * _BATCH
        lines = values[plane // shape[1] * steps[0] + plane % shape[1] * steps[1] + line * steps[2] :]
        count = min(shape[2] - line, _BATCH)
        if count < _BATCH:
            source[:] = 0
        _read(lines, steps, count, entry, source)
        if inverse:
            _combine(source, target, pairs, weights)
            source, target = target, source
        for stage, radix in enumerate(radices):
            if radix == 4:
                _by_four(source, target, twiddles[stage])
            elif radix == 2:
                _by_two(source, target, twiddles[stage])
            elif radix == 3:
                _by_three(source, target, twiddles[stage])
            else:
                _by_five(source, target, twiddles[stage])
            source, target = target, source
        if not inverse:
            _combine(source, target, pairs, weights)
        _write(lines, steps, count, exit, source if inverse else target)
