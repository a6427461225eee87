"""Planted responses are found, and a higher price never sells more."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.core.panel import Feature
from shelfcast.core.periods import SPANS
from shelfcast.decide.what_if import replan, respond
from shelfcast.forecast import pipeline
from shelfcast.forecast.structural.terms import campaign_places
from tests.forecast.structural.market import DATASET, HORIZON, cross_estimates, estimates, market
from tests.forecast.structural.planted import WEEK, among_ordinary, forecast_of, periods, weekday


@pytest.fixture(scope="module")
def markets():
    return [(one, one.fitted()) for one in map(market, range(4))]


def test_the_estimates_are_close_and_their_ranges_hold(markets):
    found = [(*estimates(fitted, one.hierarchy.bottom), one.slopes) for one, fitted in markets]
    slopes, errors, truth = map(np.hstack, zip(*found, strict=True))
    np.testing.assert_allclose(slopes.mean(1), truth.mean(1), rtol=0.1)
    telling = errors < 0.07 * np.abs(truth)
    assert telling.sum() > 150
    assert (np.abs(slopes / truth - 1) < 0.15)[telling].mean() > 0.95
    assert 0.85 < (np.abs(slopes - truth) < 1.645 * errors).mean() < 0.95


def test_only_the_planted_rivals_lose(markets):
    slopes = np.stack([cross_estimates(fitted, one.hierarchy)[0] for one, fitted in markets])
    planted = markets[0][0].cross > 0
    assert slopes[:, planted].mean() == pytest.approx(0.7, rel=0.15)
    assert (slopes[:, ~planted] > 0).mean() < 0.03 and slopes[:, ~planted].max() < 0.3


def perverse(seed):
    """A market whose sales are shuffled among the items and rise with the price, so that it misleads."""
    one = market(seed, stores=2, items=6, weeks=80, size=[0.5, 5, 500][seed % 3])
    panel, rng, bottom = one.panel, np.random.default_rng(seed), one.hierarchy.bottom
    price = panel.known["price"].values[bottom, : panel.length]
    sold = rng.permutation(panel.demand[bottom]) * (price / 2) ** rng.uniform(-4, 4, (len(price), 1))
    sold = (one.hierarchy.summing @ sold.round()).astype(np.float32)
    return replace(one, panel=replace(panel, sales=sold, demand=sold))


@pytest.mark.parametrize("seed", range(8))
def test_no_what_if_has_the_wrong_sign(markets, seed):
    one, fitted = markets[seed] if seed < 2 else (made := perverse(seed), made.fitted())
    panel, bottom, rng = one.panel, one.hierarchy.bottom, np.random.default_rng(seed)
    mean, before = fitted.structure.priced().at(panel.length), fitted.responses.effects(panel)

    def under(factors):
        changed = replan(panel, bottom, {"price": -factors.astype(np.float32)}).panel
        return (mean + sum(respond(mean, mean, before, fitted.responses.effects(changed)).values()))[bottom]

    same = np.ones(mean[bottom].shape)
    np.testing.assert_array_equal(under(same), mean[bottom])
    everywhere = np.stack([under(same * factor) for factor in (0.5, 0.8, 0.95, 1, 1.01, 1.3, 2, 10)])
    assert (np.diff(everywhere, axis=0) <= 1e-5 * everywhere[1:]).all()
    for _ in range(40):
        series, steps = rng.integers(len(same)), slice(*np.sort(rng.choice(HORIZON + 1, 2, replace=False)))
        low, high = same.copy(), same.copy()
        low[series, steps] = rng.uniform(0.4, 2)
        high[series, steps] = low[series, steps] * rng.uniform(1.02, 1.5)
        cheaper, dearer = under(low)[series], under(high)[series]
        assert (dearer[steps] <= cheaper[steps] * (1 + 1e-5)).all()
        assert dearer.sum() <= cheaper.sum() * (1 + 1e-5)


@pytest.mark.parametrize("seed", [1, 2])
def test_no_model_and_no_reconciled_series_sells_more_under_a_dearer_plan(seed):
    one, models = perverse(seed), ["structural", "lightgbm", "linear", "tabular", "arimax", "tsb"]
    dataset, bottom, found = (
        DATASET.model_copy(update={"preset": "fast", "models": models}),
        one.hierarchy.bottom,
        [],
    )
    for factor in (0.8, 1, 1.3):
        prices = one.panel.known["price"].values.copy()
        prices[:, -HORIZON:] *= factor
        panel = replace(one.panel, known=one.panel.known | {"price": Feature(prices)})
        outcome = pipeline.forecast(pipeline.Observed(panel, one.hierarchy, [], {}), dataset)
        priced = outcome.candidates.means[-1] * outcome.price_factors[-1]
        found.append(np.nan_to_num([*priced, outcome.blends[-1].mean, outcome.means[-1]])[:, bottom])
    worst = (np.diff(found, axis=0) / (np.array(found[1:]) + 1e-6)).max((0, 2, 3))
    names = *outcome.candidates.models, "blend", "reconciled"
    assert {name: rise for name, rise in zip(names, worst, strict=True) if rise > 1e-5} == {}
    assert (found[2][-1].sum(1) < found[0][-1].sum(1)).all()


def test_a_rise_for_one_week_makes_no_later_week_look_cheap(markets):
    one, fitted = markets[0]
    regular = np.nanmax(one.panel.known["price"].values[one.hierarchy.bottom, -20:], 1, keepdims=True)
    plans = (regular * np.array([[first, 1, 1, 1, 1, 1]], np.float32) for first in (1, 1.3))
    flat, raised = (
        fitted.responses.effects(replan(one.panel, one.hierarchy.bottom, {"price": plan}).panel)
        for plan in plans
    )
    change = (raised.of_driver("price") / flat.of_driver("price"))[one.hierarchy.bottom]
    assert change[:, 0].max() < 0.85
    np.testing.assert_allclose(change[:, 1:], 1, rtol=1e-6)


def test_two_rises_that_came_with_better_trade_leave_the_elasticity_negative():
    dates, age = periods("daily", "2022-01-03", 434), np.arange(434)
    price = (1.2 + 0.05 * (age >= 150) + 0.05 * (age >= 300) + 0.13 * (age >= 420)).astype(np.float32)
    means = 300 * WEEK[weekday(dates)] * 1.3 ** (age >= 150) * 1.3 ** (age >= 300)
    known = {"price": Feature(np.tile(price, (2, 1)))}
    found = forecast_of("daily", dates, means[None], 14, known=known, price="price")
    assert 0.88 < found.mean.sum() / found.truth.sum() < 0.99


def test_a_price_that_never_moved_has_the_stated_prior():
    dates, price = (
        periods("weekly", "2022-01-03", 60),
        np.where(np.arange(60) < 54, 2, 2.2).astype(np.float32),
    )
    known = {"price": Feature(np.tile(price, (2, 1)))}
    found = forecast_of("weekly", dates, np.full((1, 60), 1e5), 6, known=known, price="price")
    assert found.mean.mean() == pytest.approx(1e5 * 1.1**-0.6, rel=0.005)


def test_a_campaigns_days_are_counted_from_its_nearer_end():
    flag = np.array([0, 0, 0, 0, 1, 1, 1, 1, 1, 0, 0, 0, 1, 1], np.float32)[:, None]
    first, second, last, next_to_last, middle, after, before = 1, 2, 3, 4, 5, 6, 7
    expected = [0, 0, 0, before, first, second, middle, next_to_last, last, after, 0, before, first, second]
    assert campaign_places(flag, SPANS["weekly"])[0].ravel().tolist() == expected


def test_a_campaigns_shape_and_a_response_above_a_temperature_are_followed():
    rng, dates, lift = np.random.default_rng(0), periods("daily", "2022-03-01", 521), np.ones(521)
    for start in (*range(15, 480, 47), 505):
        lift[start : start + 8] = [5, 3, 2, 1.4, 1.2, 1.2, 1.8, 3]
    heat = (
        13 + 9 * np.sin(np.arange(521) / 58.1 - 1) + np.convolve(rng.normal(0, 2, 524), np.ones(4), "valid")
    )
    heat[-21:] = np.resize([16, 20, 25, 28, 27, 21, 18], 21)
    means = among_ordinary(50 * lift * (1 + 0.3 * np.maximum(heat - 22, 0)), 80 * lift, shape=lift)
    drivers = {"promo": lift > 1, "heat": heat}
    known = {
        name: Feature(np.tile(one, (len(means) + 1, 1)).astype(np.float32)) for name, one in drivers.items()
    }
    errors = forecast_of("daily", dates, means, 21, known=known).errors
    assert errors[0] < 0.12 and errors[1:].max() < 0.08


def test_periods_in_which_a_flag_is_unknown_are_no_evidence_for_it():
    """The flag has no effect. It was on in the only weeks in which it was known, when trade was better."""
    dates, flag = periods("weekly", "2022-01-03", 86), np.full(86, np.nan, np.float32)
    flag[30:34], flag[60:64], flag[80:] = 0.3, 0.3, 1
    means = np.where(flag == np.float32(0.3), 1500.0, 1000)
    found = forecast_of("weekly", dates, means[None], 6, known={"promo": Feature(np.tile(flag, (2, 1)))})
    assert found.mean.mean() == pytest.approx(1000, rel=0.15)


def test_the_weeks_that_a_store_did_not_report_are_no_evidence_for_its_promotions():
    dates, rng = periods("weekly", "2022-01-03", 106), np.random.default_rng(0)
    share = rng.uniform(0.1, 0.3, 106).astype(np.float32)
    share[[11, 26, 40, 41, 58, 73, 85]], share[100:] = 0, 0.4
    means = 1000 * np.exp(0.5 * share) * (share > 0)
    share[[5, 66]] = 0  # two weeks had no offer, so a zero does not always mean a closed store
    found = forecast_of("weekly", dates, means[None], 6, known={"promo": Feature(np.tile(share, (2, 1)))})
    assert found.mean.mean() == pytest.approx(1000 * np.exp(0.2), rel=0.1)
