"""Work that is shared among threads."""

import pytest

from napari_restore.core.parallel import WORTH_SHARING, in_step, parallel_map, thread_limit, threads


@pytest.mark.parametrize("size", [1, WORTH_SHARING])
def test_works_in_step_advance_together_until_the_longest_ends(size):
    taken = {"short": 0, "long": 0}

    def work(name, steps):
        for _ in range(steps):
            taken[name] += 1
            yield

    seen = [tuple(taken.values()) for _ in in_step(size, work("short", 1), work("long", 3))]
    assert seen[:3] == [(1, 1), (1, 2), (1, 3)]


def test_nested_work_shares_out_the_threads_and_ends():
    def nested(number):
        return threads(), sum(parallel_map(lambda each: each * number, range(10)))

    with thread_limit(8):
        assert parallel_map(nested, [1, 2]) == [(4, 45), (4, 90)]
    with thread_limit(2):
        assert parallel_map(nested, [1, 2]) == [(1, 45), (1, 90)]
