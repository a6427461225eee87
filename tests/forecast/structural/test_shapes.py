"""Shapes that no setting names: rhythms, episodes, launches and what all series do at once."""

import numpy as np
import polars as pl
import pytest

from shelfcast.core.panel import Feature
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects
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

DATES = until("daily", "2019-05-25", 1150)
USUAL = WEEK[weekday(DATES)]
DAY, MONTH = (
    part.to_numpy() for part in (pl.Series(days(DATES)).dt.day(), pl.Series(days(DATES)).dt.month())
)
NEXT_WORKDAY = np.busday_offset(days(DATES), 1, "backward").astype("datetime64[M]")
PEAKS = {
    "every tenth day": np.arange(1150) % 10 == 3,
    "every other Friday": np.arange(1150) % 14 == np.argmax(weekday(DATES) == 4),
    "the first Saturday": (weekday(DATES) == 5) & (DAY <= 7),
    "the last working day": np.is_busday(days(DATES)) & (DATES.astype("datetime64[M]") != NEXT_WORKDAY),
    "the second Sunday of May": (weekday(DATES) == 6) & (MONTH == 5) & (DAY > 7) & (DAY <= 14),
}


@pytest.mark.parametrize("name", PEAKS)
def test_a_peak_that_keeps_a_rhythm_comes_again(name):
    assert PEAKS[name][-28:].any()
    found = forecast_of("daily", DATES, among_ordinary(50 * USUAL * (1 + 7 * PEAKS[name]), shape=USUAL), 28)
    assert found.errors[0] < 0.12
    assert found.errors[1:].mean() < 0.05


def test_weekly_sales_keep_a_cycle_and_noise_has_none():
    means = np.vstack([90 * (np.arange(128) % 3 == 0), np.full((300, 128), 0.5)])
    found = forecast_of("weekly", until("weekly", "2019-09-02", 128), means, 8)
    assert found.errors[0] < 0.1
    assert (found.decomposition.factors["rhythm"][2:] == 1).all()


def test_one_peak_on_a_rare_day_of_the_month_is_no_rhythm():
    peak = days(DATES) == np.datetime64("2019-01-31")  # a 23rd working day, and a fifth Thursday
    assert "rhythm" not in forecast_of("daily", DATES, 5000 * (1 + 0.9 * peak)[None], 7).decomposition.factors


def test_a_series_that_fades_alone_does_not_move_the_common_level():
    dates, fading = until("weekly", "2019-09-02", 190), 2000 - 10.0 * np.arange(190)
    found = forecast_of("weekly", dates, among_ordinary(fading), 10)
    assert found.errors[0] < 0.08
    assert found.errors[1:].mean() < 0.03


def test_a_few_weeks_of_sales_after_a_long_pause_show_no_rhythm():
    selling = (np.arange(130) < 12) | (np.arange(130) >= 104)
    means = 30 * selling * np.random.default_rng(0).lognormal(0, 0.25, (50, 130))
    assert "rhythm" not in forecast_of("daily", DATES[:130], means, 7).decomposition.factors


def test_new_opening_days_are_followed_after_a_month():
    new, sunday = np.arange(1150) >= 1150 - 14 - 30, weekday(DATES) == 6
    shuts, opens = 100 * USUAL * ~(sunday & new), 100 * USUAL * (~sunday | new)
    found = forecast_of("daily", DATES, among_ordinary(shuts, opens, shape=USUAL), 14)
    assert found.errors[:2].max() < 0.1
    np.testing.assert_array_equal(found.decomposition.zeros[0, 1:], found.truth == 0)


@pytest.mark.parametrize("last", range(84, 91))
def test_the_last_days_before_a_long_pause_are_not_the_weekdays_of_the_time_before(last):
    means = among_ordinary(22 * USUAL[:454], shape=USUAL[:454])
    means[0, last : 447 - 21] = 0
    (found,) = forecast_of("daily", DATES[:454], means, 7).decomposition.structure.one_offs.values()
    assert not (found.period[found.node == 1] < last).any()


def test_two_holidays_on_one_weekday_are_no_new_opening_days():
    accidents = {(0, 1136 - 7): 0, (0, 1136 - 14): 0}
    assert (
        forecast_of("daily", DATES, among_ordinary(100 * USUAL, shape=USUAL), 14, accidents).errors[0] < 0.06
    )


@pytest.mark.parametrize("gap", [range(1105, 1125), range(765, 785)], ids=["just over", "a year ago"])
def test_a_stock_out_without_a_flag_is_set_aside(gap):
    accidents = {(0, day): 0 for day in gap}
    found = forecast_of("daily", DATES, among_ordinary(40 * USUAL, shape=USUAL), 21, accidents)
    assert found.errors[0] < 0.07
    assert {(0, day) for day in gap} <= found.set_aside
    assert len(found.set_aside) < len(gap) + 3


def test_a_lockdown_that_only_the_sum_of_slow_sellers_shows_does_not_come_back():
    locked = (np.arange(1150) >= 760) & (np.arange(1150) < 820)
    found = forecast_of("daily", DATES, np.outer(np.linspace(0.2, 0.6, 100), np.where(locked, 0.25, 1)), 28)
    assert found.mean.sum() == pytest.approx(found.truth.sum(), rel=0.05)
    assert np.mean([locked[period] for _, period in found.set_aside]) > 0.9
    assert len(found.set_aside) > 50 * 100


def test_the_chance_zeros_of_slow_sellers_give_them_no_factors_for_dates():
    found = forecast_of("daily", DATES, np.outer(np.linspace(0.2, 0.6, 100), np.ones(1150)), 28)
    assert found.decomposition.factors["date"][1:].std() < 0.03


def test_a_slump_that_comes_every_year_is_no_one_off():
    found = forecast_of("daily", DATES, among_ordinary(60 * np.where(MONTH == 5, 0.2, 1)), 28)
    assert found.errors[0] < 0.3
    assert not found.set_aside


def test_frequent_bulk_orders_stay_in_the_mean_and_a_mistyped_one_does_not():
    bulk = {(0, week): 200 for week in (3, 20, 41, 66, 85, 99, 127, 140)}
    means = among_ordinary(np.full(160, 20.0))
    assert forecast_of(
        "weekly", until("weekly", "2019-09-02", 160), means, 4, bulk | {(0, 110): 9000}
    ).set_aside == {(0, 110)}


def test_the_total_keeps_a_slow_end_of_the_year_that_it_has_seen_once():
    dates = until("daily", "2019-12-31", 700)
    slow = np.isin(days(dates), np.r_[days(dates)[-8:], days(dates)[-8:] - 365])
    found = forecast_of(
        "daily", dates, among_ordinary(np.where(slow, 20, 80), shape=np.where(slow, 0.25, 1)), 14
    )
    total = found.decomposition.structure.at(686)[0]
    assert np.abs(total / found.truth.sum(0) - 1).mean() < 0.05


def test_the_end_of_a_summer_that_was_seen_once_is_forecast():
    dates = until("daily", "2019-09-25", 630)
    day = (days(dates) - days(dates).astype("datetime64[Y]")).astype(int)
    summer = np.interp(day, [170, 185, 235, 250], [1, 3, 3, 1])
    assert forecast_of("daily", dates, among_ordinary(60 * summer, shape=summer), 28).errors.mean() < 0.07


def test_a_new_title_fades_as_earlier_ones_did():
    age = np.arange(128) - np.array([*range(5, 110, 5), 118])[:, None]
    means = 80 * (1 + 4 * 0.6 ** age.clip(0))
    sold = np.where(age >= 0, np.random.default_rng(0).poisson(means), np.nan)[:, :120]
    found = decomposition_of(with_total("weekly", periods("weekly", "2017-01-02", 128), sold))
    assert np.abs(found.structure.at(120)[-1] / means[-1, 120:] - 1).mean() < 0.12


def test_slow_sellers_follow_a_tide_that_they_share():
    tide = 1 + 0.2 * np.sin(np.arange(56) / 8)
    found = forecast_of(
        "weekly", periods("weekly", "2019-03-04", 56), np.outer(np.linspace(1, 9, 4000), tide), 4
    )
    naive = np.abs(found.truth.sum(0) - 5 * 4000 * tide[51]).mean()
    assert np.abs((found.mean - found.truth).sum(0)).mean() < 0.75 * naive


def test_a_small_price_cut_that_came_with_a_surge_is_not_believed_in_full():
    cut = np.isin(np.arange(400), [*range(100, 110), *range(250, 258)])
    price, means = np.full((31, 400), 4, np.float32), np.full((30, 400), 5.0)
    price[1, cut], price[1, -7:], means[0, cut] = 3.8, 2, 9.5
    found = forecast_of("daily", DATES[:400], means, 7, known={"price": Feature(price)}, price="price")
    # Its own sales alone would make it -12.5, and a half price would then sell 6,000 times as much.
    assert -8 < found.decomposition.responses.by_driver["price"].slopes[1, 1] < -1.5


def test_numbers_that_moved_only_in_one_peak_season_get_little_credit_for_it():
    rng, late = np.random.default_rng(0), np.arange(130) >= 96
    peak = np.where(np.isin(np.arange(130), [98, 99, 101]), 1.6, 1)
    known = {
        f"markdown {n}": Feature(np.tile(late * rng.gamma(1, 500, 130), (12, 1)).astype("f4"))
        for n in range(5)
    }
    means = 20 * among_ordinary(90 * peak, shape=peak)
    found = forecast_of("weekly", until("weekly", "2019-09-02", 130), means, 24, known=known).mean
    assert (found.std(1) / found.mean(1)).max() < 0.03


def test_a_season_that_ends_in_a_peak_is_right_in_the_month_after_it():
    shape = np.tile([6, 6, 8, 9, 10, 11, 12, 11, 10, 12, 18, 30.0], 4)
    result = forecast_of(
        "monthly", periods("monthly", "2021-01-01", 48), among_ordinary(100 * shape, shape=shape), 12
    )
    assert result.mean.sum(0) == pytest.approx(result.truth.sum(0), rel=0.04)


def test_a_sale_where_none_was_expected_does_not_spoil_the_other_series():
    sold, expected = np.full((2, 2, 3, 6), 10, np.float32)
    sold[:, 0], sold[:, 1, 0], expected[:, 1, 0] = 20, 5, 0
    relatives = Relatives.of(np.zeros((1, 6), int), *np.ones((2, 6), np.float32), False)
    found = effects(Evidence(sold, expected), np.ones(7, np.float32), relatives, 0.2)
    assert np.isfinite(found).all() and found[0] == pytest.approx(1, abs=0.2)


def test_a_peak_of_three_days_comes_in_the_week_that_holds_them():
    dates = until("weekly", "2026-01-05", 158)
    peak = sum(on(dates, [f"{year}-12-{day}" for year in range(2022, 2026)], -6, 0) for day in (22, 23, 24))
    before, during = forecast_of("weekly", dates, among_ordinary(20 + 25.0 * peak), 7).mean[0, 3:5]
    assert before == pytest.approx(20, rel=0.2) and during > 2 * before
