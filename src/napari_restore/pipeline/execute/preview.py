"""Running a plan for regions of an image, so that they look as they will in the whole."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any

from ...core.arrays import in_memory
from ...core.axes import Layout
from ...core.progress import Job, Stage, announce, stepwise
from ...result import Progress, Result
from ...settings import Settings
from ..assemble import assemble, tally_of_samples, untouched
from ..plan import Plan, Task, make_plan
from ..request import EVERYWHERE, Request
from ..steps import GroupFit
from ..tiles import Spans, Tile, overlap, tile

# Along Z, Y and X. A tile's full margins would cost several times what a small region does, for little change.
_MOST_MARGINS = (3, 32, 32)
_MESSAGES = {"seeking": "Finding the blur", "tiles": "Restoring"}


class Excerpts:
    """Fits each group when it is first asked for, and keeps that. A job that is dropped loses none of the fit."""

    def __init__(self, image: Any, settings: Settings, mask: Any = None) -> None:
        self._request = Request(image, settings, mask)
        self._fits: dict[int, Job[GroupFit]] = {}

    def restore(self, region: tuple[slice, ...]) -> Generator[Progress, None, Result]:
        """Restore a region, given as a slice with a start and a stop for each leading axis."""
        return stepwise(partial(self._restored, region), _progress)

    def _restored(self, region: tuple[slice, ...]) -> Result:
        request, axes = self._request, self._request.layout.axes
        region = (*region, *(slice(0, n) for n in request.layout.shape[len(region) :]))
        observed = in_memory(request.image[region])
        layout = Layout(observed.shape, axes)
        places = list(layout.indices("CT"))
        planes = [
            tuple(at + part.start if isinstance(at, int) else at for at, part in zip(place, region, strict=True))
            for place in places
        ]
        numbers = [request.group_number(plane) for plane in planes]
        plan = make_plan(request, lazy=True, numbers=numbers, fitter=self._fit)
        plan = replace(plan, fits={number: plan.fits[number] for number in numbers})
        announce("tiles")
        by_letter = {letter: (part.start, part.stop) for letter, part in zip(axes, region, strict=True)}
        part = _surroundings(plan, tuple(by_letter.get(letter, (0, 1)) for letter in "ZYX"))
        arrays = untouched(plan, observed)
        for place, plane, number in zip(places, planes, numbers, strict=True):
            outcome = plan.restore(Task(number, plane, part))
            arrays.write(plan, number, place, EVERYWHERE, outcome)
        result = assemble(plan, arrays, observed, tally_of_samples(plan)._replace(history=outcome.tally.history))
        indices = layout.indices(request.fitted_apart)
        return replace(result, fits=tuple(replace(fit, index=at) for fit, at in zip(result.fits, indices, strict=True)))

    def _fit(self, number: int, fit_group: Callable[[], GroupFit]) -> GroupFit:
        """Go on with a fit that an earlier job, in another thread, may have begun."""
        job = self._fits.setdefault(number, Job(fit_group))
        while job.advance():
            announce(job.status.stage.name)
        return job.value()


def _progress(stage: Stage) -> Progress:
    return Progress(_MESSAGES.get(stage.name, "Fitting the whole image"), 0.0)


def _surroundings(plan: Plan, spans: Spans) -> Tile:
    """Return the tile that keeps some spans along Z, Y and X."""
    request, wider = plan.request, list(spans)
    if request.settings.stripes:  # Stripes are told by their length, so they need the tiles that the whole has.
        wider[1:] = [
            (max(at for at in cuts if at <= start), min(at for at in cuts if at >= stop))
            for cuts, (start, stop) in zip(plan.edges[1:], spans[1:], strict=True)
        ]
    outer = tile(request, tuple(wider), tuple(map(min, overlap(request), _MOST_MARGINS))).outer
    return Tile.within(outer, spans)
