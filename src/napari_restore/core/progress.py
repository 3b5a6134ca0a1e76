"""Progress, previews and stopping, for slow work that is written as plain functions.

The work calls `checkpoint` now and then, and may `announce` its stage and `show` its estimate. These do nothing
unless it runs as a `Job`, which pauses it at each checkpoint, and can stop or cancel it there.
"""

import threading
import time
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from .arrays import Array
from .parallel import WORTH_SHARING, parallel_map, set_thread_limit, single_threaded_blas, threads

T = TypeVar("T")
R = TypeVar("R")
Picture = Callable[[], Array]  # Gives an estimate when it is asked for, so that showing one costs nothing.

_TURN = 0.25  # Seconds for which `concurrently` runs between two checkpoints.


class Stage(NamedTuple):
    """What some work is doing, and the share of that which is known to be done."""

    name: str = ""
    done: float = 0.0


@dataclass
class Status:
    """What a job's threads share with its caller. With `stopping`, the work is to return what it has reached."""

    stage: Stage = field(default_factory=Stage)
    stopping: bool = False


class _Stopped(BaseException):
    """Leaves a `stoppable` block."""


def _nothing(*_: object) -> None:
    pass


class _Here(threading.local):
    """How this thread's work is being run. The threads of `parallel_map` and of dask start from these defaults."""

    def __init__(self) -> None:
        self.status = Status()
        self.pause: Callable[[], None] = _nothing
        self.viewer: Callable[[Picture], None] = _nothing
        self.stoppable = self.in_job = False


_here = _Here()


@contextmanager
def _setting(**values: Any) -> Iterator[None]:
    before = {name: getattr(_here, name) for name in values}
    vars(_here).update(values)
    try:
        yield
    finally:
        vars(_here).update(before)


def checkpoint() -> None:
    """Let the work be paused, stopped or cancelled here. Slow loops call this several times a second."""
    _here.pause()
    if _here.stoppable and _here.status.stopping:
        raise _Stopped


def announce(name: str, done: float = 0.0) -> None:
    """Name the stage that the work is in. This is a checkpoint too."""
    _here.status.stage = Stage(name, done)
    checkpoint()


def show(picture: Picture) -> None:
    """Offer the estimate so far. `picture` may be called while the work is paused at any later checkpoint."""
    _here.viewer(picture)


def stopping() -> bool:
    """Tell whether the caller has asked for what has been reached."""
    return _here.status.stopping


@contextmanager
def stoppable() -> Iterator[None]:
    """Leave this block at its next checkpoint once the work is `stopping`. All other code runs to its end."""
    with suppress(_Stopped), _setting(stoppable=True):
        yield


def viewed_by(viewer: Callable[[Picture], None]) -> AbstractContextManager[None]:
    """Hand the pictures that a block shows to a viewer."""
    return _setting(viewer=viewer)


def shown_as(convert: Callable[[Array], Array] | None) -> AbstractContextManager[None]:
    """Convert the pictures that a block shows or, with None, hide them."""
    viewer = _here.viewer
    return viewed_by(_nothing if convert is None else lambda picture: viewer(lambda: convert(picture())))


def cancelled_by(event: threading.Event) -> AbstractContextManager[None]:
    """Run a block apart from any job, and raise `CancelledError` at its checkpoints once an event is set."""

    def pause() -> None:
        if event.is_set():
            raise CancelledError

    return _setting(**{**vars(_Here()), "pause": pause})


def blas_limited() -> AbstractContextManager[None]:
    """Hold BLAS to one thread in a block. A job does that itself, and lifts the limit while it is paused."""
    return nullcontext() if _here.in_job else single_threaded_blas()


class _Baton:
    """Passes control between a job's caller and its thread, so that only one of them runs at a time."""

    def __init__(self) -> None:
        self.resumed, self.paused = threading.Semaphore(0), threading.Semaphore(0)
        self.deadline, self.threads, self.cancelled = 0.0, 1, False

    def pause(self) -> None:
        if not self.cancelled and time.monotonic() >= self.deadline:
            self.paused.release()
            self.wait()
        if self.cancelled:
            raise CancelledError

    def wait(self) -> None:
        self.resumed.acquire()
        set_thread_limit(self.threads)

    def run(self, work: Callable[[], Any], outcome: Future, status: Status, viewer: Callable[[Picture], None]) -> None:
        self.wait()
        try:
            with _setting(pause=self.pause, status=status, viewer=viewer, in_job=True):
                outcome.set_result(work())
        except BaseException as error:
            if not self.cancelled:  # Its traceback would keep the work's arrays alive.
                outcome.set_exception(error)
        self.paused.release()

    def cancel(self, thread: threading.Thread) -> None:
        self.cancelled = True
        self.resumed.release()
        if thread.is_alive():
            thread.join()


class Job(Generic[T]):
    """A function call that runs only while it is advanced, by any thread. Dropping the job cancels the call.

    The call has a thread of its own, which serves as a coroutine's stack.
    """

    def __init__(
        self, work: Callable[[], T], status: Status | None = None, viewer: Callable[[Picture], None] = _nothing
    ) -> None:
        self.status = status or Status()
        self._baton, self._outcome, self._lock = _Baton(), Future[T](), threading.Lock()
        arguments = work, self._outcome, self.status, viewer
        self._thread = threading.Thread(target=self._baton.run, args=arguments, name="napari-restore job", daemon=True)
        self.cancel = weakref.finalize(self, self._baton.cancel, self._thread)

    def advance(self, seconds: float = 0.0) -> bool:
        """Run to the first checkpoint after some seconds, and tell whether there is more to do."""
        baton = self._baton
        with self._lock, single_threaded_blas():
            if baton.cancelled:
                raise CancelledError
            if self._outcome.done():
                return False
            baton.deadline, baton.threads = time.monotonic() + seconds, threads()
            try:
                if self._thread.ident is None:
                    self._thread.start()
                baton.resumed.release()
                baton.paused.acquire()
            except BaseException:  # Such as Ctrl-C, which must not leave the call running.
                self.cancel()
                raise
            return not self._outcome.done()

    def value(self) -> T:
        """Run to the end, and return what the call returns or raise what it raises."""
        while self.advance(_TURN):
            pass
        return self._outcome.result()


def stepwise(work: Callable[[], T], report: Callable[[Stage], R]) -> Generator[R, None, T]:
    """Run a call as a generator, which yields a report on its stage at each checkpoint. Closing it cancels."""
    job = Job(work)
    try:
        while job.advance():
            yield report(job.status.stage)
        return job.value()
    finally:
        job.cancel()


def concurrently(calls: Sequence[Callable[[], T]], size: int = WORTH_SHARING) -> list[T]:
    """Do `side_by_side` for calls that are slow, and have checkpoints of their own."""
    if min(threads(size), len(calls)) <= 1:
        return [call() for call in calls]
    jobs = running = [Job(call, _here.status, _here.viewer) for call in calls]

    def take_turn(job: Job[T]) -> bool:
        if not (more := job.advance(_TURN)):
            job.value()  # An error ends the others too.
        return more

    try:
        while running := [job for job, more in zip(running, parallel_map(take_turn, running), strict=True) if more]:
            checkpoint()
        return [job.value() for job in jobs]
    finally:
        for job in jobs:
            job.cancel()
