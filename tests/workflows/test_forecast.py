import hashlib
import json
from datetime import datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import CLUSTERS
from shelfcast.artifacts.opening import reopen
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.structure import load_pooled_panel
from shelfcast.core.errors import UserError
from shelfcast.core.panel import CLUSTER
from shelfcast.core.tables import TABLES
from shelfcast.stages.publish import publish
from shelfcast.workflows.in_process import perform
from shelfcast.workflows.order import workflow
from tests.shop import (
    BY_ITEM,
    KEYS,
    assert_coherent,
    forecast,
    item_sales,
    read_table,
    week,
    weekly_sales,
)

CUTOFF = week(39)
SALES = pl.concat(
    [
        weekly_sales(46),
        pl.DataFrame(
            [
                (week(0), "north", "s0", "c0", "gone", 5, 2.0, 0),
                (week(20), "north", "s0", "c0", "once", 1, 2.0, 0),
                (week(39), "north", "s0", "c0", "fresh", 4, 2.0, 0),
            ],
            weekly_sales(1).schema,
            orient="row",
        ),
    ]
).with_columns(visits=pl.col("units") * 3 + 1, in_stock=pl.col("date") != week(30))
FULL = {
    "drivers": {"price": "price", "known": ["promo"], "past": ["visits"], "in_stock": "in_stock"},
    "models": {"smooth": ["seasonal_naive", "ets", "lightgbm", "nhits"]},
    "classification": {"retire_after": 26},
}
LOCAL = {"models": ["seasonal_naive", "tsb"]}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return forecast(tmp_path_factory.mktemp("full"), SALES, CUTOFF, **FULL)


def test_the_forecasts_table_keeps_the_contract(full):
    table, quantiles = read_table(full[0]), ["p5", "p25", "p50", "p75", "p95"]
    figures = "mean", *quantiles, "unlisted_mean", "revenue", "unpriced_mean"
    assert table.columns == ["cutoff", "level", *KEYS, "date", "step", *figures]
    assert table["level"].n_unique() == 9
    assert set(table.select("cutoff", "date", "step").rows()) == {
        (CUTOFF, week(39 + n), n) for n in (1, 2, 3)
    }
    assert not table.select(*KEYS, "date").is_duplicated().any()
    assert table.select("mean", *quantiles).to_numpy().min() >= 0
    assert (np.diff(table.select(quantiles).to_numpy()) >= 0).all()
    assert_coherent(table)
    assert set(table["item"]) == {None, "007", "7", "a/b", "=1+1", "once", "fresh"}


def test_the_series_and_clusters_tables_describe_what_was_done(full):
    series = read_table(full[0], "series")
    assert series.columns == ["cutoff", *KEYS, "class", "adi", "cv2", "status", "cluster", "models"]
    store = {row["item"]: row for row in series.filter(store="s0").to_dicts()}
    assert [store[item]["class"] for item in ("007", "7", "a/b")] == ["smooth", "erratic", "intermittent"]
    assert [store[item]["status"] for item in ("gone", "once", "fresh")] == ["retired", "single_sale", "new"]
    assert "lightgbm" in store["007"]["models"]
    assert store["gone"]["models"] is None
    assert read_table(full[0], "clusters")["cluster"].to_list() == [1, 1, 1, 0, 0]
    assert set(load_pooled_panel(only_partition(full[1])).static[CLUSTER].values) == {0, 1, 2}


def test_it_beats_seasonal_naive_on_planted_promotions(full):
    scores = read_table(full[0], "metrics").filter(
        pl.col("class") == "smooth", pl.col("metric").is_in(["wrmsse", "rmsse", "mase", "pinball"])
    )
    assert scores.height == 4
    assert (scores["value"] < scores["seasonal_naive"]).all()


def test_the_manifest_accounts_for_the_run(full):
    file, run = full
    folder = Path(run.store.url(run.folder))
    manifest = json.loads((folder / "manifest.json").read_text())

    def sha256(path):
        return hashlib.sha256(path.read_bytes()).hexdigest()

    stored = (
        path
        for path in folder.rglob("*.*")
        if path.is_file() and path.name not in ("stage.json", "manifest.json")
    )
    assert manifest["files"] == {path.relative_to(folder).as_posix(): sha256(path) for path in stored}
    assert manifest["inputs"] == {str(file.parent / "sales.csv"): sha256(file.parent / "sales.csv")}
    assert (manifest["format_version"], manifest["seed"], manifest["settings"]["horizon"]) == (1, 0, 3)
    assert manifest["versions"]["polars"] == pl.__version__
    assert manifest["seconds"]["train/smooth.nhits"] > 0
    assert not manifest["stages"]["train"]["fallbacks"]
    assert "train/smooth.nhits/model/weights.safetensors" in manifest["files"]


def test_sales_after_the_cutoff_change_nothing(full, tmp_path):
    later = pl.col("date") > CUTOFF
    changed = SALES.with_columns(
        units=pl.when(later).then(pl.col("units") * 37 + 5).otherwise("units"),
        visits=pl.when(later).then(9999).otherwise("visits"),
        in_stock=pl.col("in_stock") & ~later,
    )
    tail = changed.filter(later)
    added = [
        tail.filter(store="s1").with_columns(store=pl.lit("opened later")),
        tail.filter(item="7").with_columns(item=pl.lit("launched later")),
        tail.filter(store="s0", item="7").with_columns(item=pl.lit("gone")),
        tail.filter(store="s0", item="7").with_columns(item=pl.lit("once")),
        tail.with_columns(pl.col("date") + timedelta(weeks=60)),
        tail,
    ]
    file, _ = forecast(tmp_path, pl.concat([changed, *added]), CUTOFF, **FULL)
    for table in TABLES:
        assert_frame_equal(read_table(file, table), read_table(full[0], table), check_exact=True)


def test_the_last_sale_before_the_cutoff_does_count(tmp_path):
    before = read_table(forecast(tmp_path, SALES, CUTOFF, **LOCAL)[0])
    changed = SALES.with_columns(pl.col("units") + 50 * (pl.col("date") == CUTOFF))
    assert read_table(forecast(tmp_path, changed, CUTOFF, **LOCAL)[0])["mean"].sum() > before["mean"].sum()


def test_a_finished_run_is_never_rewritten(full):
    run = full[1]
    folder = Path(run.store.url(run.folder))
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
    perform(reopen(run.reference), workflow(run.dataset, "runs"))
    assert publish(reopen(run.reference))["latest"]
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()} == before


def test_failed_validation_stops_before_training_and_keeps_the_last_forecast(tmp_path):
    file, first = forecast(tmp_path, SALES, CUTOFF, **LOCAL)
    before = read_table(file)
    with pytest.raises(UserError, match="failed validation"):
        forecast(tmp_path, SALES.write_csv() + f"{week(41)},north,s0,c0,7,lots,2,0,1,true\n", **LOCAL)
    assert_frame_equal(read_table(file), before)
    stages = {key.split("/")[4] for key in first.store.keys(f"shop/runs/{week(45)}")}
    assert stages == {"ingest", "validate"}


def test_a_glob_reads_each_cutoff_once_after_a_rerun(tmp_path):
    for cutoff in (week(39), week(38), week(39)):
        file, run = forecast(tmp_path, SALES, cutoff, **LOCAL)
    glob = run.store.url("shop/tables/forecasts/*/*.parquet")
    query = "select cutoff, count(*) from read_parquet(?) where level = 'total' group by 1 order by 1"
    assert duckdb.execute(query, [glob]).fetchall() == [(week(38), 3), (week(39), 3)]
    assert read_table(file)["cutoff"][0] == week(39)


@pytest.mark.parametrize("weeks", [3, 6, 9])
def test_one_short_series_is_still_forecast(tmp_path, weeks):
    file, run = forecast(
        tmp_path, item_sales([week(n) for n in range(weeks)], 4), hierarchy=BY_ITEM, preset="fast"
    )
    np.testing.assert_allclose(read_table(file)["mean"], 4, rtol=0.01)
    assert run.summary(CLUSTERS)["skipped"] == "no dimension is known to hold the stores"
    assert read_table(file, "clusters").is_empty()


def test_too_few_stores_are_not_clustered_and_a_subset_of_levels_adds_up(tmp_path):
    file, run = forecast(tmp_path, SALES.filter(state="south"), levels=["total", "store"], **LOCAL)
    assert run.summary(CLUSTERS)["skipped"] == "it takes 4 stores with recent sales, not 2"
    assert set(read_table(file)["level"]) == {"total", "store", "store/item"}
    assert_coherent(read_table(file))


def test_hourly_forecasts_keep_their_time_of_day(tmp_path):
    hours = [datetime(2024, 3, 1) + timedelta(hours=n) for n in range(96)]
    rows = item_sales(hours, [1 + hour.hour for hour in hours])
    file, run = forecast(
        tmp_path, rows, "2024-03-04T13:00", frequency="hourly", hierarchy=BY_ITEM, models=["seasonal_naive"]
    )
    assert read_table(file).select("date", "mean").row(0) == (datetime(2024, 3, 4, 14), pytest.approx(15))
    glob = run.store.url("shop/tables/forecasts/*/*.parquet")
    assert duckdb.execute("select distinct cutoff::timestamp from read_parquet(?)", [glob]).fetchall() == [
        (hours[85],)
    ]


def test_a_weekday_that_is_always_closed_gets_no_demand(tmp_path):
    days = [week(0) + timedelta(days=n) for n in range(41) if n % 7 < 6]
    file, _ = forecast(tmp_path, item_sales(days, 10), frequency="daily", hierarchy=BY_ITEM, models=["tsb"])
    assert read_table(file).filter(level="item")["mean"].to_list() == pytest.approx([0, 10, 10])


def test_the_number_of_threads_changes_no_forecast(tmp_path):
    one, three = (
        read_table(forecast(tmp_path / str(n), weekly_sales(), compute={"threads": n})[0]) for n in (1, 3)
    )
    assert one.equals(three)
