"""Plain functions that are paused, stopped and cancelled from outside."""

import gc
import threading
from concurrent.futures import CancelledError
from functools import partial

import pytest
from command_line import python

from napari_restore.core import progress
from napari_restore.core.parallel import thread_limit, threads
from napari_restore.core.progress import (
    Job,
    Stage,
    announce,
    cancelled_by,
    checkpoint,
    concurrently,
    show,
    shown_as,
    stepwise,
    stoppable,
)


def count(log, steps=3):
    try:
        for number in range(steps):
            log.append(number)
            announce("counting", number / steps)
    finally:
        log.append("left")
    return steps


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(progress, "_TURN", 0.0)
    with thread_limit(2):
        yield


def test_with_no_job_it_is_a_plain_call():
    assert count([]) == 3


def test_a_job_runs_only_while_it_is_advanced():
    log = []
    job = Job(partial(count, log))
    assert not log
    assert job.advance() and job.advance() and log == [0, 1] and job.status.stage == Stage("counting", 1 / 3)
    assert job.value() == 3 and not job.advance()


def test_an_error_reaches_every_caller():
    job = Job(lambda: 1 / 0)
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            job.value()


def test_stopping_leaves_only_stoppable_blocks():
    def work():
        needed, optional = [], []
        count(needed)
        with stoppable():
            count(optional)
        return needed, optional

    job = Job(work)
    job.advance()
    job.status.stopping = True
    assert job.value() == ([0, 1, 2, "left"], [0, "left"])


def test_dropping_a_job_or_closing_its_generator_unwinds_the_call():
    first, second = [], []
    job, steps = Job(partial(count, first)), stepwise(partial(count, second), str)
    job.advance(), next(steps)
    del job
    gc.collect()
    steps.close()
    assert first == second == [0, "left"]


def test_a_paused_job_does_not_keep_the_process_alive():
    done = python("""
        from napari_restore.core.parallel import thread_limit
        from napari_restore.core.progress import Job, checkpoint, concurrently

        def endless():
            while True:
                checkpoint()

        job = Job(lambda: concurrently([endless, endless]))
        with thread_limit(2):
            job.advance()
    """)
    assert done.returncode == 0 and not done.stderr


def test_pictures_are_converted_or_hidden():
    def work():
        with shown_as(lambda image: 2 * image):
            show(lambda: 4)
            with shown_as(None):
                show(lambda: 5)

    pictures = []
    Job(work, viewer=pictures.append).value()
    assert [picture() for picture in pictures] == [8]


def test_an_event_cancels_a_block():
    event = threading.Event()
    with cancelled_by(event):
        checkpoint()
        event.set()
        with pytest.raises(CancelledError):
            checkpoint()
    checkpoint()


def test_concurrent_calls_advance_together_until_the_longest_ends(two_threads):
    short, long = [], []
    job = Job(lambda: concurrently([partial(count, short, 1), partial(count, long, 3)]))
    job.advance()
    assert short == long == [0]
    assert job.value() == [1, 3]


def test_the_last_concurrent_call_gets_all_the_threads(two_threads):
    def work(steps):
        return [checkpoint() or threads() for _ in range(steps)]

    assert concurrently([partial(work, 1), partial(work, 3)]) == [[1], [1, 2, 2]]


def test_an_error_in_one_concurrent_call_ends_the_others(two_threads):
    log = []
    with pytest.raises(ZeroDivisionError):
        concurrently([partial(count, log, 10**9), lambda: checkpoint() or 1 / 0])
    assert log[-1] == "left"
