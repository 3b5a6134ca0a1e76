"""The stepwise level: a restoration that yields its progress and can be stopped and read at any time."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Steps, in_memory
from ..core.axes import Index
from ..core.parallel import nothing_compiled, parallel_map, single_threaded_blas, threads
from ..result import Progress, Record, Result
from ..settings import Settings
from .assemble import (
    Arrays,
    assemble,
    fit_of,
    notes_of,
    paste,
    paste_outcome,
    untouched,
    weight_names,
    weight_rows,
)
from .block import Block, start_block
from .calibration import Calibration
from .pace import Costs, Pace, usual_costs
from .prepare.request import Request
from .psf_search import seek_psfs
from .solve.solution import Tally
from .steps import Calibrator
from .tiles import Tile, handy_pixels, memory_limit, tile_edges, tiles, working_bytes
from .uncertainty import deferred_uncertainty

# Seconds for which blocks run side by side before progress is reported.
_TURN = 0.25


@dataclass(eq=False)
class _Task:
    group: int
    plane: Index
    tile: Tile
    block: Block | None = None
    steps: Steps | None = None


class Restoration:
    """A restoration in memory that runs as it is iterated.

    Parameters
    ----------
    image : array
        See `restore`. A lazy array is read when the iteration starts.
    settings : Settings
    mask : array, optional
        True where a pixel holds no data.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(size=(64, 64))
    >>> job = Restoration(noisy, Settings("g-tv"))
    >>> for progress in job:
    ...     if progress.fraction > 0.5:
    ...         break
    >>> job.result().image.shape
    (64, 64)
    """

    def __init__(self, image: Any, settings: Settings, mask: Any = None) -> None:
        self._request = request = Request(image, settings, mask)
        self._groups = request.groups()
        _refuse_if_too_large(request)
        self._cut_into_tiles()
        self._calibrations: list[Calibration] = []
        self._calibrator: Calibrator | None = None
        self._waiting: deque[_Task] = deque()
        self._active: list[_Task] = []
        self._arrays: Arrays | None = None
        self._finished: list[Tally] = []
        self._blanks = 0
        self._history: tuple[Record, ...] = ()
        self._lock = threading.Lock()
        self._seconds, self._resumed, self._done = 0.0, 0.0, False
        self._steps = self._run()

    def _cut_into_tiles(self) -> None:
        request, limit = self._request, memory_limit(self._request)
        # The networks reach only so far, so tiles cost them nothing, and save memory.
        most_pixels = handy_pixels(request) if request.learnt else np.inf
        self._tiles = tiles(request, tile_edges(request, limit, most_pixels))
        shapes = [tuple(part.stop - part.start for part in tile.outer) for tile in self._tiles]
        self._tiled_pixels, largest = sum(map(prod, shapes)), max(working_bytes(request, shape) for shape in shapes)
        self._most_at_once = max(int(limit // largest), 1)

    def __iter__(self) -> Iterator[Progress]:
        return self

    def __next__(self) -> Progress:
        self._resumed = time.perf_counter()
        try:
            with single_threaded_blas():
                return next(self._steps)
        finally:
            self._seconds = self._clock()

    def _run(self) -> Iterator[Progress]:
        request = self._request
        if request.lazy:
            yield Progress("Reading the data", 0.0)
            request.load()
        if nothing_compiled():
            yield Progress("Compiling, which only the first run needs", 0.0)
        pace, count = Pace(self._clock), len(self._groups)
        if request.seeks_psf:
            costs = self._costs()[request.learnt]
            seeking = costs.seeking * request.layout.size("C")
            for _ in chain([None], seek_psfs(request)):
                yield Progress("Finding the blur", pace.fraction("seeking", seeking, count * sum(costs[1:])))
            self._cut_into_tiles()
        usual = self._costs()
        for number, group in enumerate(self._groups):
            self._calibrator = calibrator = Calibrator(request, group)
            for _ in chain([None], calibrator.steps()):
                costs, stage = usual[calibrator.learnt], calibrator.stage
                at = Costs._fields.index(stage)
                later = sum(costs[at + 1 : -1]) + (count - number - 1) * sum(costs[1:-1]) + count * costs.blocks
                # A whole plane is restored in the course of its check.
                restoring = stage == "trial" and not costs.blocks
                message = "Restoring" if restoring else "Fitting the noise and the strength"
                yield Progress(message, pace.fraction((number, stage), costs[at], later))
            self._queue(number, calibrator)
        del calibrator  # It holds all that was measured on the sample.
        total = len(self._waiting)
        while self._waiting or self._active:
            share = len(self._finished) / total
            yield Progress("Restoring", pace.fraction("blocks", count * costs.blocks, 0, share))
            self._take_turn(side_by_side=total > 1)
        self._done = True
        yield Progress("Restoring", 1.0)

    def _costs(self) -> dict[bool, Costs]:
        """Return a group's usual costs, by whether the networks make its image."""
        pixels = len(self._request.planes(self._groups[0])) * self._tiled_pixels
        return {learnt: usual_costs(self._request, learnt, pixels) for learnt in (False, True)}

    def _clock(self) -> float:
        return self._seconds + time.perf_counter() - self._resumed

    def _queue(self, number: int, calibrator: Calibrator) -> None:
        self._calibrations.append(calibrator.calibration())
        self._calibrator = None
        begun = calibrator.whole_block() if len(self._tiles) == 1 else None
        planes = self._request.planes(self._groups[number])
        self._waiting += [_Task(number, plane, tile, begun) for plane in planes for tile in self._tiles]

    def _take_turn(self, side_by_side: bool) -> None:
        """Advance the active blocks for a while, starting waiting ones as they finish."""
        deadline = time.perf_counter() + _TURN * side_by_side
        lanes = min(threads(), self._most_at_once, len(self._active) + len(self._waiting))
        carried: list[_Task | None] = [*self._active, *[None] * (lanes - len(self._active))]

        def work(task: _Task | None) -> _Task | None:
            while True:
                try:
                    task = task or self._waiting.popleft()
                except IndexError:
                    return None
                if next(task.steps or self._start(task), True):
                    self._finish(task)
                    task = None
                if time.perf_counter() >= deadline:
                    return task

        self._active = [task for task in parallel_map(work, carried) if task is not None]

    def _start(self, task: _Task) -> Steps:
        if task.block is None:
            pixels = self._request.pixels(task.plane, task.tile.outer)
            task.block = start_block(pixels, self._calibrations[task.group], self._request.settings)
        task.steps = task.block.steps()
        return task.steps

    def _finish(self, task: _Task) -> None:
        assert task.block is not None
        outcome = task.block.outcome()
        task.block = task.steps = None
        rows = weight_rows(self._calibrations[task.group], weight_names(self._calibrations))
        layout, tile = self._request.layout, task.tile
        paste_outcome(layout, self._output(), task.plane, tile.inner, outcome, tile.kept, rows)
        if tile is self._tiles[0] and not any(isinstance(entry, int) and entry for entry in task.plane):
            self._history = outcome.tally.history
        with self._lock:
            self._blanks += 0 if outcome.blank is None else int(np.count_nonzero(outcome.blank[0][tile.kept]))
            self._finished.append(outcome.tally._replace(history=()))

    def _output(self) -> Arrays:
        with self._lock:
            self._arrays = self._arrays or untouched(self._request.image, self._calibrations, self._request.settings)
        return self._arrays

    @property
    def has_begun(self) -> bool:
        """Whether the solver has started, so that `result` has nothing to wait for."""
        return self._calibrator is not None or bool(self._calibrations)

    @property
    def has_estimate(self) -> bool:
        """Whether `estimate` would show more than the input."""
        return bool(self._active or self._finished) or (self._calibrator is not None and self._calibrator.has_estimate)

    def estimate(self, plane: Index | None = None) -> NDArray[np.float32]:
        """Return the picture so far. Parts that have not been reached show the input.

        Parameters
        ----------
        plane : tuple, optional
            An index into the image, to get only that part.
        """
        request, index = self._request, plane or ()
        live = [(task.plane, task.tile, task.block) for task in self._active]
        if self._calibrator is not None and self._calibrator.has_estimate and len(self._tiles) == 1:
            first = request.planes(self._groups[len(self._calibrations)])[0]
            live.append((first, self._tiles[0], self._calibrator.whole_block()))
        if not (live or self._arrays):
            return np.array(in_memory(request.image[index]), np.float32)
        picture = np.array(request.image, np.float32) if self._calibrator else self._output()[0]
        for where, tile, active in live:
            if active is not None:
                paste(request.layout, picture, where, tile.inner, active.estimate()[(slice(None), *tile.kept)])
        return picture[index].copy()

    def result(self) -> Result:
        """Return what has been reached, and end the restoration. It can be called before the end."""
        request, stopped = self._request, not self._done
        self._steps.close()  # type: ignore[attr-defined]
        if stopped:
            self._settle_early()
        while self._active:
            self._finish(self._active.pop())
        records = self._finished
        calibrations, names = self._calibrations, weight_names(self._calibrations)
        arrays = self._output()
        missing = int(np.count_nonzero(~np.isfinite(request.image))) if request.image.dtype.kind == "f" else 0
        notes = notes_of(request, calibrations, missing, sum(record.spikes for record in records), self._blanks)
        converged = not stopped and all(record.converged for record in records)
        if stopped:
            np.nan_to_num(arrays.image, copy=False, posinf=0, neginf=0)
            notes.insert(0, "It was stopped early. Planes that were not reached hold the input.")
        elif not converged:
            notes.insert(0, "The solver did not converge. Raise max_iterations, or loosen the tolerance.")
        pairs = zip(self._groups, calibrations, strict=False)
        fits = [fit_of(request, *pair, None if stopped else arrays, names) for pair in pairs]
        if stopped or arrays.uncertainty is None:
            arrays = arrays._replace(uncertainty=None if stopped else deferred_uncertainty(request))
        tally = Tally(max((record.iterations for record in records), default=0), converged, self._history)
        return assemble(
            request,
            calibrations,
            arrays,
            groups=self._groups,
            fits=fits,
            tally=tally,
            notes=notes,
            observed=request.image,
            seconds=self._seconds,
        )

    def _settle_early(self) -> None:
        """Turn a fit in progress into a calibration, and take up the solves that came with the fits."""
        if not self.has_begun:
            self._request.load()
            self._calibrator = Calibrator(self._request, self._groups[0])
        if self._calibrator is not None:
            self._queue(len(self._calibrations), self._calibrator)
        for task in self._waiting:
            if task.block is not None:
                self._active.append(task)
        self._waiting.clear()


def _refuse_if_too_large(request: Request) -> None:
    import psutil

    maps = max(map(len, request.model.noise))
    loaded = np.dtype(request.image.dtype).itemsize * request.lazy
    needed = float(np.prod(request.layout.shape, dtype=float)) * (4 * (2 + maps) + loaded)
    if needed > psutil.virtual_memory().total:
        raise ValueError(
            f"The results would need {needed / 2**30:.3g} GiB, more than this machine's memory. "
            "Give `restore` a dask or zarr array for lazy results, or write them to OME-Zarr."
        )
