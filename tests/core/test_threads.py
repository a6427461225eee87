import threading

import pytest

from shelfcast.core import threads


def test_items_run_side_by_side_and_share_the_cores():
    together = threading.Barrier(2, timeout=60)

    def work(item):
        together.wait()
        return item, threads.available()

    with threads.limited(4):
        assert threads.in_parallel(work, "ab") == [("a", 2), ("b", 2)]


def test_the_outer_limit_holds_and_a_failure_comes_through():
    with threads.limited(2), threads.limited(8):
        assert threads.available() == 2
        with pytest.raises(ZeroDivisionError):
            threads.in_parallel(lambda n: 1 / n, [1, 0, 2])
