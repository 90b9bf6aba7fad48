import time
from threading import get_ident

import pytest

from usfri.runtime.threads import map_ahead, parallel_map, thread_count


@pytest.fixture(autouse=True, params=[1, 3])
def threads(request, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(request.param))
    return request.param


def test_results_come_in_order_although_earlier_items_take_longer():
    def square(number):
        time.sleep((8 - number) * 2e-3)
        return number**2

    assert list(map_ahead(square, range(8))) == [number**2 for number in range(8)]


def test_items_are_made_by_the_caller_and_only_a_few_ahead(threads):
    makers = []
    results = map_ahead(str, (makers.append(get_ident()) or number for number in range(100)))
    assert next(results) == "0"
    assert set(makers) == {get_ident()} and len(makers) <= threads + 1


def test_an_error_is_raised_at_its_items_turn():
    results = map_ahead(lambda number: 6 // number, [3, 2, 0, 1])
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_work_keeps_to_its_own_core_while_the_caller_may_share_out_its_own():
    items = (parallel_map(abs, [-number, number]) for number in range(6))
    assert list(map_ahead(lambda pair: (sum(pair), thread_count()), items)) == [(2 * number, 1) for number in range(6)]


def test_an_item_that_cannot_be_made_loses_none_of_the_results_before_it():
    results = map_ahead(str, (6 // number for number in (3, 2, 1, 0, 6)))
    assert [next(results) for _ in range(3)] == ["2", "3", "6"]
    with pytest.raises(ZeroDivisionError):
        next(results)
