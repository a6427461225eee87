import io

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.forecast import TEMPORAL
from shelfcast.artifacts.forecasts import load_bases
from shelfcast.artifacts.partitions import only_partition
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Calendar, relative_lengths
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.results.explanation import explanation_table
from shelfcast.stages.what_if import plan_like, what_if
from shelfcast.store.publishing import published
from shelfcast.workflows.command import run_backtest
from shelfcast.workflows.summary import summarise
from tests.shop import (
    BY_ITEM,
    assert_coherent,
    forecast,
    frame,
    item_sales,
    read_table,
    week,
    weekly_sales,
    write_dataset,
)

ON = {"temporal_reconciliation": True, "horizon": 9}
# The last week's sales are a poor forecast of noisy ones, and a forecast of months is a good one.
NOISY = np.random.default_rng(0).gamma(10, 5, (30, 80)).round()
NAIVE = ON | {"models": ["naive"], "hierarchy": BY_ITEM}


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    return forecast(tmp_path_factory.mktemp("noisy"), frame(NOISY), rollups=["month"], **NAIVE)


def test_a_better_coarse_forecast_earns_weight_and_moves_the_published_one(noisy):
    file, run = noisy
    assert run.summary(TEMPORAL)["mean_weights"]["monthly"] > 0.4
    means = read_table(file).filter(level="item", step=1).sort("item")["mean"].to_numpy()
    assert np.std(means - 50) < 0.7 * np.std(NOISY[:, -1] - 50)
    scores = dict(read_table(file, "value_added").filter(level="item")["stage", "wrmsse"].rows())
    assert scores["temporal"] < 0.9 * scores["combined"]
    assert_coherent(read_table(file), ["item"])
    assert_coherent(read_table(file, "rollups"), ["item"])


def test_the_run_says_what_it_did(noisy):
    run, finished = noisy[1], published(noisy[1].store, "shop")
    said = f"over time: {run.summary(TEMPORAL)['reason']}"
    assert (said in summarise(finished), said.encode() in finished.file("report/report.html")) == (True, True)
    parts = pl.read_parquet(io.BytesIO(explanation_table(run))).filter(level="item", step=1).sort("item")
    np.testing.assert_allclose(parts["mean"] - parts["part/reconciliation"], NOISY[:, -1], rtol=1e-5)


def test_later_sales_reach_no_window(noisy, tmp_path):
    changed = NOISY * np.where(np.arange(80) >= 71, 3, 1)
    _, run = forecast(tmp_path, frame(changed), gate={"override": True}, **NAIVE)
    *before, last = (load_bases(only_partition(one)) for one in (noisy[1], run))
    np.testing.assert_array_equal(before[0][:-1], last[:-1])
    assert last[-1].sum() > 1.5 * before[0][-1].sum()


def test_a_backtest_sets_it_beside_the_blend(noisy):
    table = run_backtest(load_dataset(noisy[0], {"backtest": {"cutoffs": 1, "methods": ["auto"]}}))
    scores = whole_levels(table.frame("backtest")).filter(level="item", method="auto", metric="wrmsse")
    assert scores.filter(model="temporal")["value"].item() < scores.filter(model="combined")["value"].item()


@pytest.mark.parametrize("memory", [2.5, 0.00012], ids=["whole", "partitioned"])
def test_a_what_if_goes_through_it(tmp_path, memory):
    settings = {"drivers": {"known": ["promo"]}, "models": ["structural"], "compute": {"memory_gb": memory}}
    file, run = forecast(tmp_path, weekly_sales(60), **settings, **ON)
    assert run.partitioned == (memory < 1)
    (plan := tmp_path / "plan.csv").write_text(f"date,item,promo\n{week(61)},007,1\n")
    dataset = load_dataset(file)
    table = what_if(dataset, plan_like(dataset, str(plan))).frame("what_if")
    assert table.filter(level="total", step=2)["uplift"].item() > 50
    beside, later = table.filter(pl.col("step").is_in([1, 3])), table.filter(pl.col("step") > 3)
    np.testing.assert_allclose(beside["mean"], beside["published_mean"], rtol=0.1)  # a dip is estimated
    np.testing.assert_allclose(later["mean"], later["published_mean"], rtol=1e-5)


@pytest.mark.parametrize(
    ("frequency", "count", "horizon", "more"),
    [
        ("hourly", 24 * 30 + 5, 30, {"hierarchy": {}}),
        ("daily", 200, 28, {"holidays": ["US"]}),
        (
            "monthly",
            40,
            7,
            {"fiscal": {"pattern": "4-5-4", "year_start": "2023-01-29", "year_end": "nearest"}},
        ),
    ],
)
def test_steady_sales_stay_steady_at_every_frequency(tmp_path, frequency, count, horizon, more):
    settings = NAIVE | {"frequency": frequency, "horizon": horizon} | more
    fiscal = load_dataset(write_dataset(tmp_path, None, **settings)).fiscal
    dates = Calendar(frequency, np.datetime64("2023-01-29"), fiscal=fiscal).labels(np.arange(count + horizon))
    steady = 1000 * relative_lengths(fiscal, frequency, dates)
    file, _ = forecast(tmp_path, item_sales(dates[:count].astype("M8[ms]"), steady[:count]), **settings)
    np.testing.assert_allclose(read_table(file).filter(level="total")["mean"], steady[count:], rtol=0.01)


@pytest.mark.parametrize("weeks", [3, 12])
def test_a_history_of_few_months_is_left_as_it_is(tmp_path, weeks):
    file, _ = forecast(tmp_path, frame(NOISY[:1, :weeks]), gate={"override": True}, **NAIVE)
    np.testing.assert_allclose(read_table(file)["mean"], NOISY[0, weeks - 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 3}, "Raise `horizon` to 4"),
        ({"frequency": "hourly"}, "Raise `horizon` to 22"),
        ({"frequency": "quarterly"}, "no coarser frequency"),
    ],
)
def test_it_is_refused_without_a_coarser_period(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        load_dataset(write_dataset(tmp_path, None, **ON | settings))
