import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfcast.decide.orders.clock import NEVER, Clock, Cycles, Timing
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.shelf import Shelf
from tests.decide.orders.shelves import WEEK, poisson, weeks

SLOTS = 8


def unit_by_unit(demand, lots, waits):
    """Each slot's stock, lost sales and waste, with a list of the units' expiry times as the shelf."""
    shelf, owed, found = [], 0, []
    for slot, asked in enumerate(demand):
        shelf = sorted(shelf + [end for start, end, units in lots if start == slot for _ in range(units)])
        served = min(owed + asked, len(shelf))
        missed, left = owed + asked - served, shelf[served:]
        shelf, owed = [end for end in left if end > slot + 1], missed * waits
        found.append((len(shelf) - owed, missed - owed, len(left) - len(shelf)))
    return found


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 9), min_size=SLOTS, max_size=SLOTS),
    st.lists(st.tuples(st.integers(1, SLOTS), st.integers(0, 12)), max_size=4),
    st.lists(st.tuples(st.integers(0, SLOTS - 1), st.integers(0, 12)), max_size=5),
    st.sampled_from([SLOTS, NEVER]) | st.integers(1, 4),
    st.booleans(),
)
def test_stock_is_conserved_and_the_oldest_unit_is_sold_first(demand, on_hand, orders, life, waits):
    lots = [(0, min(end, life), units) for end, units in on_hand]
    lots += [(start, start + life, units) for start, units in orders]
    cell = lambda value: np.full((1, 1), value, np.float32)  # noqa: E731
    shelf = Shelf(np.arange(SLOTS + 1), [*map(cell, demand)], cell(np.inf if waits else 0), cell(0))
    for start, end, units in lots:
        shelf.deliver(cell(units), start, end)
    passed = [(shelf.until(slot + 1), shelf.stock) for slot in range(SLOTS)]
    found = [(stock.item(), one.lost.item(), one.wasted.item()) for one, stock in passed]
    assert found == unit_by_unit(demand, lots, waits)
    _, lost, wasted = np.sum(found, 0)
    assert sum(units for *_, units in lots) == sum(demand) - lost + wasted + shelf.stock.item()


def parts(paths, scatter, on_sale=(1, 1)):
    demand = Demand(None, paths.mean(2), np.array([True]), np.array([on_sale]), np.full((1, 2), scatter))
    edges = np.array([0, 48, WEEK, 2 * WEEK])
    return np.vstack(demand.by_slot(np.arange(1), paths, weeks(2), edges, np.random.default_rng(0)))


def test_two_days_of_chance_customers_are_poisson_too():
    paths = poisson(np.full((1, 2), 0.7), 20_000)
    days, rest, _ = parts(paths, 1)
    assert (days + rest == paths[0, 0]).all()
    assert (days.mean(), days.var()) == pytest.approx((0.2, 0.2), rel=0.05)


def test_a_standing_order_flows_evenly_over_its_days_on_sale():
    paths = np.full((1, 2, 4000), 20, np.float32)
    days = parts(paths, 0)[0]
    assert set(days) == {5, 6} and days.mean() == pytest.approx(40 / 7, abs=0.03)
    assert set(parts(paths, 0, (2 / 7, 0))[0]) == {20}  # it ends on Tuesday
    assert set(parts(paths, 0, (4 / 7, 1))[0]) == {0}  # it starts on Thursday


def dates(frequency, edges, *timing):
    clock = Clock.of(frequency, np.array(edges, "datetime64[h]"))
    cycles = Cycles.of(clock, Timing(*timing), 2)
    return [[str(one)[5:10] for one in clock.instants(times)] for times in (cycles.placed, cycles.arrives)]


def test_order_days_and_lead_times_follow_the_calendar():
    days, monday_and_thursday = np.arange("2024-01-02", "2024-01-16", dtype="datetime64[D]"), 0b1001
    assert dates("daily", days, 1, monday_and_thursday, 2, 0, 0, 0) == [
        ["01-04", "01-08"],
        ["01-06", "01-10"],
    ]
    assert dates("weekly", days[::7], 1, monday_and_thursday, 0, 3, 0, 0) == [
        ["01-04", "01-11"],
        ["01-07", "01-14"],
    ]
    months = ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]
    assert dates("monthly", months, 1, 0, 1, 0, 0, 0)[1] == ["02-01", "03-01"]
    assert dates("monthly", months, 1, 0, 0, 30, 0, 0)[1] == ["01-31", "03-02"]
