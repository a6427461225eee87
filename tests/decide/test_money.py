import numpy as np
import polars as pl
import pytest
from scipy import stats

from shelfcast.core.panel import Feature
from shelfcast.decide.clearance import Stock, expected_sales, sell_through
from shelfcast.decide.discounts import depths_to_try
from shelfcast.decide.money import Prices
from shelfcast.decide.ranges import deviations, half_widths
from shelfcast.decide.what_if import Change, payoff, respond
from shelfcast.forecast.structural.drivers import Response
from shelfcast.forecast.structural.plan import Effects, Responses
from shelfcast.forecast.structural.rivals import Rivals
from shelfcast.report.payoff import payoff_verdict
from tests.shop import make_panel

ONES = np.ones((2, 2))


def cut(cost):
    """The first series is cut from 10 to 8 in the first week, and an override holds it to 140."""
    after = Effects(
        {"price": np.array([[1.5, 1], [1, 1]])},
        {"price": np.array([[1, 0.9], [1, 1]])},
        np.array([[1, 1], [0.8, 1]]),
    )
    mean = 100 * ONES
    moves = respond(mean, np.zeros(1), Effects({"price": ONES}, {"price": ONES}, ONES), after)
    prices = (Prices(np.array([[price, 10], [5, 5]]), np.array([[4], [cost]])) for price in (10.0, 8.0))
    change = Change(mean, mean, moves, np.array([[140.0, 90], [80, 100]]), *prices)
    return payoff([change.totals], {"units": 1.0, "revenue": 2.0, "margin": 3.0})


def test_the_parts_of_a_change():
    table = cut(3.0)
    np.testing.assert_allclose(
        table.select("own", "rivals", "dip", "overrides", "net", "low"),
        [[50, -20, -10, -10, 10, 9], [200, -100, -100, -80, -80, -82], [0, -40, -60, -40, -140, -143]],
        atol=1e-9,
    )
    assert payoff_verdict(table.to_dicts()) == "It does not pay: the margin falls by 140.00."


def test_a_rival_without_a_cost_leaves_the_margin_unknown():
    table = cut(np.nan)
    assert table["net"].is_null().to_list() == [False, False, True]
    assert "lack a price or a cost" in payoff_verdict(table.to_dicts())


@pytest.mark.parametrize(("items", "own"), [([1, 1, 2], [20]), ([1, 3, 2], [10, 10])])
def test_an_items_stores_share_their_error(items, own):
    prices = np.full((2, 3, 22), 10.0)
    prices[1, :2, 20] = 5
    panels = [make_panel(np.ones((3, 20)), 2, known={"p": Feature(one)}, price="p") for one in prices]
    errors, none = np.outer([0, 0.1, 0, 0], np.ones(3)), np.ones((0, 3))
    pairs = pl.DataFrame({"node": [2], "rival": [0], "driver": ["p"], "slope": [0.5], "error": [0.3]})
    loadings = np.outer(np.diag([0, 0.1, 0, 0]), np.ones(3))
    responses = Responses({"p": Response("price", errors, loadings, errors, none, none, none)}, Rivals(pairs))
    moves = deviations(responses.shifts(*panels), np.array(items, "u8"), {"units": np.full((3, 2), 100.0)})
    assert half_widths([moves])["units"] == pytest.approx(1.645 * np.log(2) * np.linalg.norm([*own, 30]))


@pytest.mark.parametrize("stock", [0.5, 1, 7.5, 40])
def test_expected_sales_agree_with_the_distributions(stock):
    units = np.arange(500)
    counted = np.minimum(units, stock) @ stats.nbinom(4, 0.4).pmf(units)
    weighed = stats.gamma(2.4, scale=2.5).ppf((np.arange(20_000) + 0.5) / 20_000).clip(max=stock).mean()
    for whole, expected in ((True, counted), (False, weighed)):
        assert expected_sales(np.array(6.0), np.array(15.0), whole, stock) == pytest.approx(expected, 1e-3)


def test_a_shared_stock_sells_more_than_its_halves():
    mean, counts = np.ones((2, 1)), np.ones(2, bool)
    each, shared = (
        sell_through(mean, mean, mean, counts, one)[0] for one in (Stock(1, True), Stock(2, False))
    )
    np.testing.assert_allclose([each[0], shared[0]], [1 - np.exp(-1), 1 - 2 * np.exp(-2)], 1e-3)


def test_a_depth_that_was_seen_once_is_no_evidence():
    assert depths_to_try(np.array([[0.1, 0.75], [0, 0.12]])) == [0, 0.05, 0.1, 0.12]
    assert depths_to_try(np.array([[0.01, 0.75]])) == []
