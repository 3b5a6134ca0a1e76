"""Compilation and threads.

Kernels are serial and release the GIL. numba's own `parallel=True` is avoided because, under its fallback
threading layer, it aborts the process when two threads enter it, and napari has such kernels too.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Below this many values, handing work to another thread costs more than it saves.
WORTH_SHARING = 200_000
STEP_WEIGHT = 10  # A whole step of an iteration makes about this many passes over its array.
_CACHED = 80_000  # A few float32 arrays of this size fit in a core's own cache.

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Otherwise a first run calls an inner kernel's own code, and later runs a cached copy that rounds differently.
    "forceinline": True,
}

_local = threading.local()
_kernels: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, and cache it on disk wherever numba can write."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache can be written.
        compiled = uncached_kernel(function)
    _kernels.append(compiled)
    return compiled


def uncached_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use. Closures need this, since those of one function would share a cache's files."""
    return numba.njit(**_OPTIONS)(function)


def nothing_compiled() -> bool:
    """Tell whether no kernel has been compiled, here or by an earlier process."""
    return not any(each.signatures or _on_disk(each) for each in _kernels)


def _on_disk(compiled: Any) -> bool:
    folder = compiled.stats.cache_path
    return bool(folder) and any(compiled.__name__ in name for name in os.listdir(folder))  # noqa: PTH208


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads(size: int = WORTH_SHARING) -> int:
    """Return the number of threads that this thread should use on an array of some size."""
    return (getattr(_local, "limit", None) or cores()) if size >= WORTH_SHARING else 1


def set_thread_limit(count: int | None) -> None:
    """Limit the threads used by work that this thread starts from now on."""
    _local.limit = count


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Limit the threads used by work that this thread starts within a block."""
    before = getattr(_local, "limit", None)
    set_thread_limit(count)
    try:
        yield
    finally:
        set_thread_limit(before)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return a process's pool: threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="napari-restore")


def side_by_side(size: int, *calls: Callable[[], Any]) -> list[Any]:
    """Return the values of some calls that work on arrays of a given size."""
    return parallel_map(lambda call: call(), calls, size)


def parallel_map(function: Callable[[T], R], items: Iterable[T], size: int = WORTH_SHARING) -> list[R]:
    """Apply a function to items on the available threads. Nested calls share out the threads that are left."""
    queue = list(items)
    count = min(threads(size), len(queue))
    if count <= 1:
        return [function(item) for item in queue]
    results: list[Any] = [None] * len(queue)
    tickets, share = iter(range(len(queue))), threads() // count

    def work() -> None:
        with thread_limit(share):
            for ticket in tickets:
                results[ticket] = function(queue[ticket])

    helpers = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def in_parts(function: Callable[[int, int], object], length: int, size: int, step: int = 0) -> None:
    """Call ``function(start, stop)`` on parts of ``range(length)``: one for each thread, or each a `step` long."""
    count = threads(size)
    if count == 1 and not step:
        function(0, length)
    else:
        starts = range(0, length, step) if step else [length * part // count for part in range(count)]
        parallel_map(lambda part: function(*part), pairwise([*starts, length]), size)


def strip_height(array: Any) -> int:
    """Return a number of an array's rows that is small enough for their temporary values to stay in the cache."""
    return max(_CACHED * array.shape[-2] // array.size, 1)


def by_strips(function: Callable[..., object], *arrays: Any) -> None:
    """Call a function on strips of the rows of like arrays."""

    def strip(top: int, bottom: int) -> None:
        function(*(each[..., top:bottom, :] for each in arrays))

    in_parts(strip, arrays[0].shape[-2], arrays[0].size, strip_height(arrays[0]))


class _BlasLimit:
    """Holds BLAS to one thread while any caller needs that. The limit is process-wide, so callers are counted."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: ThreadpoolController | None = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._controller = self._controller or ThreadpoolController()
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


# BLAS's own threads spin between the solver's small products and take the cores from its threads.
single_threaded_blas = _BlasLimit()
