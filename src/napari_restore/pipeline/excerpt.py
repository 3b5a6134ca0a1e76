"""Restoring regions of an image under the fit of the whole, so that they look as they will in the whole."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.arrays import Steps, in_memory
from ..core.axes import Index, Layout
from ..core.parallel import single_threaded_blas
from ..result import Progress, Result
from ..settings import Settings
from .assemble import assemble, fit_of, notes_of, paste_outcome, tally_of_samples, untouched, weight_names, weight_rows
from .block import Outcome, start_block
from .calibration import Calibration
from .prepare.request import EVERYWHERE, Request
from .psf_search import seek_psfs
from .steps import Calibrator
from .tiles import Tile, handy_pixels, memory_limit, overlap, tile, tile_edges

# Along Z, Y and X. A tile's full margins would cost several times what a small region does, for little change.
_MOST_MARGINS = (3, 32, 32)


class Excerpts:
    """Fits each channel when it is first asked for, and keeps that. A job that is dropped loses none of the fit."""

    def __init__(self, image: Any, settings: Settings, mask: Any = None) -> None:
        self._request = request = Request(image, settings, mask)
        self._seeking = seek_psfs(request) if request.seeks_psf else iter(())
        self._groups = request.groups()
        self._fitting: dict[int, Steps] = {}
        self._calibrations: dict[int, Calibration] = {}
        self._wholes: dict[int, Outcome] = {}
        self._lock = threading.Lock()
        self._failure: Exception | None = None

    def restore(self, region: tuple[slice, ...]) -> Generator[Progress, None, Result]:
        """Restore a region, given as a slice with a start and a stop for each leading axis."""
        started, request, axes = time.perf_counter(), self._request, self._request.layout.axes
        region = (*region, *(slice(0, n) for n in request.layout.shape[len(region) :]))
        observed = in_memory(request.image[region])
        layout = Layout(observed.shape, axes)
        places = list(layout.indices("CT"))
        planes = [
            tuple(at + part.start if isinstance(at, int) else at for at, part in zip(place, region, strict=True))
            for place in places
        ]
        numbers = [self._group_of(plane) for plane in planes]
        yield from self._shared(self._seeking, "Finding the blur")
        for number in numbers:
            yield from self._shared(self._fitting.setdefault(number, self._fit(number)), "Fitting the whole image")
        fitted = {number: self._calibrations[number] for number in numbers}
        calibrations, groups = [*fitted.values()], [self._groups[number] for number in fitted]
        arrays, names = untouched(observed, calibrations, request.settings), weight_names(calibrations)
        by_letter = {letter: (part.start, part.stop) for letter, part in zip(axes, region, strict=True)}
        part = self._surroundings(tuple(by_letter.get(letter, (0, 1)) for letter in "ZYX"))
        for place, plane, number in zip(places, planes, numbers, strict=True):
            outcome = self._wholes.get(number)
            if outcome is None:
                block = start_block(request.pixels(plane, part.outer), fitted[number], request.settings)
                yield from _reporting(partial(next, block.steps(), True), "Restoring")
            kept = part.kept if outcome is None else part.inner
            rows, outcome = weight_rows(fitted[number], names), outcome or block.outcome()
            paste_outcome(layout, arrays, place, EVERYWHERE, outcome, kept, rows)
            history = outcome.tally.history
        fits = (fit_of(request, *pair) for pair in zip(groups, calibrations, strict=True))
        return assemble(
            request,
            calibrations,
            arrays,
            groups=groups,
            fits=(replace(fit, index=at) for fit, at in zip(fits, layout.indices(request.fitted_apart), strict=True)),
            tally=tally_of_samples(calibrations, history),
            notes=notes_of(request, calibrations),
            observed=observed,
            seconds=time.perf_counter() - started,
        )

    def _group_of(self, plane: Index) -> int:
        return next(
            number
            for number, group in enumerate(self._groups)
            if all(at == own for at, own in zip(group, plane, strict=True) if isinstance(at, int))
        )

    def _fit(self, number: int) -> Steps:
        calibrator = Calibrator(self._request, self._groups[number])
        yield from calibrator.steps()
        if (block := calibrator.whole_block()) is not None:
            self._wholes[number] = block.outcome()
        self._calibrations[number] = calibrator.calibration()

    def _shared(self, steps: Iterator[None], message: str) -> Iterator[Progress]:
        """Go on with steps that an earlier job, in another thread, may have begun."""

        def ended() -> bool:
            with self._lock:
                if self._failure is not None:
                    raise self._failure
                try:
                    return bool(next(steps, True))
                except Exception as error:
                    self._failure = error
                    raise

        return _reporting(ended, message)

    def _surroundings(self, spans: tuple[tuple[int, int], ...]) -> Tile:
        """Return the tile that keeps some spans along Z, Y and X."""
        request, wider = self._request, list(spans)
        if request.settings.stripes:  # Stripes are told by their length, so they need the tiles that the whole has.
            edges = tile_edges(request, memory_limit(request), handy_pixels(request))
            wider[1:] = [
                (max(at for at in cuts if at <= start), min(at for at in cuts if at >= stop))
                for cuts, (start, stop) in zip(edges[1:], spans[1:], strict=True)
            ]
        outer = tile(request, tuple(wider), tuple(map(min, overlap(request), _MOST_MARGINS))).outer
        z, y, x = (slice(*span) for span in spans)
        a, b, c = (slice(own.start - at.start, own.stop - at.start) for own, at in zip((z, y, x), outer, strict=True))
        return Tile(outer, (z, y, x), (a, b, c))


def _reporting(ended: Callable[[], object], message: str) -> Iterator[Progress]:
    """Take steps until one says that it was the last."""
    while True:
        with single_threaded_blas():
            if ended():
                return
        yield Progress(message, 0.0)
