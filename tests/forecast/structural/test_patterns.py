"""Each kind of pattern, planted so that the right forecast is known."""

import numpy as np
import pytest
from dateutil.easter import easter

from shelfcast.core.config.events import OwnEvent
from shelfcast.core.panel import Feature
from shelfcast.forecast.structural import feasts
from tests.forecast.structural.planted import (
    WEEK,
    among_ordinary,
    days,
    decomposition_of,
    forecast_of,
    on,
    periods,
    until,
    weekday,
    with_total,
)

EASTERS = [easter(year) for year in range(2012, 2020)]
MOVING = {
    "Easter": EASTERS,
    "Black Friday": ["2014-11-28", "2015-11-27", "2016-11-25", "2017-11-24", "2018-11-23"],
    "Lunar new year": ["2014-01-31", "2015-02-19", "2016-02-08", "2017-01-28", "2018-02-16"],
}


def test_a_date_of_the_year_and_a_day_of_the_month_each_move_their_own_series():
    dates = until("daily", "2019-03-14", 1150)
    usual = 30 * WEEK[weekday(dates)]
    mimosa = np.where(on(dates, [f"{year}-03-08" for year in range(2016, 2020)], -1), 400, usual)
    passes = usual * np.where(days(dates) == dates.astype("datetime64[M]"), 5, 1)
    found = forecast_of("daily", dates, among_ordinary(mimosa, passes, shape=usual / 30), 21)
    assert found.errors[:2].max() < 0.12
    assert found.errors[2:].mean() < 0.05
    assert not found.set_aside


@pytest.mark.parametrize("name", MOVING)
def test_a_moving_event_is_followed_with_the_days_before_and_after_it(name):
    last = np.datetime64(MOVING[name][-2 if name == "Easter" else -1], "D") + 9
    dates = until("daily", last, 1500)
    usual = 50 * WEEK[weekday(dates)]
    lifted = usual * np.select([on(dates, MOVING[name], -4), on(dates, MOVING[name], 1, 3)], [4, 0.4], 1)
    found = forecast_of("daily", dates, among_ordinary(lifted, shape=usual / 50), 21)
    assert found.errors[0] < 0.15
    assert found.errors[1:].mean() < 0.05
    assert found.decomposition.factors[f"event:{name}"][1].max() > 3


def test_ramadan_lifts_one_series_and_lowers_another_for_a_month():
    dates = until("daily", "2019-05-26", 1450)
    fasting = on(dates, ["2015-06-18", "2016-06-06", "2017-05-27", "2018-05-16", "2019-05-06"], 0, 28)
    found = forecast_of("daily", dates, among_ordinary(40 + 120 * fasting, 90 - 60 * fasting), 28)
    assert found.errors[:2].max() < 0.15


def test_weekly_sales_find_the_week_of_easter():
    dates = until("weekly", "2019-05-06", 290)
    bunnies = 250 * on(dates, EASTERS, -14, -1)
    found = forecast_of("weekly", dates, among_ordinary(bunnies), 9)
    assert found.errors[0] < 0.15
    assert found.errors[1:].mean() < 0.05


def test_the_holidays_setting_brings_a_countrys_moving_feasts():
    dates = until("daily", "2019-09-20", 1500)
    mid_autumn = ["2015-09-27", "2016-09-15", "2017-10-04", "2018-09-24", "2019-09-13"]
    means = among_ordinary(40 + 200 * on(dates, mid_autumn, -3))
    assert forecast_of("daily", dates, means, 21, holidays=("CN",)).errors[0] < 0.15
    assert forecast_of("daily", dates, means, 21).errors[0] > 0.3


def test_an_event_of_the_users_own_counts_after_one_occurrence():
    dates, fairs = until("daily", "2019-07-20", 600), ["2018-05-25", "2019-07-12"]
    means = among_ordinary(60 + 240 * on(dates, fairs, 0, 2))
    fair = OwnEvent(name="Fair", dates=fairs, days=3)
    assert forecast_of("daily", dates, means, 14, events=[fair]).errors[0] < 0.15
    assert forecast_of("daily", dates, means, 14).errors[0] > 0.3


@pytest.mark.parametrize("period", [-1, -3, -49])
def test_a_bulk_order_is_set_aside_and_does_not_come_back(period):
    dates = until("weekly", "2019-09-02", 168)
    found = forecast_of("weekly", dates, among_ordinary(np.full(168, 35.0)), 8, {(0, period): 4000})
    assert found.errors[0] < 0.12
    assert found.set_aside == {(0, 160 + period)}


def test_a_peak_that_a_driver_explains_is_kept():
    dates, promoted = until("weekly", "2019-09-02", 126), np.isin(np.arange(126), [20, 55, 83, 110, 123])
    means = among_ordinary(40 + 200 * promoted, np.full(126, 80), shape=1 + 0.5 * promoted)
    flags = Feature(np.tile(promoted, (len(means) + 1, 1)).astype(np.float32))
    found = forecast_of("weekly", dates, means, 6, known={"promo": flags})
    assert found.errors[:2].max() < 0.12
    assert not found.set_aside


def test_a_price_acts_by_its_elasticity():
    price = np.random.default_rng(1).choice([2.0, 1.8, 1.4], (9, 110), p=[0.6, 0.2, 0.2]).astype(np.float32)
    dates, known = until("weekly", "2019-09-02", 110), {"price": Feature(price)}
    found = forecast_of("weekly", dates, 400 / price[1:] ** 2, 6, known=known, price="price")
    np.testing.assert_allclose(found.decomposition.responses.by_driver["price"].slopes[1, 1:], -2, atol=0.15)
    assert found.errors.mean() < 0.05


def test_steps_trends_and_a_stop_are_followed():
    dates, age = until("weekly", "2019-09-02", 150), np.arange(150) - 140
    up, down, rising = np.where(age < -4, 70, 180), np.where(age < -4, 180, 70), 900 + 6 * age
    found = forecast_of("weekly", dates, among_ordinary(up, down, rising, 60 * (age < -8)), 10)
    assert found.errors[:2].max() < 0.1
    assert found.errors[2] < 0.03
    assert found.decomposition.zeros[0, 4].all()
    assert not found.mean[3].any()


@pytest.mark.parametrize("pauses_end", [True, False])
def test_a_silent_series_comes_back_only_where_others_did(pauses_end):
    dates, rng = until("weekly", "2024-10-21", 158), np.random.default_rng(1)
    means = np.full((120, len(dates)), 40.0)
    for row, first in zip(means[1:], rng.integers(20, 130, 119), strict=True):
        row[first : first + rng.integers(5, 11) if pauses_end else None] = 0
    means[0, -14:] = 0
    result = forecast_of("weekly", dates, means, 8)
    if pauses_end:  # after six weeks, a fifth of such pauses ended at once, and all within five weeks
        assert 3 < result.mean[0, 0] < 15 and 22 < result.mean[0, -1] < 42
    else:
        assert not result.mean[0].any() and result.decomposition.zeros[0, 1].all()


def test_an_item_out_of_season_has_not_stopped():
    dates = until("weekly", "2019-08-05", 172)
    asparagus = 150 * on(dates, [f"{year}-06-01" for year in range(2016, 2020)], 0, 41)
    found = forecast_of("weekly", dates, among_ordinary(asparagus), 13)
    assert found.errors[0] < 0.2
    assert not found.decomposition.zeros.any()


def test_a_weekday_without_sales_and_a_driver_that_marks_a_closure_give_zero():
    dates = until("daily", "2019-09-01", 214)
    shut, monday = np.isin(np.arange(214), [30, 95, 160, 205]), weekday(dates) == 0
    means = among_ordinary(50 * ~monday, np.full(214, 0.3)) * ~shut
    flags = Feature(np.tile(shut, (len(means) + 1, 1)).astype(np.float32))
    found = forecast_of("daily", dates, means, 14, known={"stocktaking": flags})
    np.testing.assert_array_equal(found.decomposition.zeros[0, 1:], found.truth == 0)
    np.testing.assert_array_equal(found.mean == 0, found.truth == 0)


@pytest.mark.parametrize(
    ("frequency", "shape", "length", "horizon"),
    [
        ("monthly", [5, 5, 7, 9, 12, 16, 18, 15, 10, 7, 8, 14], 24, 12),
        ("quarterly", [4, 9, 6, 13], 12, 4),
        ("weekly", 8 + 4 * np.cos(np.arange(52) * 2 * np.pi / 52), 104, 39),
        ("hourly", np.outer(WEEK, np.clip(12 - np.abs(np.arange(24) - 14) * 2, 0, None)).ravel(), 1008, 48),
    ],
)
def test_one_short_series_of_any_frequency_gets_its_season(frequency, shape, length, horizon):
    dates = periods(frequency, "2018-01-01", length + horizon)
    assert forecast_of(frequency, dates, 40 * np.resize(shape, (1, len(dates))), horizon).errors[0] < 0.07


def test_a_slow_seller_borrows_the_weekdays_of_its_group():
    dates = until("daily", "2019-09-01", 150)
    shape = WEEK[weekday(dates)]
    found = forecast_of("daily", dates, among_ordinary(0.2 * shape, shape=shape), 7)
    np.testing.assert_allclose(found.mean[0] / found.mean[0].mean(), shape[-7:], rtol=0.1)


def test_noise_is_not_taken_for_a_season():
    found = forecast_of("monthly", periods("monthly", "2015-01-01", 48), np.full((300, 48), 0.4), 12)
    assert np.mean(found.mean.std(1) / found.mean.mean(1)) < 0.12


def test_a_listed_event_may_come_every_fortnight():
    dates = until("daily", "2019-07-20", 200)
    markets = days(dates)[3::14]
    events = [OwnEvent(name="Market", dates=markets.tolist())]
    found = forecast_of("daily", dates, among_ordinary(50 + 100 * on(dates, markets)), 14, events=events)
    assert found.errors[0] < 0.1


def test_a_listed_event_in_monthly_sales_is_no_one_off():
    dates, shows = (
        periods("monthly", "2016-01-01", 54),
        ["2016-03-01", "2017-09-01", "2018-05-01", "2020-04-01"],
    )
    events = [OwnEvent(name="Show", dates=shows)]
    found = forecast_of("monthly", dates, among_ordinary(100 + 200 * on(dates, shows)), 6, events=events)
    assert found.errors[0] < 0.15
    assert not found.set_aside


def test_chance_closes_no_slow_seller_and_one_item_closes_no_other():
    dates, labels = until("daily", "2019-09-01", 414), np.arange(414) % 80 * (np.arange(414) % 80 < 20)
    known = {"event": Feature(np.tile(labels, (301, 1)).astype(np.float32), categorical=True)}
    assert not forecast_of("daily", dates, np.ones((300, 414)), 14, known=known).decomposition.zeros.any()

    promo = np.zeros((11, 414), np.float32)
    promo[1, [100, 200]] = promo[:, 405] = 1
    known, sold_out = {"promo": Feature(promo)}, {(0, 100): 0, (0, 200): 0}
    assert forecast_of("daily", dates, np.full((10, 414), 50), 14, sold_out, known=known).mean[1:].min() > 35


def test_a_weekday_that_opens_only_in_december_opens_again():
    dates = until("daily", "2018-12-24", 1000)
    december = dates.astype("datetime64[M]").astype(int) % 12 == 11
    found = forecast_of("daily", dates, among_ordinary(100 * ((weekday(dates) != 6) | december)), 28)
    assert found.errors[0] < 0.1


def test_a_step_from_nothing_leaves_no_mark_on_a_day_of_the_month():
    dates = until("daily", "2019-04-11", 828)
    found = forecast_of("daily", dates, among_ordinary(50 * (np.arange(828) >= 757)), 28)
    np.testing.assert_allclose(found.mean[0], 50, rtol=0.2)


def test_a_first_sale_is_not_taken_for_a_rate():
    sold = np.random.default_rng(0).poisson(0.03, (3000, 40)).astype(float)
    sold = np.where(sold.cumsum(1) > 0, sold, np.nan)[sold.any(1)]
    panel = with_total("weekly", periods("weekly", "2019-01-07", 44), sold)
    assert decomposition_of(panel).structure.at(40)[1:].mean() == pytest.approx(0.03, rel=0.25)


def test_monthly_sales_follow_easter_between_march_and_april():
    dates, daily = periods("monthly", "2012-01-01", 90), periods("daily", "2012-01-01", 2738)
    month = (daily.astype("datetime64[M]") - np.datetime64("2012-01")).astype(int)
    eggs = np.bincount(month, 3 + 20 * on(daily, EASTERS, -14))
    found = forecast_of("monthly", dates[:78], among_ordinary(eggs[:78]), 6)
    assert found.errors[0] < 0.2
    assert found.errors[1:].mean() < 0.05


def test_a_launch_in_the_month_of_a_feast_is_not_taken_for_its_effect():
    usual = np.array([50, 50, 140, 12, 40, 30, 55, 35, 130, 80])
    sold = np.random.default_rng(0).poisson(usual[:, None], (10, 44)).astype(float)
    sold[:, :37] = np.nan
    sold[[0, 8], 36] = 2, 8  # two stores had it for the last days of a February
    found = decomposition_of(with_total("monthly", periods("monthly", "2011-02-01", 50), sold))
    np.testing.assert_allclose(found.structure.at(44)[1:] / usual[:, None], 1, atol=0.4)


def test_a_feast_moves_a_series_little_further_than_it_has_ever_moved():
    sold = np.array([[100, 100, 100, 100], [100, 100, 100, 500]], np.float32).T
    slopes = feasts.within_swings(np.array([-9, 9]), np.array([-0.5, 0.5]), sold, np.ones_like(sold))
    np.testing.assert_allclose(np.exp(slopes), [1, 2.5**1.5], rtol=1e-4)
