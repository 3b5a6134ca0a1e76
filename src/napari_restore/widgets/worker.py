"""Running a job off the GUI thread, so that it can be cancelled and never calls back into a closed window."""

import threading
import traceback
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QCoreApplication

Job = Callable[[threading.Event], Generator[Any, None, Any]]


class Task:
    """One job in a napari thread worker.

    Parameters
    ----------
    job : callable
        Takes the event that asks it to stop, and returns a generator.
    on_yield, on_return, on_error : callable
        Get what it yields, returns or raises, on the GUI thread.
    on_end : callable
        Called last, even after `abandon`.
    """

    def __init__(
        self,
        job: Job,
        on_yield: Callable[[Any], None],
        on_return: Callable[[Any], None],
        on_error: Callable[[Exception], None],
        on_end: Callable[["Task"], None],
    ) -> None:
        self.stop = threading.Event()
        self._job: Job | None = job
        self._callbacks: dict[str, Callable[[Any], None]] = {
            "yield": on_yield,
            "return": on_return,
            "error": on_error,
        }
        self._on_end: Callable[[Task], None] | None = on_end
        self._worker = create_worker(self._guarded, _start_thread=False, _ignore_errors=True)
        self._worker.yielded.connect(self._deliver)
        self._worker.finished.connect(self._end)
        QCoreApplication.instance().aboutToQuit.connect(self.abandon)
        self._worker.start()

    def _guarded(self) -> Generator[tuple[str, Any], None, None]:
        # Everything travels as a yield: the worker swallows a RuntimeError, and keeps what is returned alive.
        job, self._job = self._job, None
        assert job is not None
        try:
            steps = job(self.stop)
            while True:
                yield "yield", [next(steps)]
        except StopIteration as end:
            last = "return", [end.value]
        except CancelledError:
            return
        except Exception as error:
            if not isinstance(error, ValueError | TypeError | OSError | MemoryError):
                traceback.print_exc()
            last = "error", [error.with_traceback(None)]
        yield last

    def _deliver(self, message: tuple[str, list]) -> None:
        kind, value = message[0], message[1].pop()
        try:
            if kind in self._callbacks:
                self._callbacks[kind](value)
        except (ValueError, TypeError) as error:
            self._callbacks.get("error", print)(error)

    def _end(self) -> None:
        QCoreApplication.instance().aboutToQuit.disconnect(self.abandon)
        on_end, self._on_end, self._callbacks, self._worker = self._on_end, None, {}, None
        if on_end is not None:
            on_end(self)

    def abandon(self) -> None:
        """Stop, and drop whatever the job still delivers."""
        self._callbacks = {}
        self.stop.set()


def at_once(function: Callable[[], Any]) -> Job:
    """Make a job of a function that reports no progress."""

    def job(stop: threading.Event) -> Generator[Any, None, Any]:
        yield from ()
        value = function()
        if stop.is_set():
            raise CancelledError
        return value

    return job
