import numpy as np
import pytest
from scipy import stats

from tests.decide.orders.shelves import planned, poisson

COSTS = {"holding_cost": 1, "shortage_cost": 4}


def test_where_demand_waits_the_order_fills_up_to_a_quantile():
    paths, due = poisson(np.full((2, 4), 5), 4000), [[0, 0], [3, 2]]
    table = planned(paths, due, lead_time=2, review_period=2, service_level=0.9, unmet="waits")
    assert table["order_up_to"].to_list() == [stats.poisson.ppf(0.9, 20)] * 2 == [26, 26]
    assert table["order_quantity"].to_list() == [26, 21]
    table = planned(paths, lead_time=0, unmet="waits", **COSTS)
    assert table.select("chance", "order_quantity").row(0) == (0.8, stats.poisson.ppf(0.8, 5))


def test_an_empty_shelf_orders_for_the_cycle_of_arrival_alone():
    table = planned(poisson(np.full((1, 4), 5)), lead_time=2, service_level=0.92)
    assert table["order_quantity"][0] == stats.poisson.ppf(0.92, 5)
    assert table["lost_before_arrival"][0] == pytest.approx(10, rel=0.01)


def test_slow_sellers_meet_the_service_level_across_the_range():
    rates = np.linspace(0.1, 3, 100)
    units = planned(poisson(np.outer(rates, np.ones(2))), lead_time=0)["order_quantity"]
    assert stats.poisson.cdf(stats.poisson.ppf(0.95, rates), rates).mean() > 0.97
    assert stats.poisson.cdf(units, rates).mean() == pytest.approx(0.95, abs=0.01)


def average_cost(rate, shortage, shape, orders, most):
    """Per period, by value iteration, with a holding cost of 1 and lost sales (Zipkin, 2008).

    A state is the stock and the orders on their way. `orders` is states x choices.
    """
    stock, masses = np.arange(shape[0]), stats.poisson.pmf(np.arange(shape[0]), rate)
    left = np.tril(masses[np.abs(stock[:, None] - stock)])
    left[:, 0] += 1 - left.sum(1)
    cost = (1 + shortage) * (left @ stock) + shortage * (rate - stock)
    after_arrival, values = np.minimum(stock[:, None] + np.arange(most + 1), stock[-1]), np.zeros(shape)
    for _ in range(400):
        ahead = np.take_along_axis(np.tensordot(left, values[after_arrival], 1), orders, -1).min(-1)
        new = cost.reshape(-1, *[1] * (len(shape) - 1)) + ahead
        gain, values = (new - values).flat[0], (new + values) / 2  # damped, since packs make it periodic
    return gain


def against_optimum(lead, shortage, rate=5, most=13, pack=1):
    """Our cost and the least possible one."""
    shape = (int(stats.poisson.ppf(0.999, rate * (lead + 1))) + pack, *[most + 1] * (lead - 1))
    states = np.indices(shape).reshape(lead, -1).T
    paths = poisson(np.full((len(states), lead + 1), rate))
    settings = {"lead_time": lead, "holding_cost": 1, "shortage_cost": shortage, "pack_size": pack}
    ours = planned(paths, states, explain=False, **settings)["order_quantity"].to_numpy().astype(int)
    assert ours.max() <= most
    every = np.arange(0, most + 1, pack)
    ours = ours.reshape(*shape, 1)
    return [
        average_cost(rate, shortage, shape, one, most)
        for one in (ours, np.broadcast_to(every, (*shape, len(every))))
    ]


@pytest.mark.parametrize(
    ("lead", "shortage", "published"),
    [(1, 4, 4.04), (2, 4, 4.40), (3, 4, 4.60), (1, 9, 5.44), (2, 9, 6.09), (3, 9, 6.53)]
)  # fmt: skip
def test_the_cost_is_within_two_percent_of_the_optimum(lead, shortage, published):
    ours, optimum = against_optimum(lead, shortage)
    assert optimum == pytest.approx(published, abs=0.006)
    assert optimum <= ours + 1e-6 and ours <= 1.02 * optimum


@pytest.mark.parametrize(
    ("rate", "shortage", "pack"), [(1, 10, 12), (0.2, 10, 12), (5, 9, 6), (2, 19, 12), (0.3, 9, 1)]
)
def test_packs_and_slow_sellers_stay_near_the_optimum(rate, shortage, pack):
    ours, optimum = against_optimum(2, shortage, rate, 12, pack)
    assert ours <= 1.03 * optimum


def test_less_is_risked_on_a_promotion_whose_leftovers_would_stay():
    steady, peak = np.array([[200] * 6, [200, 200, 5, 5, 5, 5]]), {"lead_time": 1} | COSTS
    chance = planned(poisson(steady), **peak)["chance"]
    assert chance[1] < chance[0] - 0.1 < 0.7


def test_what_lasts_one_period_is_a_newsvendors_order():
    table = planned(poisson(np.full((1, 4), 30)), [[500]], lead_time=1, shelf_life=1, cost=3, margin=1)
    assert table["order_quantity"][0] == stats.poisson.ppf(1 / 4, 30)
    assert table["expected_waste"][0][0] == pytest.approx(470, rel=0.01)


def test_a_minimum_is_met_for_a_service_level_and_weighed_by_costs():
    paths = poisson(np.full((1, 4), 2))
    assert planned(paths, lead_time=0, min_order=50, pack_size=12)["order_quantity"][0] == 60
    assert planned(paths, lead_time=0, min_order=50, **COSTS)["order_quantity"][0] == 0
    assert planned(paths, lead_time=0, min_order=6, **COSTS)["order_quantity"][0] == 6


@pytest.mark.parametrize("units", [0.1, 2.35, 1234.7])
def test_rounding_noise_buys_no_pack(units):
    paths = np.full((2, 8, 10), units, np.float32)
    table = planned(paths, [[7 * units], [6.99 * units]], lead_time=6, pack_size=5)
    assert table["order_quantity"][0] == 0 < table["order_quantity"][1]
    assert table["runs_out"].to_list() == [7, 6]
