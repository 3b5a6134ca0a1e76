"""The share of a restoration's time that has passed, from the usual cost of its stages and the speed so far."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

from .prepare.request import Request
from .prepare.sampling import crop_size

# Seconds for a million pixels on two cores. Only their ratios matter once the first stage is over.
_FITTING, _PREDICTING, _POLISHING, _DECONVOLVING = 2.9, 1.8, 2.7, 6.0
_SEARCH, _BLURRED_SEARCH = 1.4, 4.5  # The same for the solver's search.
_MIXED, _SEARCH_IN_SOLVES, _VOLUME, _ALONG_TIME = 4.0, 7.0, 3.0, 2.0  # Factors on those.
_ONE_LEVEL = 3.0  # A constant variance is fitted this many times faster than one that follows the intensity.
_SEEKING = 0.7  # Seconds that the search for a PSF adds to predicting, whatever the image's size.
_OVERDUE = 0.25  # A stage that is overdue is expected to go on for this share of the time that it has taken.
_INERTIA = 0.03  # The weight of the speed so far against a new timing: in seconds, or as a share of a stage.


class Costs(NamedTuple):
    """The usual seconds of each stage for one group. The trial of a whole plane is its restoration."""

    seeking: float
    fit: float
    search: float
    trial: float
    blocks: float


def usual_costs(request: Request, learnt: bool, pixels: int) -> Costs:
    """Return the costs for a group whose tiles have so many pixels in all, restored by the networks or the solver."""
    settings, (size, count), colours = request.settings, crop_size(request, None), request.layout.colours / 1e6
    sampled, blurred = prod(size) * count, settings.psf is not None or settings.abel_axis is not None
    whole, sample = sampled >= pixels, colours * min(sampled, pixels)
    volume_factor, fit = _VOLUME if request.layout.size("Z") > 1 else 1, _FITTING * sample
    if learnt:
        search, trial = 0.0, volume_factor * (_DECONVOLVING if blurred else _POLISHING)
        block = (_PREDICTING + trial) * (_ALONG_TIME if settings.along_time else 1)
    else:
        search = volume_factor * (_BLURRED_SEARCH if blurred else _SEARCH) * (_MIXED if request.model.mixed else 1)
        fit /= 1 if request.model.follows_intensity or volume_factor > 1 else _ONE_LEVEL
        trial = block = search / _SEARCH_IN_SOLVES
    return Costs(fit + _SEEKING, fit, search * sample, trial * sample, 0.0 if whole else block * colours * pixels)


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
