"""Running a job off the GUI thread, so that it can be cancelled and never calls back into a closed window."""

import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QCoreApplication, QTimer

from ...result import Progress
from .countdown import Throttle

Job = Callable[[threading.Event], Generator[Any, None, Any]]

_MILLISECONDS_BETWEEN_TURNS = 15  # A frame, in which the window draws itself and answers.
_MOST_SECONDS_WAITED = 2.0  # The event loop may have ended, so a worker never waits on it for good.


class Task:
    """One job in a napari thread worker.

    Parameters
    ----------
    job : callable
        Takes the event that asks it to stop, and returns a generator.
    on_yield, on_return, on_error : callable
        Get what it yields, returns or raises, in order, on the GUI thread. Reports of progress are thinned. One that
        has much to do returns a generator, which is advanced a step in each turn of the event loop.
    on_end : callable
        Called last, even after `abandon`.
    """

    def __init__(
        self,
        job: Job,
        on_yield: Callable[[Any], Any],
        on_return: Callable[[Any], Any],
        on_error: Callable[[Exception], None],
        on_end: Callable[["Task"], None],
    ) -> None:
        self.stop, self._taken = threading.Event(), threading.Event()
        self._job: Job | None = job
        self._callbacks: dict[str, Callable[[Any], Any]] = {"yield": on_yield, "return": on_return, "error": on_error}
        self._on_end: Callable[[Task], None] | None = on_end
        self._messages: deque[tuple[str, list]] = deque()
        self._delivering = False
        self._worker = create_worker(self._guarded, _start_thread=False, _ignore_errors=True)
        self._worker.yielded.connect(self._receive)
        self._worker.finished.connect(self._receive_end)
        QCoreApplication.instance().aboutToQuit.connect(self.abandon)
        self._worker.start()

    def _guarded(self) -> Generator[tuple[str, Any], None, None]:
        # Everything travels as a yield: the worker swallows a RuntimeError, and keeps what is returned alive.
        job, self._job = self._job, None
        assert job is not None
        try:
            steps, throttle = job(self.stop), Throttle()
            while True:
                event = [next(steps)]
                if isinstance(event[0], Progress) and not throttle.is_due(event[0]):
                    continue
                heavy = not isinstance(event[0], Progress | None)
                self._taken.clear()
                yield "yield", event
                if heavy and not self.stop.is_set():  # Layers are made far sooner with the GIL to themselves.
                    self._taken.wait(_MOST_SECONDS_WAITED)
        except StopIteration as end:
            last = "return", [end.value]
        except CancelledError:
            return
        except Exception as error:
            last = "error", [without_traceback(error)]
        yield last

    def _receive(self, message: tuple[str, list]) -> None:
        self._messages.append(message)
        if not self._delivering:
            self._delivering = True
            self._take_turn(self._deliveries())

    def _receive_end(self) -> None:
        self._receive(("end", [None]))

    def _take_turn(self, deliveries: Iterator[None]) -> None:
        if next(deliveries, True) is None:
            QTimer.singleShot(_MILLISECONDS_BETWEEN_TURNS, partial(self._take_turn, deliveries))

    def _deliveries(self) -> Iterator[None]:
        while self._messages:
            kind, value = self._messages.popleft()
            if kind == "end":
                self._end()
            try:
                work = self._callbacks.get(kind, lambda _: None)(value.pop())
                for _ in work if isinstance(work, Generator) else ():
                    yield
                    if not self._callbacks:
                        break
            except Exception as error:
                self._callbacks.get("error", print)(without_traceback(error))
            work = None
        self._delivering = False
        self._taken.set()

    def _end(self) -> None:
        QCoreApplication.instance().aboutToQuit.disconnect(self.abandon)
        on_end, self._on_end, self._callbacks, self._worker = self._on_end, None, {}, None
        if on_end is not None:
            on_end(self)

    def abandon(self) -> None:
        """Stop, and drop whatever the job still delivers."""
        self._callbacks = {}
        self.stop.set()
        self._taken.set()


def without_traceback(error: Exception) -> Exception:
    """Return an error that keeps no arrays alive. One that no input explains is printed first."""
    if not isinstance(error, ValueError | TypeError | OSError | MemoryError):
        traceback.print_exception(error)
    return error.with_traceback(None)


def at_once(function: Callable[[], Any]) -> Job:
    """Make a job of a function that reports no progress."""

    def job(stop: threading.Event) -> Generator[Any, None, Any]:
        yield from ()
        value = function()
        if stop.is_set():
            raise CancelledError
        return value

    return job
