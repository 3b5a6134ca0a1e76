"""Work that is shared among threads."""

from napari_restore.core.parallel import parallel_map, thread_limit, threads


def test_nested_work_shares_out_the_threads_and_ends():
    def nested(number):
        return threads(), sum(parallel_map(lambda each: each * number, range(10)))

    with thread_limit(8):
        assert parallel_map(nested, [1, 2]) == [(4, 45), (4, 90)]
    with thread_limit(2):
        assert parallel_map(nested, [1, 2]) == [(1, 45), (1, 90)]
