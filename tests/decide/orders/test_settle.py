import itertools

import numpy as np
import pytest
from scipy import stats

from shelfcast.core.config.orders import Orders
from shelfcast.decide.orders.plan import plan_orders
from shelfcast.decide.orders.settle import settle, warehouse_situation
from tests.decide.orders.shelves import planned, poisson, situation

COSTS = {"lead_time": 0, "holding_cost": 0.1}


def settled(rates, columns, due=None, **settings):
    lines = planned(poisson(np.outer(rates, np.ones(5))), due, columns, **settings)
    found = settle(lines, None, Orders(**settings))
    return lines["order_quantity"].to_numpy(), found.stores["order_quantity"].to_numpy(), found.effects


def test_a_budget_buys_the_units_that_earn_most_and_says_what_it_cost():
    rates, cost, margin = np.array([6, 6, 3]), np.array([1.0, 1, 2]), np.array([3.0, 0.5, 3])
    columns = {"cost": cost, "shortage_cost": margin}
    wanted, units, effects = settled(rates, columns, budget=14, shortage_cost=1, **COSTS)

    def lost(order):
        return np.array(
            [
                stats.poisson(rate).expect(lambda d, q=q: np.maximum(d - q, 0))
                for rate, q in zip(rates, order, strict=True)
            ]
        )

    table = np.array([lost([q] * 3) for q in range(13)])

    def expected(order):
        short = table[order, range(3)]
        return margin @ short + 0.1 * (order - rates + short).sum()

    best = min(expected(np.array(one)) for one in itertools.product(range(13), repeat=3) if one @ cost <= 14)
    assert units @ cost == 14 and expected(units.astype(int)) <= 1.01 * best
    (effect,) = effects.to_dicts()
    assert (effect["limit"], effect["value"]) == ("budget", 14 - wanted @ cost)
    assert effect["lost_units"] == pytest.approx((lost(units) - lost(wanted)).sum(), rel=0.05)
    assert effect["expected_cost"] == pytest.approx(best - expected(wanted.astype(int)), rel=0.1)


def test_a_budget_that_suffices_changes_nothing_and_a_large_order_is_cut_to_the_pack():
    columns = {"cost": [1.0, 1.0], "pack_size": [6.0, 10.0]}
    wanted, units, effects = settled([5000, 9000], columns, lead_time=0, budget=1e6)
    assert (units == wanted).all() and effects.is_empty()
    _, units, _ = settled([5000, 9000], columns, lead_time=0, budget=14_001)
    assert 14_001 - 6 < units.sum() <= 14_001 and not (units % [6, 10]).any()
    assert units == pytest.approx([5000, 9000], abs=20)


def test_a_minimum_value_is_filled_with_what_sells_soonest():
    columns = {"cost": [2.0] * 4, "supplier": list("AAAB"), "min_value": [200.0] * 3 + [None]}
    columns["shelf_life"] = [0.0, 0, 1, 0]
    wanted, units, effects = settled([20, 1, 20, 5], columns, lead_time=0)
    extra = units - wanted
    assert 2 * units[:3].sum() == 200
    assert extra[0] > 10 * extra[1] and extra[2] == extra[3] == 0
    assert effects.select("limit", "name", "value").rows() == [("min_value", "A", 2 * extra.sum())]


def test_a_minimum_is_not_filled_with_what_is_overstocked():
    _, units, _ = settled([20, 20], {"cost": [1.0, 1.0]}, [[10], [9000]], lead_time=0, min_value=100)
    assert units.tolist() == [100, 0]


def test_no_order_is_made_only_to_reach_a_minimum_and_a_dear_minimum_waits():
    columns = {"cost": [2.0, 2.0], "supplier": ["A", "B"]}
    wanted, units, effects = settled([1, 1], columns, [[50], [0]], min_value=500, shortage_cost=1, **COSTS)
    assert wanted[0] == 0 < wanted[1] and not units.any()
    assert effects.select("limit", "name").rows() == [("min_value", "B")]
    assert effects["lost_units"][0] == pytest.approx(
        stats.poisson.sf(range(int(wanted[1])), 1).sum(), abs=0.02
    )


def test_a_budget_leaves_no_supplier_beneath_its_minimum():
    columns = {"cost": [1.0] * 3, "supplier": list("ABC"), "shortage_cost": [3.0, 2, 1]}
    _, units, _ = settled([30, 30, 30], columns, budget=75, min_value=30, shortage_cost=1, **COSTS)
    assert units[0] >= units[1] >= 30 and units[2] == 0 and units.sum() <= 75


def chain(paths, on_hand, at_warehouse, lead_time=2):
    columns = {"pool": [0] * len(paths), "warehouse": ["DC"] * len(paths)}
    stores = situation(paths, np.array(on_hand)[:, None], columns, lead_time=1)
    lines, pooled = plan_orders(stores)
    own = situation(paths[:1], [[at_warehouse]], lead_time=lead_time)
    warehouse = warehouse_situation(own.lines, own.deliveries, lines, [pooled], own.clock, 0)
    found = settle(lines, warehouse, Orders(lead_time=1))
    return lines["order_quantity"].to_numpy(), found.stores["order_quantity"].to_numpy(), found


@pytest.mark.parametrize(("stock", "order"), [(0, 60), (150, 30), (180, 0)])
def test_a_warehouse_orders_what_its_stores_will_draw_and_not_what_they_have_lost(stock, order):
    _, _, found = chain(np.full((3, 6, 20), 20, np.float32), [20] * 3, stock)
    assert found.warehouse["order_quantity"].to_list() == [order]


def test_a_warehouse_pools_its_stores_risk():
    def safety(stores):
        wanted, _, found = chain(poisson(np.full((stores, 6), 20)), [30] * stores, 50 * stores)
        return found.warehouse["order_quantity"][0] + 50 * stores - wanted.sum() - 2 * 20 * stores

    assert 0 < safety(16) < 0.45 * 16 * safety(1)


def test_a_short_warehouse_sends_each_unit_where_it_is_likeliest_to_sell():
    rates = np.array([10, 4, 1])
    wanted, units, found = chain(poisson(np.outer(rates, np.ones(6))), [0, 0, 0], 12)
    chances = stats.poisson.sf(np.arange(30), rates[:, None])
    assert units.tolist() == (chances >= np.sort(chances, None)[-12]).sum(1).tolist()
    assert found.effects.select("limit", "name", "units").rows() == [("warehouse", "DC", 12 - wanted.sum())]
    assert set(found.stores["limited_by"]) == {"warehouse"}
    _, units, _ = chain(np.full((2, 6, 20), 20, np.float32), [0, 0], 30)
    assert units.tolist() == [15, 15]
