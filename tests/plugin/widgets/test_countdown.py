"""The time that a job has left."""

import pytest

from napari_restore.plugin.widgets.countdown import Countdown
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
