"""The ranges hold what they say, in each kind of period and series."""

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.partitions import only_partition
from shelfcast.forecast.uncertainty.paths import path_blocks
from tests.shop import QUICK, forecast, frame, week

SHAPE = ITEMS, WEEKS = 300, 168
HORIZON = 6


def outlook(folder, units, **drivers):
    settings = QUICK | {"horizon": HORIZON, "drivers": {"known": list(drivers)}}
    return final_outlook(
        only_partition(forecast(folder, frame(units, **drivers), week(WEEKS - HORIZON - 1), **settings)[1])
    )


def inside(found, units, share):
    low, high = np.moveaxis(found.predictive.quantiles([(1 - share) / 2, (1 + share) / 2])[1:], 2, 0)
    return (low <= units[:, -HORIZON:]) & (units[:, -HORIZON:] <= high)


def wild_where(flags, lift=1.0):
    rng = np.random.default_rng(1)
    return rng.poisson(300 * np.where(flags, lift * rng.lognormal(-0.08, 0.4, SHAPE), 1)).astype(float)


@pytest.mark.parametrize("lift", [1, 1.6])
def test_promoted_weeks_are_wider_than_quiet_ones_also_without_a_lift(tmp_path, lift):
    promo = np.random.default_rng(0).random(SHAPE) < 0.25
    units = wild_where(promo, lift)
    held, promoted = inside(outlook(tmp_path, units, promo=promo), units, 0.9), promo[:, -HORIZON:]
    assert [held[promoted].mean(), held[~promoted].mean()] == pytest.approx([0.9, 0.9], abs=0.06)


def test_a_week_that_was_hard_last_year_is_wider(tmp_path):
    units = wild_where(np.arange(WEEKS) % 52 == 8)
    held = inside(outlook(tmp_path, units), units, 0.9).mean(0)
    assert held[2] > 0.75
    assert np.delete(held, 2).mean() == pytest.approx(0.9, abs=0.06)


def test_later_steps_are_wider_where_the_level_wanders(tmp_path):
    rng = np.random.default_rng(0)
    units = rng.poisson(3000 * np.exp(rng.normal(0, 0.04, SHAPE).cumsum(1))).astype(float)
    held = inside(outlook(tmp_path, units), units, 0.8).mean(0)
    assert [held[:2].mean(), held[-2:].mean()] == pytest.approx([0.8, 0.8], abs=0.07)


@pytest.mark.parametrize("tail", [3, 100])
def test_the_middle_and_the_tails_both_hold_and_the_paths_agree(tmp_path, tail):
    units = np.maximum(1000 + 50 * np.random.default_rng(0).standard_t(tail, SHAPE), 0).round()
    found = outlook(tmp_path, units)
    for share, within in ((0.5, 0.04), (0.8, 0.03), (0.98, 0.016)):
        assert inside(found, units, share).mean() == pytest.approx(share, abs=within)
    samples = np.vstack([block for _, block in path_blocks(found.predictive, found.hierarchy.bottom, 100, 0)])
    np.testing.assert_array_equal(
        np.sort(samples)[..., [0, 94]], found.predictive.quantiles([0.005, 0.945])[1:]
    )


def test_young_series_get_their_own_width(tmp_path):
    """Items start every week, and swing until they have settled."""
    age = np.arange(WEEKS) - np.r_[np.zeros(100), 122 + np.arange(200) // 5][:, None]
    units = np.where(age < 0, np.nan, wild_where(age < 13))
    held, age = inside(outlook(tmp_path, units), units, 0.9), age[:, -HORIZON:]
    assert held[(age >= HORIZON) & (age < 13)].mean() > 0.75
    assert held[:100].mean() == pytest.approx(0.9, abs=0.06)


def test_errors_that_the_structural_model_has_outgrown_do_not_narrow_the_range(tmp_path):
    """In its first years it missed the season by far, and the blend did not."""
    season = np.resize([6, 6, 8, 9, 10, 11, 12, 11, 10, 12, 18, 30], 48)
    units = np.random.default_rng(0).poisson(np.arange(40, 140, 10)[:, None] * season).astype(float)
    rows = frame(units[:, :36]).with_columns(
        date=pl.date(2021 + pl.int_range(360) % 36 // 12, 1 + pl.int_range(360) % 12, 1)
    )
    settings = {"frequency": "monthly", "horizon": 12, "models": ["structural", "seasonal_naive"]}
    found = final_outlook(only_partition(forecast(tmp_path, rows, **QUICK | settings)[1]))
    low, high = np.moveaxis(found.predictive.quantiles([0.05, 0.95])[1:], 2, 0)
    assert ((low <= units[:, 36:]) & (units[:, 36:] <= high)).mean() > 0.75


def test_a_series_that_has_just_taken_off_gets_no_absurd_range(tmp_path):
    means = np.full(SHAPE, 20.0)
    means[:3, -HORIZON - 6 :] = np.r_[60, 100, 200, 400, 800, np.full(HORIZON + 1, 800)]
    found = outlook(tmp_path, np.random.default_rng(0).poisson(means).astype(float))
    assert found.predictive.quantiles([0.975])[1:4].max() < 3 * max(800, found.mean[1:4].max())
