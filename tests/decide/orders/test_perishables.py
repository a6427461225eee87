"""Goods that keep for a few periods, played for weeks against demand whose distribution is known."""

import numpy as np
import polars as pl
import pytest

from shelfcast.core.config import Dataset
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.network import network
from shelfcast.decide.orders.replay import SERVICE_LEVEL, SETTINGS, Past, play
from tests.decide.orders.shelves import poisson
from tests.shop import BY_ITEM
from tests.shop import SETTINGS as SHOP

LINES, PERIODS, HORIZON = 60, 24, 3


def past(rate, **orders):
    dataset = Dataset(**SHOP | {"hierarchy": BY_ITEM, "orders": {"lead_time": 1} | orders})
    every, items = np.ones(LINES, bool), pl.DataFrame({"item": [*map(str, range(LINES))]})
    demand = Demand.given(poisson(np.full((LINES, HORIZON), rate)), every, np.ones((LINES, HORIZON)))
    return Past(
        dataset,
        network(items, every, None, None, dataset)[0].terms,
        None,
        np.random.default_rng(1).poisson(rate, (LINES, 13 + PERIODS)).astype(float),
        np.ones((LINES, PERIODS), bool),
        np.datetime64("2024-01-01") + 7 * np.arange(PERIODS + HORIZON + 1),
        lambda period: (np.arange(LINES), demand),
    )


@pytest.mark.parametrize(("rate", "life", "cost"), [(6, 2, 1), (3, 3, 3)])
def test_no_fixed_service_level_loses_and_wastes_much_less(rate, life, cost):
    def paid(*policy):
        found = play(past(rate, shelf_life=life, cost=cost, margin=1), *policy)
        return found["shortage_cost"] + found["waste_cost"]

    fixed = [paid(SERVICE_LEVEL, level) for level in (0.7, 0.8, 0.9, 0.95, 0.99)]
    assert paid(SETTINGS) < 1.05 * min(fixed) < 0.85 * min(fixed[0], fixed[-1])
