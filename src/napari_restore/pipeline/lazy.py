"""Restoring data that are not in memory: a dask graph with one task for each tile of each plane."""

import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Generator
from concurrent.futures import CancelledError
from copy import copy
from functools import partial
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from ..core.arrays import Mask, finish
from ..core.axes import Index, Layout
from ..core.parallel import cores, single_threaded_blas, thread_limit
from ..result import Progress, Record, Result
from ..settings import Settings
from .assemble import (
    Arrays,
    assemble,
    fit_of,
    gives_pattern,
    knows_uncertainty,
    notes_of,
    paste_outcome,
    tally_of_samples,
    untouched,
    weight_names,
    weight_rows,
)
from .block import start_block
from .calibration import Calibration
from .prepare.request import EVERYWHERE, Pixels, Request, valid_pixels
from .psf_search import seek_psfs
from .steps import Calibrator
from .tiles import handy_pixels, memory_limit, tile, tile_edges
from .uncertainty import deferred_uncertainty

_MOST_CACHED_BYTES = 512 * 2**20

Window = tuple[slice, ...]


def restore_lazily(image: Any, settings: Settings, mask: Any = None) -> Result:
    """Fit on a sample, and return a result whose arrays are solved tile by tile as they are computed."""
    return finish(lazy_steps(image, settings, mask))


def lazy_steps(
    image: Any, settings: Settings, mask: Any = None, stop: threading.Event | None = None
) -> Generator[Progress, None, Result]:
    """Do `restore_lazily` stepwise. Once `stop` is set, tiles in this process raise `CancelledError`."""
    started, request = time.perf_counter(), Request(image, settings, mask)
    if request.seeks_psf:
        with single_threaded_blas():
            for _ in seek_psfs(request):
                yield Progress("Finding the blur", 0.0)
    limit = memory_limit(request)
    edges = tile_edges(request, limit / cores(), handy_pixels(request))
    groups, calibrations = request.groups(), []
    history: tuple[Record, ...] = ()
    for number, group in enumerate(groups):
        with single_threaded_blas():
            calibrator = Calibrator(request, group)
            for _ in calibrator.steps():
                yield Progress("Fitting the noise and the strength", number / len(groups))
        calibrations.append(calibrator.calibration())
        history = history or calibrator.history()
    del calibrator
    solver = _TileSolver(request, calibrations, min(limit / 8, _MOST_CACHED_BYTES), stop)
    packed = _graph(request, solver, edges)
    end = 2 + len(solver.names)
    uncertainty = packed[end] if knows_uncertainty(calibrations) else deferred_uncertainty(request)
    observed = request.image
    return assemble(
        request,
        calibrations,
        Arrays(packed[0], packed[1], packed[2:end], uncertainty, packed[-1] if gives_pattern(settings) else None),
        groups=groups,
        fits=map(partial(fit_of, request), groups, calibrations),
        tally=tally_of_samples(calibrations, history),
        notes=notes_of(request, calibrations),
        observed=observed if isinstance(observed, da.Array) else da.from_array(observed, packed.chunks[1:], name=False),
        seconds=time.perf_counter() - started,
    )


class _TileSolver:
    """Solves tiles, and keeps the latest so that a tile's image, residual and weights cost one solve."""

    def __init__(
        self,
        request: Request,
        calibrations: list[Calibration],
        cached_bytes: float,
        stop: threading.Event | None,
    ) -> None:
        self.request = copy(request)
        self.request.image = self.request.mask = None  # The pixels arrive through the graph.
        self.calibrations, self.names, self._cached_bytes = (
            calibrations,
            weight_names(calibrations),
            cached_bytes,
        )
        self._reset(stop)

    def _reset(self, stop: threading.Event | None = None) -> None:
        self._stop, self._lock = stop or threading.Event(), threading.Lock()
        self._cache: OrderedDict[Any, list] = OrderedDict()

    def __getstate__(self) -> tuple:
        # A cluster's scheduler keeps what is still needed, so a worker keeps nothing.
        return self.request, self.calibrations, self.names, 0

    def __setstate__(self, state: tuple) -> None:
        self.request, self.calibrations, self.names, self._cached_bytes = state
        self._reset()

    def solve(self, key: Any, group: int, kept: Window, values: NDArray, mask: NDArray | None) -> NDArray:
        """Return a tile's image, residual, weights, and any uncertainty and pattern, stacked."""
        with self._lock:
            entry = self._cache.setdefault(key, [threading.Lock(), None])
            self._cache.move_to_end(key)
        with entry[0]:
            if entry[1] is None:
                entry[1] = self._solved(self.calibrations[group], kept, np.asarray(values), mask)
        with self._lock:
            while (
                sum(0 if packed is None else packed.nbytes for _, packed in self._cache.values()) > self._cached_bytes
            ):
                self._cache.popitem(last=False)
        return entry[1].copy()

    def _solved(self, calibration: Calibration, kept: Window, values: NDArray, mask: NDArray | None) -> NDArray:
        layout = Layout(values.shape, self.request.layout.axes)
        frame = tuple(part if letter == "T" else slice(None) for letter, part in zip(layout.axes, kept, strict=True))
        plane = tuple(
            part.start or 0 if letter in "CT" else part for letter, part in zip(layout.axes, frame, strict=True)
        )

        def read(index: Index) -> tuple[NDArray, Mask | None]:
            window = layout.window(index, EVERYWHERE)
            pixels = layout.as_szyx(values[window])
            return pixels, valid_pixels(pixels, None if mask is None else layout.as_szyx(np.asarray(mask)[window]))

        sides = tuple(tuple(map(read, side)) for side in self.request.neighbours(plane, layout))
        # dask runs as many tasks as there are cores, so each keeps to one.
        with thread_limit(1), single_threaded_blas():
            block = start_block(Pixels(*read(plane), sides), calibration, self.request.settings)
            for _ in block.steps():
                if self._stop.is_set():
                    raise CancelledError
            outcome = block.outcome()
        image, residual, weights, *others = arrays = untouched(values[frame], self.calibrations, self.request.settings)
        rows, alone = weight_rows(calibration, self.names), next(layout.indices("CT"))
        paste_outcome(layout, arrays, alone, EVERYWHERE, outcome, EVERYWHERE, rows)
        inner = tuple(slice(None) if letter == "T" else part for letter, part in zip(layout.axes, kept, strict=True))
        return np.stack([part[inner] for part in (image, residual, *weights, *others) if part is not None])


def _graph(request: Request, solver: _TileSolver, edges: list[list[int]]) -> da.Array:
    """Return the tiles' stacked outcomes as one array, with the stack as its first axis."""
    layout, name = request.layout, f"restore-{uuid.uuid4().hex}"
    spatial = dict(zip("ZYX", edges, strict=True))
    cuts = [
        spatial.get(letter) or ([0, length] if letter == "S" else list(range(length + 1)))
        for letter, length in zip(layout.axes, layout.shape, strict=True)
    ]
    apart = [axis for axis, letter in enumerate(layout.axes) if letter in request.fitted_apart]
    tasks: dict[Any, Any] = {}
    for cell in product(*(enumerate(pairwise(each)) for each in cuts)):
        place, spans = zip(*cell, strict=True)
        by_letter = dict(zip(layout.axes, spans, strict=True))
        part = tile(request, tuple(by_letter.get(letter, (0, 1)) for letter in "ZYX"))
        outer, kept = (dict(zip("ZYX", region, strict=True)) for region in (part.outer, part.kept))
        window = tuple(outer.get(letter, slice(*span)) for letter, span in zip(layout.axes, spans, strict=True))
        keep = tuple(kept.get(letter, slice(None)) for letter in layout.axes)
        if request.time_reach:
            window, keep = _with_neighbours(request, window, keep)
        group = int(
            np.ravel_multi_index([0, *(place[axis] for axis in apart)], [1, *(layout.shape[axis] for axis in apart)])
        )
        solve = partial(solver.solve, place, group, keep)
        tasks[(name, 0, *place)] = (solve, _reader(request.image, window), _reader(request.mask, window))
    sources = [each for each in (request.image, request.mask) if isinstance(each, da.Array)]
    chunks = (
        (2 + len(solver.names) + knows_uncertainty(solver.calibrations) + gives_pattern(request.settings),),
        *(tuple(map(int, np.diff(each))) for each in cuts),
    )
    return da.Array(HighLevelGraph.from_collections(name, tasks, sources), name, chunks, np.float32)


def _with_neighbours(request: Request, window: Window, kept: Window) -> tuple[Window, Window]:
    """Widen a frame's window to the frames that help it, and narrow what is kept to the frame."""
    axis = request.layout.axes.rindex("T")
    now = window[axis].start
    first, end = max(now - request.time_reach, 0), min(now + request.time_reach + 1, request.layout.shape[axis])
    own = slice(now - first, now - first + 1)
    return (*window[:axis], slice(first, end), *window[axis + 1 :]), (*kept[:axis], own, *kept[axis + 1 :])


def _reader(array: Any, window: Window) -> Any:
    """Return the task that reads a window: from a dask array's own chunks, or straight from a store."""
    if array is None:
        return None
    if isinstance(array, np.ndarray):
        return array[window]
    if not isinstance(array, da.Array):
        return (partial(array.__getitem__, window),)
    touched = []
    for sizes, part in zip(array.chunks, window, strict=True):
        starts = np.cumsum([0, *sizes])
        numbers = range(int(np.searchsorted(starts, part.start, "right")) - 1, int(np.searchsorted(starts, part.stop)))
        touched.append([(number, int(starts[number]) - part.start) for number in numbers])
    places, corners = zip(*(zip(*cell, strict=True) for cell in product(*touched)), strict=True)
    shape = tuple(part.stop - part.start for part in window)
    return (partial(_assemble, shape, corners), [(array.name, *place) for place in places])


def _assemble(shape: tuple[int, ...], corners: tuple[tuple[int, ...], ...], chunks: list[NDArray]) -> NDArray:
    """Return a window from the chunks that touch it, given each chunk's corner relative to it."""
    window = np.empty(shape, chunks[0].dtype)
    for corner, chunk in zip(corners, chunks, strict=True):
        into = tuple(slice(max(at, 0), min(at + n, end)) for at, n, end in zip(corner, chunk.shape, shape, strict=True))
        window[into] = chunk[
            tuple(slice(part.start - at, part.stop - at) for part, at in zip(into, corner, strict=True))
        ]
    return window
