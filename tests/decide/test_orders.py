import numpy as np
import polars as pl
from scipy import stats

from shelfcast.core.config.decisions import Orders
from shelfcast.decide.orders import BREADTH, covered_by, order_table
from shelfcast.forecast.uncertainty.predictive import Predictive

SERIES = pl.DataFrame({"store": ["s", "s", "t"], "item": ["a", "b", "a"]})


def orders(stock=None, **settings):
    """Independent Poisson demand of 5 a period."""
    mean, zeros = np.full((3, 4), 5.0), np.zeros(3, np.int8)
    predictive = Predictive("bootstrap", mean, mean, np.ones(3, bool), zeros, zeros, np.empty((3, 0, 4)))
    if stock is not None:
        stock = stock.with_columns(pl.Series(BREADTH, covered_by(stock, SERIES).getnnz(1)))
    return order_table(SERIES, predictive, Orders(**settings), stock, (4000, 0, 0))


def test_the_level_is_the_quantile_of_demand_over_lead_time_and_review_period():
    table = orders(lead_time=2, review_period=2, service_level=0.9)
    np.testing.assert_allclose(table["order_up_to"], stats.poisson.ppf(0.9, 20))
    assert table.select("lead_time_demand", "safety_stock", "order_quantity").unique().rows() == [(20, 6, 26)]


def test_costs_give_the_critical_ratio():
    table = orders(lead_time=0, holding_cost=1, shortage_cost=4)
    assert table.select("service_level", "order_up_to").unique().rows() == [(0.8, stats.poisson.ppf(0.8, 5))]


def test_stock_and_packs_and_the_most_particular_row_decides():
    numbers = dict.fromkeys(("on_hand", "on_order", "pack_size", "lead_time", "service_level"), pl.Float64)
    rows = [
        {"store": "s", "item": "a", "on_hand": 3, "on_order": 2, "pack_size": 4},
        {"item": "a", "pack_size": 6, "lead_time": 1},
        {"store": "s", "item": "b", "on_hand": 50},
    ]
    table = orders(pl.DataFrame(rows, dict(SERIES.schema) | numbers), lead_time=0, service_level=0.9)
    assert table.select("order_up_to", "order_quantity").rows() == [(14, 12), (8, 0), (14, 18)]
