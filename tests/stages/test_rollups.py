from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.core.rollups import rollups
from tests.shop import KEYS, assert_coherent, forecast, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(30)  # the last week starts on 24 July 2023
NRF = {"pattern": "4-5-4", "year_start": "2023-01-29", "year_end": "nearest"}


def coarse(folder, dates, by_end=False, **settings):
    found = rollups(load_dataset(write_dataset(folder, None, **settings)), np.array(dates, "M8[s]"), by_end)
    return found.starts.astype(str).tolist(), found.complete.tolist(), found.shares


def test_a_week_is_split_between_months_by_its_days(tmp_path):
    mondays = [date(2024, 1, 22) + timedelta(weeks=n) for n in range(6)]
    for labels, by_end in ((mondays, False), ([one + timedelta(6) for one in mondays], True)):
        starts, complete, shares = coarse(tmp_path, labels, by_end, horizon=5, rollups=["month"])
        assert (starts, complete) == (["2024-01-01", "2024-02-01", "2024-03-01"], [False, True, False])
        np.testing.assert_allclose(7 * shares.T, [[7, 3, 0, 0, 0, 0], [0, 4, 7, 7, 7, 4], [0, 0, 0, 0, 0, 3]])


def test_days_make_the_fiscal_calendars_weeks_periods_and_quarters(tmp_path):
    days = np.arange("2023-01-29", "2023-04-02", dtype="M8[D]")
    spans = ["week", "fiscal_month", "fiscal_quarter"]
    starts, complete, shares = coarse(tmp_path, days, frequency="daily", horizon=8, fiscal=NRF, rollups=spans)
    assert starts == ["2023-03-19", "2023-03-26", "2023-02-26", "2023-01-29"]
    assert (complete, shares.sum(0).tolist()) == ([True, True, True, False], [7, 7, 35, 63])


def test_months_that_are_labelled_by_their_ends_make_quarters(tmp_path):
    ends = np.arange("2023-02", "2023-09", dtype="M8[M]").astype("M8[D]") - 1
    starts, complete, shares = coarse(tmp_path, ends, True, frequency="monthly", rollups=["quarter"])
    assert (starts, complete, shares.sum(0).tolist()) == (["2023-04-01", "2023-07-01"], [True, False], [3, 1])


@pytest.mark.parametrize("memory", [2.5, 0.00012], ids=["whole", "partitioned"])
def test_rollups_add_up_over_the_hierarchy_and_over_time(tmp_path, memory):
    settings = {"horizon": 6, "rollups": ["month", "quarter"], "uncertainty": {"lead_times": [2]}}
    file, run = forecast(tmp_path, SALES, models=["tsb"], compute={"memory_gb": memory}, **settings)
    assert run.partitioned == (memory < 1)
    table, weeks = read_table(file, "rollups"), read_table(file).filter(level="total")
    months, quarters = table.filter(span="month"), table.filter(span="quarter")
    assert_coherent(months)
    summed = months.group_by(KEYS).agg(pl.sum("mean")).join(quarters, KEYS, nulls_equal=True)
    np.testing.assert_allclose(summed["mean"], summed["mean_right"])

    july, august, september = months.filter(level="total").iter_rows(named=True)
    sold = (
        SALES.filter(pl.col("date") >= week(26))["units"].sum()
        + SALES.filter(date=week(25))["units"].sum() * 2 / 7
    )
    assert (july["sold"], july["mean"]) == pytest.approx((sold, sold + weeks["mean"][0] / 7))
    assert [one["complete"] for one in (july, august, september)] == [True, True, False]
    assert (august["sold"], august["p5"] < august["mean"] < august["p95"]) == (0, True)
    # Most of July has happened, and August's errors partly cancel.
    assert july["sold"] < july["p5"] < july["p95"] < 1.05 * july["mean"]
    assert august["p95"] - august["p5"] < 31 / 7 * (weeks["p95"] - weeks["p5"]).max()


def test_a_run_without_rollups_leaves_none_of_the_run_that_it_replaces(tmp_path):
    def rows(**settings):
        forecast(tmp_path, SALES.filter(item="007"), models=["tsb"], **settings)
        return [pl.read_parquet(one).height for one in tmp_path.glob("*/shop/tables/rollups/*/*.parquet")]

    assert (rows(), min(rows(rollups=["month"])) > 0, rows()) == ([], True, [0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rollups": ["week"]}, "do not add up to a week"),
        ({"rollups": ["fiscal_month"]}, "needs the setting `fiscal`"),
        ({"rollups": ["quarter"], "frequency": "monthly", "fiscal": NRF}, "Choose from: fiscal_quarter"),
        ({"rollups": ["month"], "hierarchy": {"product": ["span"]}}, "cannot be a key"),
    ],
)
def test_a_rollup_that_cannot_be_made_is_refused(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        load_dataset(write_dataset(tmp_path, None, **settings))
