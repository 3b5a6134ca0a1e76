"""The share of a restoration's time that has passed, from the usual cost of its stages and the speed so far."""

import time
from collections import Counter
from collections.abc import Callable, Generator
from math import prod
from typing import NamedTuple, TypeVar

from ..core.progress import Stage, stepwise
from ..result import Progress
from .prepare.sampling import crop_size
from .request import Request
from .tiles import tile_edges, tiles

T = TypeVar("T")

_MESSAGES = {
    "reading": "Reading the data",
    "compiling": "Compiling, which only the first run needs",
    "seeking": "Finding the blur",
    "tiles": "Restoring",
}
_FITTING_MESSAGE = "Fitting the noise and the strength"
# Seconds for a million pixels on two cores. Only their ratios matter once the first stage is over.
_FITTING, _PREDICTING, _POLISHING, _DECONVOLVING = 2.9, 1.8, 2.7, 6.0
_SEARCH, _BLURRED_SEARCH = 1.4, 4.5  # The same for the solver's search.
_MIXED, _SEARCH_IN_SOLVES, _VOLUME, _ALONG_TIME = 4.0, 7.0, 3.0, 2.0  # Factors on those.
_ONE_LEVEL = 3.0  # A constant variance is fitted this many times faster than one that follows the intensity.
_SEEKING = 0.7  # Seconds that the search for a PSF adds to predicting, whatever the image's size.
_AFTER_SEEKING = 0.2  # The share of the fit that is left where that search has measured the same sample.
_OVERDUE = 0.25  # A stage that is overdue is expected to go on for this share of the time that it has taken.
_INERTIA = 0.03  # The weight of the speed so far against a new timing: in seconds, or as a share of a stage.


class Costs(NamedTuple):
    """The usual seconds of each stage for one group. The trial of a whole plane is its restoration."""

    seeking: float
    fit: float
    search: float
    trial: float
    tiles: float


def usual_costs(request: Request, learnt: bool, pixels: int) -> Costs:
    """Return the costs for a group whose tiles have so many pixels in all, restored by the networks or the solver."""
    settings, (size, count), colours = request.settings, crop_size(request, None), request.layout.colours / 1e6
    sampled, blurred = prod(size) * count, settings.psf is not None or settings.abel_axis is not None
    whole, sample = sampled >= pixels, colours * min(sampled, pixels)
    volume_factor, fit = _VOLUME if request.layout.size("Z") > 1 else 1, _FITTING * sample
    if learnt:
        search, trial = 0.0, volume_factor * (_DECONVOLVING if blurred else _POLISHING)
        tile = (_PREDICTING + trial) * (_ALONG_TIME if settings.along_time else 1)
        trial *= whole or blurred or settings.strength != "auto"  # Other crops are not solved.
    else:
        search = volume_factor * (_BLURRED_SEARCH if blurred else _SEARCH) * (_MIXED if request.model.mixed else 1)
        fit /= 1 if request.model.follows_intensity or volume_factor > 1 else _ONE_LEVEL
        trial = tile = search / _SEARCH_IN_SOLVES
    seeking, fit = fit + _SEEKING, fit * (_AFTER_SEEKING if request.seeks_psf and whole else 1)
    return Costs(seeking, fit, search * sample, trial * sample, 0.0 if whole else tile * colours * pixels)


class Pace:
    """Follows a job through its stages. `clock` gives the seconds that it has run for."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._slowness, self._fraction = clock, 1.0, 0.0
        self._stage: object = None
        self._began = self._cost = self._share = self._expected = 0.0

    def fraction(self, stage: object, cost: float, later: float, share: float = 0.0) -> float:
        """Return the share of the time that has passed, which never falls.

        Parameters
        ----------
        stage : object
            Tells one stage from the next.
        cost, later : float
            The usual seconds of this stage, and of all that follow.
        share : float
            How much of this stage is known to be done.
        """
        now = self._clock()
        if stage != self._stage:
            self._slowness = self._slowness_if(now - self._began)
            self._stage, self._began, self._cost = stage, now, cost
            self._share, self._expected = 0.0, cost * self._slowness
        spent = now - self._began
        if share > self._share:  # The more is done, the more the time that it took counts.
            self._share, self._expected = share, (spent + _INERTIA * cost * self._slowness) / (share + _INERTIA)
        expected = max(self._expected, spent * (1 + _OVERDUE * (1 - share)))
        total = self._began + expected + later * self._slowness_if(expected)
        self._fraction = max(self._fraction, now / total if total else 0.0)
        return self._fraction

    def _slowness_if(self, seconds: float) -> float:
        """Return the ratio of actual to usual time, supposing that this stage lasts `seconds`."""
        return (seconds + _INERTIA * self._slowness) / (self._cost + _INERTIA) if self._cost else self._slowness


class Timeline:
    """Turns the stages that a restoration announces into its progress. A `lazy` one ends with its fit."""

    def __init__(self, request: Request, lazy: bool) -> None:
        groups = request.groups()
        pixels = len(request.planes(groups[0])) * sum(
            prod(each.shape) for each in tiles(request, tile_edges(request, lazy))
        )
        self._usual = {learnt: usual_costs(request, learnt, pixels) for learnt in (False, True)}
        self._request, self._lazy, self._groups = request, lazy, len(groups)
        self._costs, self._stage, self._seconds = self._usual[request.learnt], Stage(), 0.0
        self._begun = Counter[str]()
        self._pace = Pace(lambda: self._seconds)

    @property
    def has_begun(self) -> bool:
        """Whether the first group's fit has."""
        return self._begun["fit"] > 0

    def progress(self, stage: Stage, seconds: float) -> Progress:
        """Return the progress of a run that is in a stage after so many seconds."""
        name, self._seconds = stage.name, seconds
        if stage is not self._stage and name != "tiles":
            self._begun[name] += 1
        if name in ("fit", "search"):
            self._costs = self._usual[self._request.learnt and name == "fit"]
        self._stage, costs = stage, self._costs
        if name not in Costs._fields:
            return Progress(_MESSAGES[name], 0.0)
        all_tiles = 0.0 if self._lazy else self._groups * costs.tiles
        if name == "tiles":
            return Progress(_MESSAGES[name], self._pace.fraction(name, all_tiles, 0, stage.done))
        at, seeks = Costs._fields.index(name), self._request.seeks_psf * self._request.layout.size("C")
        later = all_tiles + max(seeks - self._begun["seeking"], 0) * costs.seeking
        later += max(self._groups - self._begun["fit"], 0) * sum(costs[1:-1]) + (sum(costs[at + 1 : -1]) if at else 0)
        # A whole plane is restored in the course of its trial.
        message = _MESSAGES.get("tiles" if name == "trial" and not costs.tiles else name, _FITTING_MESSAGE)
        return Progress(message, self._pace.fraction((name, self._begun[name]), costs[at], later))


def paced(work: Callable[[], T], timeline: Timeline, message: str = "") -> Generator[Progress, None, T]:
    """Run a restoration stepwise, and yield its progress: with a `message`, or with those of its stages."""
    began = time.perf_counter()

    def progress(stage: Stage) -> Progress:
        own = timeline.progress(stage, time.perf_counter() - began)
        return own._replace(message=message or own.message)

    return stepwise(work, progress)
