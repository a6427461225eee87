import numpy as np
import pytest

from shelfcast.core.config.temporal import coarser_frequencies
from shelfcast.core.panel import Feature
from shelfcast.forecast.reconcile.temporal import coarse_rates, coarsened, scaling, unusual_closures
from shelfcast.forecast.structural.origins import Nodes
from tests.shop import flat_hierarchy, make_panel

MONTH = 365.25 / 12 / 7  # in weeks


@pytest.mark.parametrize(
    ("frequency", "horizon", "coarser"),
    [
        ("hourly", 168, "daily weekly"),
        ("daily", 6, ""),
        ("daily", 28, "weekly monthly"),
        ("weekly", 4, "monthly"),
        ("weekly", 13, "monthly quarterly"),
        ("monthly", 3, "quarterly"),
    ],
)
def test_the_horizon_decides_the_frequencies(frequency, horizon, coarser):
    assert list(coarser_frequencies(frequency, horizon)) == coarser.split()


def test_weeks_are_counted_back_from_the_origin():
    drivers = {
        "price": Feature(np.arange(31.0)[None]),
        "event": Feature(np.where(np.arange(31) == 18, 5.0, 0)[None], categorical=True),
    }
    panel = make_panel([np.arange(17)], horizon=14, frequency="daily", known=drivers)
    coarse = coarsened(panel, "weekly", 7)
    assert coarse.panel.demand.tolist() == [[sum(range(3, 10)), sum(range(10, 17))]]
    assert (coarse.panel.dates == panel.dates[3::7]).all()
    assert coarse.ahead.tolist() == [0, 7, 14]
    assert coarse.panel.known["price"].values.tolist() == [[6, 13, 20, 27]]
    np.testing.assert_allclose(coarse.panel.known["event"].values, [[0, 0, 1 / 7, 0]])


def test_a_part_of_a_week_is_no_week():
    assert coarsened(make_panel([[1] * 14], horizon=12, frequency="daily"), "weekly", 7).ahead.tolist() == [
        0,
        7,
    ]


def test_months_of_four_and_five_weeks_sell_alike():
    coarse = coarsened(make_panel([[10] * 60], horizon=9), "monthly", MONTH)
    np.testing.assert_allclose(coarse.panel.demand, np.full((1, 13), 10 * MONTH), rtol=1e-6)
    # The horizon starts on 27 February.
    assert coarse.panel.dates[-2:].astype("M8[M]").astype(str).tolist() == ["2023-03", "2023-04"]


def test_what_was_not_observed_is_not_counted_as_zero():
    demand = np.full((3, 28), 10.0)
    demand[:, 6::7] = np.nan  # closed on Sundays
    demand[1, 15:17] = demand[1, 21:26] = demand[2, :12] = np.nan  # out of stock twice, and launched late
    coarse = coarsened(make_panel(demand, horizon=7, frequency="daily"), "weekly", 7).panel
    np.testing.assert_allclose(coarse.demand, [[70] * 4, [70, 70, 70, np.nan], [np.nan, np.nan, 70, 70]])


def test_a_coarse_forecast_knows_the_season_and_needs_some_history():
    weeks = np.arange(3 * 52 + 9)
    truth = 100 + 60 * np.sin(2 * np.pi * weeks / 52.18)
    sales = np.random.default_rng(0).poisson(truth[:-9])
    new = np.where(weeks[:-9] > 146, 5.0, np.nan)
    coarse = coarsened(make_panel([sales, sales, new], horizon=9), "monthly", MONTH)
    nodes = Nodes(flat_hierarchy(2), np.array([[0, 1, 1]]), np.ones((3, 1), bool))
    rates = coarse_rates(coarse, nodes, ())
    np.testing.assert_allclose(rates[1], [truth[-9:-5].mean(), truth[-5:].mean()], rtol=0.08)
    assert np.isnan(rates[2]).all()


def test_scaling_meets_the_coarse_totals_and_keeps_the_shape_within_them():
    fine, exposure = np.array([[1.0, 2, 3, 0, 4, 4, 4, 0, 5]]), np.array([[1.0, 1, 1, 0, 1, 1, 1, 0, 1]])
    scaled = fine * scaling(fine, exposure, fine < 0, np.array([[3.0, 3]]), np.array([0, 4, 8]))
    np.testing.assert_allclose(scaled, [[1.5, 3, 4.5, 0, 3, 3, 3, 0, 3.75]])


def test_a_holiday_weeks_total_is_not_crammed_into_its_open_days():
    usual = [5.0] * 6 + [0]  # closed on Sundays
    panel = make_panel([usual * 4], horizon=14, frequency="daily")
    fine = np.array([[5, 5, 0, 5, 5, 5, 0, *usual]])
    rates, closed = np.full((1, 2), 33 / 7), unusual_closures(panel, fine)
    factors = scaling(fine, np.ones(fine.shape), closed, rates, np.array([0, 7, 14]))
    np.testing.assert_allclose(factors[0], [1] * 7 + [1.1] * 7)


def test_a_wild_or_missing_coarse_forecast_does_little_harm():
    fine = np.array([[5.0], [5], [5], [0]])
    factors = scaling(
        fine, np.ones((4, 1)), fine < 0, np.array([[500], [0], [np.nan], [6]]), np.array([0, 1])
    )
    assert factors[:, 0].tolist() == [2, 0.5, 1, 1]
