"""Which of a job's reports of progress to show, and the time that it has left."""

import time
from collections.abc import Callable

from ...result import Progress
from .wording import duration

# Before these, an estimate would swing too widely to be of use.
_LEAST_SECONDS, _LEAST_FRACTION = 1.0, 0.03
# Each update repaints the whole window, which without a graphics card takes a core from the job. So the gap between
# two is this share of the time spent, up to a limit.
_GAP_SHARE, _LONGEST_GAP_SECONDS = 0.1, 1.0


class Throttle:
    """Thins the reports of a job, which began when this was made."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started = clock, clock()
        self._message, self._next_update = "", 0.0

    def is_due(self, progress: Progress) -> bool:
        """Tell whether to show a report: it begins a stage or ends the job, or the last one has grown old."""
        spent = self._clock() - self._started
        if progress.message == self._message and spent < self._next_update and progress.fraction < 1:
            return False
        self._message, self._next_update = progress.message, spent + min(_GAP_SHARE * spent, _LONGEST_GAP_SECONDS)
        return True


class Countdown:
    """Words a job's progress, which began when this was made."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started = clock, clock()

    def text(self, progress: Progress) -> str:
        """Return what the job is doing and, once that can be told, for how much longer."""
        fraction, spent = progress.fraction, self._clock() - self._started
        if spent < _LEAST_SECONDS or not _LEAST_FRACTION <= fraction < 1:
            return f"{progress.message}…"
        return f"{progress.message}, about {duration(spent * (1 - fraction) / fraction)} left…"
