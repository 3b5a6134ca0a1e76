"""The time that a job has left."""

import pytest

from napari_restore.plugin.widgets.countdown import Countdown, Throttle
from napari_restore.result import Progress


@pytest.mark.parametrize(
    ("spent", "fraction", "said"),
    [(0.2, 0.1, ""), (9, 0.01, ""), (6, 0.5, "6 s"), (11, 0.25, "35 s"), (60, 0.2, "4 min"), (500, 0.1, "1 h 15 min")],
)
def test_the_time_left_follows_from_the_time_spent(spent, fraction, said):
    countdown = Countdown(iter([100, 100 + spent]).__next__)
    assert countdown.text(Progress("Restoring", fraction)) == (
        f"Restoring, about {said} left…" if said else "Restoring…"
    )


def test_a_long_job_is_shown_once_a_second_and_at_each_new_stage():
    reports = [(0, "Fitting", 0), (0.05, "Fitting", 0.01), (60, "Fitting", 0.5), (60.5, "Fitting", 0.51)]
    reports += [(61.1, "Fitting", 0.52), (61.2, "Restoring", 0.53), (61.3, "Restoring", 0.9), (61.4, "Restoring", 1)]
    throttle = Throttle(iter([0, *(time for time, *_ in reports)]).__next__)
    shown = [time for time, *report in reports if throttle.is_due(Progress(*report))]
    assert shown == [0, 0.05, 60, 61.1, 61.2, 61.4]
