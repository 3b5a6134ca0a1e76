"""The time that a job has left, from how far it has come."""

import time
from collections.abc import Callable

from ...result import Progress
from .wording import duration

# Before these, an estimate would swing too widely to be of use.
_LEAST_SECONDS, _LEAST_FRACTION = 1.0, 0.03


class Countdown:
    """Words a job's progress, which began when this was made."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started, self.fraction = clock, clock(), 0.0

    def text(self, progress: Progress) -> str:
        """Return what the job is doing and, once that can be told, for how much longer."""
        self.fraction, spent = progress.fraction, self._clock() - self._started
        if spent < _LEAST_SECONDS or not _LEAST_FRACTION <= self.fraction < 1:
            return f"{progress.message}…"
        return f"{progress.message}, about {duration(spent * (1 - self.fraction) / self.fraction)} left…"
