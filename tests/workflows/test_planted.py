"""What a planner sees at a glance survives training, blending and reconciling, and passes the gate."""

import json

import numpy as np
import polars as pl
import pytest
from dateutil.easter import easter

from shelfcast.artifacts.folders.results import REPORT
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_panel
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.errors import Held
from tests.forecast.structural.planted import WEEK, days, on, periods, weekday
from tests.shop import BY_ITEM, forecast, read_table
from tests.workflows.test_what_if import try_plan


def run_on(folder, frequency, dates, means, horizon, accidents=None, known=None, **settings):
    """Returns the run, and each item's rows of the forecast."""
    rng = np.random.default_rng(0)
    sold = {item: rng.poisson(mean * np.ones(len(dates))) for item, mean in means.items()}
    for (item, period), units in (accidents or {}).items():
        sold[item][period] = units
    rows = pl.concat(
        pl.DataFrame({"date": days(dates), "item": item, "units": units, **(known or {})})
        for item, units in sold.items()
    )
    settings |= {"frequency": frequency, "horizon": horizon, "hierarchy": BY_ITEM}
    file, run = forecast(folder, rows, days(dates)[-horizon - 1], **settings)
    return run, {item: read_table(file).filter(item=item) for item in means}


def error(rows, mean):
    truth = (mean * np.ones(1))[-rows.height :]
    return np.abs(rows["mean"].to_numpy() - truth).mean() / truth.mean()


WEEKS = periods("weekly", "2014-04-07", 266)  # the horizon of 8 holds Easter
AGE = np.arange(266) - 258
PLANTED = {
    "bunnies": 300 * on(WEEKS, [easter(year) for year in range(2014, 2020)], -14, -1),
    "seeds": 200 * on(WEEKS, [f"{year}-03-28" for year in range(2014, 2020)], 0, 41),
    "step": np.where(AGE < -6, 60, 170),
    "<b>bulk": 30,
    "stopped": 70 * (AGE < -9),
    "grams": 2e9 * np.random.default_rng(1).lognormal(0, 0.05, 266),
    "slow": 4,
    **{f"plain {size}": size for size in range(50, 150, 10)},
}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    return run_on(tmp_path_factory.mktemp("planted"), "weekly", WEEKS, PLANTED, 8, {("<b>bulk", 252): 6000})


@pytest.mark.parametrize("item", ["bunnies", "seeds", "step", "<b>bulk", "grams", "slow", "plain 90"])
def test_each_series_gets_its_own_pattern_whatever_its_neighbours_do(planted, item):
    assert error(planted[1][item], PLANTED[item]) < 0.18


def test_a_stopped_series_gets_zero_with_no_width(planted):
    assert not planted[1]["stopped"].select("mean", "p95").to_numpy().any()


def test_a_one_off_is_reported_and_scored_against_but_widens_no_range(planted):
    run, rows = planted
    (listed,) = json.loads(run.read_bytes(REPORT.facts))["exceptions"]["one_offs"]
    assert (listed["name"], listed["date"], listed["before"]) == ("<b>bulk", "2019-02-04", 6000)
    assert listed["after"] == pytest.approx(30, abs=6)
    assert "&lt;b&gt;bulk, 2019-02-04" in run.read_bytes(REPORT.page).decode()
    assert 6000 in load_windows(only_partition(run))[-2].actual
    assert 6000 in load_panel(only_partition(run)).demand
    assert rows["<b>bulk"]["p5"].min() > 15
    assert rows["<b>bulk"]["p95"].max() < 50


@pytest.mark.parametrize("uncertainty", ["bootstrap", "conformal"])
def test_a_closure_has_no_width_and_a_what_if_can_move_it(tmp_path, uncertainty):
    dates = periods("daily", "2019-01-07", 147)
    shut = np.isin(np.arange(147), [24, 60, 101, 142])
    usual = 60 * WEEK[weekday(dates)] * ~shut
    means = {"bread": usual * (weekday(dates) != 6), "milk": usual}
    settings = {"drivers": {"known": ["open"]}, "uncertainty": uncertainty}
    run, rows = run_on(tmp_path, "daily", dates, means, 7, known={"open": 1 - shut}, **settings)
    assert list(json.loads(run.read_bytes(REPORT.facts))["drivers"]["structural"])[:2] == [
        "weekday",
        "open",
    ]
    for item, mean in means.items():
        for column in ("mean", "p95"):
            np.testing.assert_array_equal(rows[item][column] == 0, mean[-7:] == 0)

    plan = f"date,item,open\n{days(dates)[142]},milk,1\n{days(dates)[143]},milk,0"
    moved = try_plan(tmp_path / "dataset.yaml", plan).frame("what_if").filter(item="milk")["mean"]
    assert moved[2] == pytest.approx(60 * WEEK[2], rel=0.15)
    assert moved[3] == 0


@pytest.mark.parametrize("months", [24, 36])
def test_with_a_short_history_the_gate_passes_a_right_forecast_and_holds_a_flat_one(tmp_path, months):
    dates = periods("monthly", "2016-01-01", months + 12)
    means = {"ice": 60 * np.resize([2, 2, 4, 7, 12, 18, 22, 20, 10, 5, 3, 3], len(dates))}
    assert error(run_on(tmp_path / "right", "monthly", dates, means, 12)[1]["ice"], means["ice"]) < 0.08
    with pytest.raises(Held, match="for seasonal naive"):
        run_on(tmp_path / "flat", "monthly", dates, means, 12, models=["tsb"])


def test_an_event_in_the_dataset_file_reaches_the_forecast(tmp_path):
    dates, fairs = periods("daily", "2018-03-05", 420), ["2018-06-08", "2018-11-16", "2019-04-23"]
    means = {"tickets": 50 + 250 * on(dates, fairs, 0, 1), "bread": 80}
    events = [{"name": "Fair", "dates": fairs, "days": 2}]
    rows = run_on(tmp_path, "daily", dates, means, 14, events=events)[1]
    assert max(error(rows[item], mean) for item, mean in means.items()) < 0.12
