"""The track record, drift, the gate, and taking a forecast back."""

import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.cli import main
from shelfcast.core.config.forecasting import Drift, Gate
from shelfcast.core.errors import Held
from shelfcast.forecast.evaluate import gate
from shelfcast.stages.publish import publish
from tests.shop import BY_ITEM, forecast, item_sales, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(40)


def test_each_run_scores_earlier_forecasts_as_far_as_sales_have_arrived(tmp_path):
    moved = SALES.with_columns(
        category=pl.when(pl.col("item") == "7", pl.col("date") > week(32))
        .then(pl.lit("c1"))
        .otherwise("category")
    )
    for cutoff in (30, 31, 35, 36):
        file, run = forecast(tmp_path, moved, week(cutoff), models=["tsb"])
    record = read_table(file, "track_record")
    assert record.select("forecast_cutoff", "steps").unique(maintain_order=True).rows() == [
        (week(30), 3),
        (week(31), 3),
        (week(35), 1),
    ]
    sold = SALES.filter(pl.col("date").is_between(week(32), week(34)))["units"].sum()
    told = read_table(file, cutoff=str(week(31))).filter(level="total")["mean"].sum()
    bias = record.filter(forecast_cutoff=week(31), level="total", metric="bias")["value"].item()
    assert bias == pytest.approx(told / sold - 1)
    assert not run.summary(MONITOR)["drift"]


def test_a_change_in_demand_is_reported_as_drift(tmp_path):
    sales = SALES.with_columns(pl.col("units") * (1 + 2 * (pl.col("date") > week(33))))
    for cutoff in (33, 36):
        file, run = forecast(tmp_path, sales, week(cutoff), models=["tsb"])
    accuracy, bias = run.summary(MONITOR)["drift"]
    assert accuracy.startswith("accuracy")
    assert re.fullmatch(r"bias: .* were [67]\d% too low", bias)
    assert read_table(file)["cutoff"][0] == week(36)


def test_a_shift_in_the_class_mix_is_drift():
    before = {"smooth": 80, "lumpy": 20}
    assert not gate.class_drift({"smooth": 75, "lumpy": 25}, before, Drift())
    (warning,) = gate.class_drift({"smooth": 50, "lumpy": 30, "erratic": 20}, before, Drift())
    assert "30% of the series" in warning
    assert "smooth went from 80% to 50%" in warning


@pytest.mark.parametrize(
    ("total", "recent", "year_ago", "previous", "held"),
    [
        (500, 100, 100, 100, True),
        (10, 100, 100, 100, True),
        (500, 400, 100, 100, False),
        (500, 100, 100, 450, False),
        (500, 100, 480, 100, False),
        (500, 100, 100, None, False),
        (1, 0.25, 0.25, 0.25, False),
    ],
)
def test_a_jump_must_be_against_recent_sales_the_previous_forecast_and_last_year(
    total, recent, year_ago, previous, held
):
    history = np.array(26 * [year_ago] + 26 * [recent], float)
    earlier = previous and np.array([previous, previous, np.nan])
    assert bool(gate.implausible_jump(np.full(3, total), history, 52, earlier, Gate())) == held


def test_a_moving_event_explains_a_jump_as_large_as_any_before():
    known = np.where(np.arange(60) == 5, 450.0, 100), 52, np.array([100.0]), Gate()
    assert gate.implausible_jump(np.array([500.0]), *known)
    assert not gate.implausible_jump(np.array([500.0]), *known, events=np.array([4.0]))
    assert gate.implausible_jump(np.array([5000.0]), *known, events=np.array([50.0]))


def test_a_plan_that_makes_the_total_jump_is_held_until_someone_promotes_it(tmp_path, capsys):
    promo = np.random.default_rng(0).random(60) < 0.3
    promo[50:] = 7 * [False] + 3 * [True]
    rows = item_sales([week(n) for n in range(60)], 100 + 400 * promo + np.arange(60) % 3, promo=promo * 1)
    settings = {"hierarchy": BY_ITEM, "models": ["arimax"], "drivers": {"known": ["promo"]}, "history": 40}
    file, earlier = forecast(tmp_path, rows, week(53), **settings)
    assert main(["run", str(file), "--cutoff", str(week(56))]) == 3
    message = capsys.readouterr().err
    assert re.search(r"stored but not published: it forecasts 50\d.\d units", message)
    assert read_table(file)["cutoff"][0] == week(53)
    assert len(list(tmp_path.glob("shelfcast-store/shop/tables/forecasts/*"))) == 1

    run_id, out = re.search(r"--run ([\w-]+)", message)[1], tmp_path / "held.parquet"
    assert main(["runs", str(file)]) == 0
    assert re.search(rf"{run_id}\s+held", capsys.readouterr().out)
    assert main(["export", str(file), "--run", run_id, "--out", str(out)]) == 0
    assert main(["promote", str(file), "--run", run_id]) == 0
    assert read_table(file).equals(pl.read_parquet(out))
    assert publish(replace(earlier, cutoff=str(week(56)), id=run_id))["latest"]


def test_a_forecast_worse_than_seasonal_naive_is_held_unless_overridden(tmp_path):
    days = pl.date_range(week(0), week(8), eager=True)
    rows = item_sales(days, [10 + 90 * (n % 7 == 5) + n % 2 for n in range(len(days))])
    settings = {"frequency": "daily", "horizon": 7, "hierarchy": BY_ITEM, "models": ["naive"]}
    with pytest.raises(Held, match="for seasonal naive"):
        forecast(tmp_path, rows, **settings)
    assert not (tmp_path / "shelfcast-store/shop/latest.json").exists()
    assert main(["run", str(write_dataset(tmp_path, rows, **settings)), "--override-gate"]) == 0
    gates = [json.loads(path.read_text())["gate"] for path in sorted(tmp_path.glob("**/manifest.json"))]
    assert [(one["held"], len(one["reasons"])) for one in gates] == [(True, 1), (False, 1)]


def test_a_rollback_holds_against_a_retry_until_the_next_run(tmp_path, capsys):
    file, _ = forecast(tmp_path, SALES, week(30), models=["tsb"])
    assert main(["rollback", str(file)]) == 2
    _, bad = forecast(tmp_path, SALES, week(31), models=["tsb"])
    assert main(["rollback", str(file)]) == 0
    assert not publish(bad)["latest"]
    assert read_table(file)["cutoff"][0] == week(30)
    forecast(tmp_path, SALES, week(31), models=["sba"])
    assert set(read_table(file, "series")["models"]) == {"sba"}
    assert main(["promote", str(file), "--run", bad.id]) == 0
    assert set(
        pl.read_parquet(bad.store.url(f"shop/tables/series/cutoff={week(31)}/series.parquet"))["models"]
    ) == {"tsb"}
    assert main(["promote", str(file), "--run", "../../etc"]) == 2
    assert "has no finished run" in capsys.readouterr().err


def test_a_forecast_that_was_taken_back_does_not_vouch_for_the_next(tmp_path):
    sales, settings = item_sales([week(n) for n in range(20)], 5), {"hierarchy": BY_ITEM, "models": ["naive"]}
    (file, kept), _ = (forecast(tmp_path, sales, week(n), **settings) for n in (17, 18))
    assert main(["rollback", str(file)]) == 0
    assert forecast(tmp_path, sales, **settings)[1].summary(MONITOR)["previous"] == kept.folder
