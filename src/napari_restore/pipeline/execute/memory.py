"""Running a plan in memory, with tiles side by side."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array, in_memory
from ...core.axes import Index
from ...core.parallel import nothing_compiled, threads
from ...core.progress import Picture, announce, concurrently, stopping, viewed_by
from ...result import Result
from ..assemble import Arrays, assemble, paste, untouched
from ..check.notes import count_notes
from ..plan import Plan, Task, make_plan
from ..request import EVERYWHERE, Request
from ..solution import Tally
from ..steps import GroupFit
from ..tiles import Tile, most_at_once

_STOPPED = "It was stopped early. Planes that were not reached hold the input."
_NOT_CONVERGED = "The solver did not converge. Raise max_iterations, or loosen the tolerance."


class Canvas:
    """The picture of a run so far: the tiles that are finished, and what the others show.

    Attributes
    ----------
    image : array or None
        The result's image, once a tile has been written to it.
    """

    def __init__(self, request: Request) -> None:
        self._request, self._groups = request, request.groups()
        self._live: dict[int, tuple[Index, Tile, Picture]] = {}
        self.image: NDArray | None = None

    @property
    def is_blank(self) -> bool:
        """Whether it shows nothing but the input."""
        return self.image is None and not self._live

    def picture(self, index: Index) -> NDArray[np.float32]:
        """Return a part of the picture."""
        request = self._request
        if self.is_blank:
            return np.array(in_memory(request.image[index]), np.float32)
        image = np.array(request.image, np.float32) if self.image is None else self.image
        for plane, tile, picture in self._live.values():
            paste(request.layout, image, plane, tile.inner, picture()[:, *tile.kept])
        return image[index].copy()

    def fit(self, number: int, fit_group: Callable[[], GroupFit]) -> GroupFit:
        """Fit a group, and show its sample wherever that is the whole of it."""
        plane, everything = self._request.planes(self._groups[number])[0], Tile(EVERYWHERE, EVERYWHERE, EVERYWHERE)
        viewer = partial(self._take, number, plane, everything)
        with viewed_by(viewer):
            fit = fit_group()
        if fit.whole is not None:
            image: Array = fit.whole.image
            viewer(lambda: image)
        return fit

    def restore(self, plan: Plan, task: Task, arrays: Arrays) -> tuple[Tally, int]:
        """Restore a tile into the result's arrays, and return how that went and its number of blank pixels."""
        with viewed_by(partial(self._take, id(task), task.plane, task.tile)):
            outcome = plan.restore(task)
        arrays.write(plan, task.group, task.plane, task.tile.inner, outcome)
        self._live.pop(id(task), None)
        self._live.pop(task.group, None)
        return outcome.tally, 0 if outcome.blank is None else int(np.count_nonzero(outcome.blank[0]))

    def _take(self, key: int, plane: Index, tile: Tile, picture: Picture) -> None:
        self._live[key] = plane, tile, picture


def restore_in_memory(request: Request, canvas: Canvas | None = None) -> Result:
    """Plan a restoration and restore all its tiles. When it is stopped, those that have not begun hold the input."""
    refuse_if_too_large(request)
    canvas = canvas or Canvas(request)
    if request.lazy:
        announce("reading")
        request.load()
    if nothing_compiled():
        announce("compiling")
    plan = make_plan(request, lazy=False, fitter=canvas.fit)
    arrays = untouched(plan, request.image)
    tallies, blanks = _restore_tiles(plan, arrays, canvas)
    stopped = stopping()
    tally = Tally(
        max((each.iterations for each in tallies), default=0),
        not stopped and all(each.converged for each in tallies),
        tallies[0].history if tallies else (),
    )
    missing = int(np.count_nonzero(~np.isfinite(request.image))) if request.image.dtype.kind == "f" else 0
    counts = count_notes(missing, sum(each.spikes for each in tallies), blanks)
    if stopped:
        np.nan_to_num(arrays.image, copy=False, posinf=0, neginf=0)
        arrays = arrays._replace(uncertainty=None)
    result = assemble(plan, arrays, request.image, tally, counts, complete=not stopped)
    if tally.converged:
        return result
    return replace(result, notes=(_STOPPED if stopped else _NOT_CONVERGED, *result.notes))


def _restore_tiles(plan: Plan, arrays: Arrays, canvas: Canvas) -> tuple[list[Tally], int]:
    """Return the tallies of the tiles, of which only the first keeps its history, and their blank pixels' number."""
    waiting, done = deque(enumerate(plan.tasks())), dict[int, tuple[Tally, int]]()
    total = len(waiting)

    def take() -> tuple[int, Task] | None:
        with suppress(IndexError):
            return waiting.popleft()
        return None

    def lane() -> None:
        for number, task in iter(take, None):
            if stopping() and plan.fits[task.group].whole is None:
                continue
            tally, blanks = canvas.restore(plan, task, arrays)
            done[number] = tally._replace(history=()) if number else tally, blanks
            canvas.image = arrays.image
            announce("tiles", len(done) / total)

    announce("tiles")
    solved = sum(plan.fits[task.group].whole is None for _, task in waiting)
    concurrently([lane] * max(min(threads(), most_at_once(plan.request, plan.edges), solved), 1))
    return [done[number][0] for number in sorted(done)], sum(blanks for _, blanks in done.values())


def refuse_if_too_large(request: Request) -> None:
    """Refuse an image whose results would not fit in memory."""
    import psutil

    maps = max(map(len, request.model.noise))
    loaded = np.dtype(request.image.dtype).itemsize * request.lazy
    needed = float(np.prod(request.layout.shape, dtype=float)) * (4 * (2 + maps) + loaded)
    if needed > psutil.virtual_memory().total:
        raise ValueError(
            f"The results would need {needed / 2**30:.3g} GiB, more than this machine's memory. "
            "Give `restore` a dask or zarr array for lazy results, or write them to OME-Zarr."
        )
