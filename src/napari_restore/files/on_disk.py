"""Arrays that are read from their files a window at a time, and can be sent to another process."""

import threading
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .refusals import explained

Window = tuple[slice, ...]

# Enough for an image, its mask and a few layers in view; far below any limit on open files.
_MOST_OPEN = 8


@dataclass
class _Slot:
    """A file, which closes once neither `_SLOTS` nor a thread that is reading holds its slot."""

    file: Any = None
    lock: Any = field(default_factory=threading.RLock)


_SLOTS: OrderedDict[str, _Slot] = OrderedDict()
_SLOTS_LOCK = threading.Lock()


def _forget(key: str) -> None:
    _SLOTS.pop(key, None)


class Handle:
    """A file that each process opens once, since opening it for every window would read its index every time.

    Parameters
    ----------
    opener : callable
        Takes the path, and returns an object with a `close` method or in no need of one. It has to pickle.
    path : path
    """

    def __init__(self, opener: Callable[[Path], Any], path: Path) -> None:
        self._opener, self.path, self._key = opener, path.absolute(), uuid.uuid4().hex
        weakref.finalize(self, _forget, self._key)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Lend the open file to one thread at a time."""
        with _SLOTS_LOCK:
            slot = _SLOTS.setdefault(self._key, _Slot())
            _SLOTS.move_to_end(self._key)
            while len(_SLOTS) > _MOST_OPEN:
                _SLOTS.popitem(last=False)
        with slot.lock, explained(self.path):
            if slot.file is None:
                slot.file = self._opener(self.path)
                weakref.finalize(slot, getattr(slot.file, "close", lambda: None))
            yield slot.file


@dataclass(frozen=True)
class OnDisk:
    """Pixels that ``read(window)`` gives, for a window of one plain slice along each axis. `read` has to pickle."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Window], NDArray]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        """One chunk. Having any marks the array as lazy."""
        return self.shape

    def __getitem__(self, index: Any) -> NDArray:
        entries = list(index) if isinstance(index, tuple) else [index]
        if not all(entry is ... or isinstance(entry, slice | int | np.integer) for entry in entries):
            return self[...][index]
        at = entries.index(...) if ... in entries else len(entries)
        entries[at : at + 1] = [slice(None)] * (self.ndim - len(entries) + (... in entries))
        wanted = [range(length)[entry] for length, entry in zip(self.shape, entries, strict=True)]
        if any(isinstance(each, range) and not each for each in wanted):
            return np.empty([len(each) for each in wanted if isinstance(each, range)], self.dtype)
        ends = [sorted((each[0], each[-1])) if isinstance(each, range) else (each, each) for each in wanted]
        values = np.asarray(self.read(tuple(slice(low, high + 1) for low, high in ends)), self.dtype)
        return values[tuple(slice(None, None, each.step) if isinstance(each, range) else 0 for each in wanted)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self[...], dtype)


def shape_of(window: Window) -> tuple[int, ...]:
    """Return the shape of a window."""
    return tuple(part.stop - part.start for part in window)


def from_planes(
    leading: Sequence[int], plane: Sequence[int], dtype: DTypeLike, read: Callable[[int, Window], NDArray]
) -> OnDisk:
    """Return an array whose planes ``read(number, window)`` gives, numbered in C order over the leading axes."""
    return OnDisk((*leading, *plane), np.dtype(dtype), partial(_read_planes, tuple(leading), dtype, read))


def _read_planes(
    leading: tuple[int, ...], dtype: DTypeLike, read: Callable[[int, Window], NDArray], window: Window
) -> NDArray:
    outer, inner = window[: len(leading)], window[len(leading) :]
    values = np.empty(shape_of(window), dtype)
    places = product(*(range(part.start, part.stop) for part in outer))
    for plane, place in zip(values.reshape(-1, *shape_of(inner)), places, strict=True):
        plane[...] = read(int(np.ravel_multi_index((0, *place), (1, *leading))), inner)
    return values


def stacked(arrays: Sequence[Any], leading: Sequence[int]) -> OnDisk:
    """Return arrays of one shape as one, under leading axes of the given lengths."""
    dtype = np.result_type(*{array.dtype for array in arrays})
    return from_planes(leading, arrays[0].shape, dtype, partial(_read_one_of, tuple(arrays)))


def _read_one_of(arrays: Sequence[Any], number: int, window: Window) -> NDArray:
    return arrays[number][window]


def gathered(planes: Any, numbers: NDArray) -> OnDisk:
    """Return the entries along an array's first axis that an array of their numbers picks, in that array's shape."""
    return from_planes(numbers.shape, planes.shape[1:], planes.dtype, partial(_read_gathered, planes, numbers.ravel()))


def _read_gathered(planes: Any, numbers: NDArray, number: int, window: Window) -> NDArray:
    return planes[numbers[number], *window]


def cropped(array: Any, axis: int, length: int) -> OnDisk:
    """Return the start of an array along one axis."""
    return OnDisk((*array.shape[:axis], length, *array.shape[axis + 1 :]), array.dtype, array.__getitem__)


def picked(array: Any, places: Mapping[int, int]) -> OnDisk:
    """Return an array at one place along some axes, which it loses."""
    shape = tuple(length for axis, length in enumerate(array.shape) if axis not in places)
    return OnDisk(shape, array.dtype, partial(_read_picked, array, dict(places)))


def _read_picked(array: Any, places: dict[int, int], window: Window) -> NDArray:
    parts = iter(window)
    return array[tuple(places[axis] if axis in places else next(parts) for axis in range(len(array.shape)))]


def turned(array: Any, order: Sequence[int], flipped: Sequence[int] = ()) -> OnDisk:
    """Return an array with some of its axes reversed, and then all of them put in an order."""
    shape = tuple(array.shape[axis] for axis in order)
    native = array.dtype.newbyteorder("=")  # A Zarr keeps its own order of bytes, which a texture cannot have.
    return OnDisk(shape, native, partial(_read_turned, array, tuple(order), tuple(flipped)))


def _read_turned(array: Any, order: tuple[int, ...], flipped: tuple[int, ...], window: Window) -> NDArray:
    stored = [window[order.index(axis)] for axis in range(len(order))]
    for axis in flipped:
        stored[axis] = slice(array.shape[axis] - stored[axis].stop, array.shape[axis] - stored[axis].start)
    return np.flip(array[tuple(stored)], flipped).transpose(order)


def mapped(array: Any, function: Callable[[NDArray], NDArray], samples: bool = False) -> OnDisk:
    """Return a function of each pixel, which may give it colours. With `samples`, a pixel is the whole last axis."""
    kept = len(array.shape) - samples
    trial = function(np.zeros((1,) * kept + tuple(array.shape[kept:]), array.dtype))
    return OnDisk((*array.shape[:kept], *trial.shape[kept:]), trial.dtype, partial(_read_mapped, array, function, kept))


def _read_mapped(array: Any, function: Callable[[NDArray], NDArray], kept: int, window: Window) -> NDArray:
    return function(array[window[:kept]])[(slice(None),) * kept + window[kept:]]


def from_bytes(path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike, order: str = "C") -> OnDisk:
    """Return an array that lies in a file uncompressed and in one piece."""
    stored = np.dtype(dtype)
    read = partial(_read_bytes, path.absolute(), offset, tuple(shape), stored, order)
    return OnDisk(tuple(shape), stored.newbyteorder("="), read)


def _read_bytes(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Any, window: Window
) -> NDArray:
    with explained(path):
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[window])
