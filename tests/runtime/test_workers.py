"""The thread pool. A barrier that too few threads reach breaks, and so fails the test."""

import threading
import time

import pytest

from denoisecli.runtime.workers import Allowance, Workers


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_nested_loops_keep_their_order_and_share_one_budget(threads):
    seen = set()

    def cell(number):
        seen.add(threading.get_ident())
        time.sleep(0.0002)
        return number

    with Workers(threads) as workers:
        rows = workers.map(lambda row: workers.map(cell, range(row)), range(20))
    assert rows == [list(range(row)) for row in range(20)]
    assert len(seen) <= threads


def test_every_thread_joins_in_the_last_items_inner_loop():
    together = threading.Barrier(4, timeout=30)
    with Workers(4) as workers:
        rows = workers.map(lambda size: workers.map(lambda _: together.wait(), range(size)), [0, 4])
    assert sorted(rows[1]) == [0, 1, 2, 3]


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_stops_its_loop_and_spares_the_pool(threads):
    begun = []

    def fail_early(number):
        begun.append(number)
        time.sleep(0.001)
        return 1 / (number - 2)

    with Workers(threads) as workers:
        with pytest.raises(ZeroDivisionError):
            workers.map(fail_early, range(5000))
        assert len(begun) < 5000
        assert workers.map(abs, [-1, -2]) == [1, 2]


def test_the_threads_end_with_the_pool():
    together = threading.Barrier(3, timeout=30)
    with Workers(3) as workers:
        used = workers.map(lambda _: (together.wait(), threading.current_thread())[1], range(3))
    for thread in set(used) - {threading.current_thread()}:
        thread.join(30)
        assert not thread.is_alive()


def test_a_thread_that_waits_for_its_allowance_helps_the_holder():
    together, holders = threading.Barrier(3, timeout=30), []

    def item(number):
        with allowance.holding(11):
            holders.append(number)
            workers.map(lambda _: together.wait(), range(3))
            assert holders == [number]
            holders.remove(number)
        return number

    with Workers(3) as workers:
        allowance = Allowance(10, workers)
        assert workers.map(item, range(6)) == list(range(6))


def test_items_that_fit_the_allowance_overlap():
    together = threading.Barrier(2, timeout=30)

    def item(_):
        with allowance.holding(5):
            return together.wait()

    with Workers(2) as workers:
        allowance = Allowance(10, workers)
        assert sorted(workers.map(item, range(2))) == [0, 1]
