"""A partitioned run against the same run in one partition."""

import json
import shutil
import signal
import subprocess
import sys
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.forecast import EVALUATION, PART_BLEND, TRAINING
from shelfcast.artifacts.folders.results import MONITOR, REPORT
from shelfcast.artifacts.forecasts import read_window
from shelfcast.artifacts.joined import pose
from shelfcast.artifacts.partitions import only_partition, partitions
from shelfcast.artifacts.sample import _FEWEST_CELLS, load_sample
from shelfcast.artifacts.series import load_hierarchy, load_segments
from shelfcast.artifacts.windows import load_forecast_share, load_renewal_rate, load_windows
from shelfcast.cli import main
from shelfcast.core.config import DriverTable, load_dataset
from shelfcast.core.hierarchy import positions
from shelfcast.core.tables import TABLES
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.stages.what_if import what_if
from shelfcast.store.overrides import save
from shelfcast.workflows import worker
from shelfcast.workflows.command import run_backtest, run_pipeline, run_revision, run_tuning
from tests.compatibility.make import review_client
from tests.shop import KEYS, assert_coherent, forecast, read_table, week, write_dataset

SMALL = {"compute": {"memory_gb": 0.0006}}
# Neither learns from other series, so each node's forecast is the same in any partition. That needs sales
# without a borderline one-off, such as a young item that doubles, since relatives help to decide on those.
LOCAL = {"models": ["tsb", "naive"], "combination": "average"}
DRIVERS = {"drivers": {"price": "price", "known": ["promo"]}}
CUTOFF = week(51)


def chain(weeks=56, seed=0, late_lift=0.5):
    """Six stores and 24 items. The first category retires early, and the last is launched late."""
    rng, rows = np.random.default_rng(seed), []
    for store in range(6):
        for item in range(24):
            category = item // 6
            first, end = (46 if category == 3 else item % 5 * 6), (14 + item if category == 0 else weeks)
            rate = rng.lognormal(1, 0.8) * (1 + store // 3)
            for period in range(min(first, end - 4), end):
                promo = int((item + period) % 7 == 0)
                keys = f"r{store // 3}", f"s{store}", f"c{category}", f"i{item:02}"
                lift = 1 + promo * (late_lift if category == 3 else 1)
                units, stocked = rng.poisson(rate * lift), rng.random() > 0.03
                rows.append((week(period), *keys, units, 2.0 - 0.5 * promo, promo, stocked))
    return pl.DataFrame(rows, ["date", *KEYS, "units", "price", "promo", "stocked"], orient="row")


SALES = chain()


def both(folder, rows=SALES, cutoff=CUTOFF, **settings):
    settings = {"classification": {"retire_after": 8}, "gate": {"override": True}} | settings
    whole, split = (
        forecast(folder / name, rows, cutoff, **settings, **more)
        for name, more in (("whole", {}), ("split", SMALL))
    )
    assert (whole[1].partitioned, split[1].partitioned) == (False, True)
    return whole, split


def in_order(table):
    return table.sort(pl.exclude(pl.Float64))


def assert_same(files, table, columns=None, **tolerance):
    one, other = (in_order(read_table(file, table)) for file in files)
    dropped = [name for name in one.select(pl.col(pl.Float64)).columns if columns and name not in columns]
    assert_frame_equal(
        one.drop(dropped), other.drop(dropped), **{"rel_tol": 1e-4, "abs_tol": 1e-4} | tolerance
    )


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return both(tmp_path_factory.mktemp("local"), reconciliation="mint_volume", **LOCAL)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    return both(
        tmp_path_factory.mktemp("learned"), chain(late_lift=1), uncertainty={"lead_times": [2]}, **DRIVERS
    )


def test_no_partition_has_all_series_and_each_node_is_in_one(local):
    (_, whole), (_, split) = local
    nodes = [load_hierarchy(part).nodes for part in partitions(split)]
    assert len(nodes) > 3
    assert max(one.height for one in nodes) < whole.summary(INGEST)["nodes"] / 2
    assert_frame_equal(in_order(pl.concat(nodes)), in_order(load_hierarchy(only_partition(whole)).nodes))


def test_classes_and_windows_are_those_of_the_whole(tmp_path):
    (_, whole), (_, split) = both(tmp_path, drivers={"in_stock": "stocked"}, **LOCAL)
    one = only_partition(whole)
    for part in partitions(split):
        nodes = load_hierarchy(part).nodes
        rows = positions(nodes, load_hierarchy(one).nodes, nodes.columns)
        np.testing.assert_array_equal(load_segments(part), load_segments(one)[rows])
        for number, (own, expected) in enumerate(zip(load_windows(part), load_windows(one), strict=True)):
            for name in ("actual", "squared_scale", "absolute_scale", "weight"):
                np.testing.assert_allclose(getattr(own, name), getattr(expected, name)[rows], rtol=1e-4)
            for load in (load_forecast_share, *[load_renewal_rate] * part.is_shared):
                np.testing.assert_allclose(load(part, number), load(one, number)[rows], rtol=1e-5)
    assert load_windows(next(partitions(split)))[0].unobserved


def test_the_same_base_forecasts_give_the_same_means_and_scores(local):
    files = [file for file, _ in local]
    assert_same(files, "forecasts", ["mean"])
    assert_same(files, "series")
    assert_same(files, "clusters")
    assert_same(files, "value_added")
    pooled = ["pinball", "wspl", "scaled_crps", "coverage", "median_ape"]
    one, other = (read_table(file, "metrics").remove(pl.col("metric").is_in(pooled)) for file in files)
    assert_frame_equal(in_order(one), in_order(other), rel_tol=1e-4, abs_tol=1e-4)
    assert one["level"].unique(maintain_order=True).equals(other["level"].unique(maintain_order=True))


@pytest.mark.parametrize(
    "method",
    ["bottom_up", "top_down_average", "top_down_totals", "top_down_forecast", "middle_out", "mint_ols",
     "mint_var", "mint_shrink", "hiforead"],
)  # fmt: skip
def test_reconciliation_is_exact(local, method):
    found = []
    for _, run in local:
        joined, _, problem = pose(run, 2, lambda part, n: read_window(part, PART_BLEND.means, n), method)
        means = reconcile(method, problem)
        frames = (
            load_hierarchy(part)
            .nodes[joined.rows[part.name]]
            .with_columns(mean=means[joined.places[part.name]].sum(1))
            for part in partitions(run)
        )
        found.append(in_order(pl.concat(frames).filter(pl.col("mean") > 1e-9)))
    assert_frame_equal(*found, rel_tol=1e-3, abs_tol=1e-3)


def test_global_models_and_lead_times_work_across_partitions(learned):
    (_, whole), (file, split) = learned
    assert_coherent(read_table(file))
    assert not split.summary(TRAINING)["fallbacks"]
    assert split.summary(EVALUATION)["wrmsse"] == pytest.approx(whole.summary(EVALUATION)["wrmsse"], rel=0.1)
    one, other = (read_table(file, "lead_times").filter(level="total") for file, _ in learned)
    assert other["mean"][0] == pytest.approx(read_table(file).filter(level="total")["mean"][:2].sum())
    assert other["p5"][0] < other["mean"][0] < other["p95"][0]
    assert (other["p95"] - other["p5"])[0] == pytest.approx((one["p95"] - one["p5"])[0], rel=0.3)
    assert not [key for key in split.store.keys(split.folder) if "scratch" in key]


def test_the_sample_is_bounded_and_stands_for_all_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr("shelfcast.artifacts.sample._FEWEST_CELLS", 5000)
    monkeypatch.setattr("shelfcast.stages.publish.publish", lambda run: None)
    _, run = forecast(tmp_path, SALES, CUTOFF, models=["lightgbm"], **SMALL, **DRIVERS)
    panel = load_sample(run).panel
    assert panel.demand.size < 1.2 * 5000 < _FEWEST_CELLS
    assert panel.represents.sum() == pytest.approx(run.summary(INGEST)["nodes"], rel=0.25)
    assert run.read(EVALUATION.value_added).filter(stage="lightgbm", level="store/item")["gain"].item() > 0


def test_the_report_and_the_pages_cover_all_partitions(local):
    facts = [json.loads(run.read_bytes(REPORT.facts)) for _, run in local]
    for name in ("errors", "bias"):
        assert [row["name"] for row in facts[1]["exceptions"][name]] == [
            row["name"] for row in facts[0]["exceptions"][name]
        ]
    assert [one["name"] for one in facts[1]["groups"]] == [one["name"] for one in facts[0]["groups"]]
    for node in (
        {},
        {"state": "r1", "store": "s4"},
        {"state": "r1", "store": "s4", "category": "c2", "item": "i15"},
    ):
        one, other = (
            review_client(file.parent)
            .get("/api/datasets/shop/node", params={"node": json.dumps(node)})
            .json()
            for file, _ in local
        )
        assert other["sales"] == one["sales"]
        assert other["mean"] == pytest.approx(one["mean"], rel=1e-3)


@pytest.mark.parametrize("later", [{}, {"compute": {"memory_gb": 0.0003}}])
def test_the_track_record_is_the_same_however_either_run_was_partitioned(local, tmp_path, later):
    moved = SALES.with_columns(category=pl.when(item="i08").then(pl.lit("c2")).otherwise("category"))
    launch = SALES.filter(pl.col("date") > CUTOFF, item="i13").with_columns(item=pl.lit("new"))
    files = []
    for (file, _), settings in zip(local, ({}, later), strict=True):
        folder = shutil.copytree(file.parent, tmp_path / file.parent.name)
        files.append(
            forecast(folder, pl.concat([moved, launch]), gate={"override": True}, **LOCAL, **settings)[0]
        )
    one, other = (read_table(file, "track_record").remove(metric="coverage") for file in files)
    assert one.filter(metric="bias_with_unlisted").height == 8
    assert_frame_equal(in_order(one), in_order(other), rel_tol=1e-3, abs_tol=2e-3)


def test_decisions_hold_across_partitions(tmp_path):
    start, after = CUTOFF + timedelta(7), CUTOFF + timedelta(14)
    tables = {
        "assortment": f"store,category,item,start,end,like_item\ns1,c1,fresh,{start},,i14\n,,i07,,{start},\n",
        "overrides": f"store,item,start,end,set,scale,author,reason\ns2,,{start},{start},500,,Planning,fair\n"
        f",i15,{after},{after},,2,Planning,advert\n",
        "stock": "store,item,lead_time\ns0,,2\n,i13,0\n",
    }
    for name in ("whole", "split"):
        (tmp_path / name).mkdir()
        for table, text in tables.items():
            (tmp_path / name / f"{table}.csv").write_text(text)
    settings = {name: {"path": f"{name}.csv"} for name in ("assortment", "overrides")}
    runs = both(
        tmp_path,
        orders={"lead_time": 1, "stock": {"path": "stock.csv"}},
        reconciliation="mint_volume",
        **settings,
        **LOCAL,
    )
    files = [file for file, _ in runs]
    found = read_table(files[1])
    assert_coherent(found)
    assert found.filter(level="store", store="s2", step=1)["mean"].item() == pytest.approx(500)
    assert found.filter(level="item", item="i07", step=2)["mean"].item() == 0
    assert found.filter(level="item", item="fresh")["mean"].min() > 0
    for table, columns in (
        ("forecasts", ["mean"]),
        ("overrides", None),
        ("adjustments", None),
        ("orders", ["lead_time_demand"]),
    ):
        assert_same(files, table, columns)

    for file, run in runs:
        page = {"node": {"state": "r1"}, "start": str(after), "end": str(after), "set": 900, "scale": None}
        page |= {"cutoff": run.cutoff, "frequency": "weekly", "author": "A", "reason": "r"}
        save(run.store, "shop", [page], lambda others: None)
        run_revision(load_dataset(file))
    assert read_table(files[1]).filter(level="state", state="r1", step=2)["mean"].item() == pytest.approx(900)
    assert_same(files, "forecasts", ["mean"])
    later = run_pipeline(load_dataset(files[1]), str(after))
    assert "A" in later.read(MONITOR.override_record)["override_author"]


@pytest.mark.parametrize(
    "settings",
    [
        {"perimeter": {"top_stores": 2}, "clustering": {"as_level": True}},
        {"levels": ["item"]},
        {"levels": ["total"], "reconciliation": "top_down_average"},
        {"hierarchy": {"location": ["state", "store"]}},
    ],
    ids=["narrowed", "no shared level", "only the total is shared", "split by store"],
)
def test_other_shapes_of_hierarchy(tmp_path, settings, monkeypatch):
    monkeypatch.setitem(SMALL, "compute", {"memory_gb": 0.00003 if "hierarchy" in settings else 0.0003})
    if "perimeter" in settings or settings.get("levels") == ["item"]:  # an earlier forecast, to be scored
        both(tmp_path, cutoff=week(50), **{"reconciliation": "mint_volume"} | settings, **LOCAL)
    files = [file for file, _ in both(tmp_path, **{"reconciliation": "mint_volume"} | settings, **LOCAL)]
    assert_same(files, "forecasts", ["mean"])
    one, other = (read_table(file, "track_record").filter(metric="wrmsse") for file in files)
    assert_frame_equal(one, other, rel_tol=1e-3)


def test_a_what_if_moves_the_same_series_and_adds_up(learned):
    uplifts = []
    for file, _ in learned:
        (plan := file.with_name("other.csv")).write_text(f"date,item,promo,price\n{week(52)},i15,1,1.5\n")
        table = what_if(load_dataset(file), DriverTable(path=str(plan))).frame("what_if")
        assert_coherent(table)
        uplifts.append(
            [
                table.filter(step=1, **own)["uplift"].item()
                for own in ({"level": "total"}, {"level": "item", "item": "i15"})
            ]
        )
    assert uplifts[0][1] > 10
    assert uplifts[1] == pytest.approx(uplifts[0], rel=0.4)


def test_a_backtest_scores_the_same(local):
    settings = {
        "backtest.cutoffs": 1,
        "backtest.models": ["tsb"],
        "backtest.methods": ["mint_volume"],
    }
    tables = [
        run_backtest(load_dataset(file, settings)).frame("backtest").filter(metric="wrmsse")
        for file, _ in local
    ]
    assert_frame_equal(*map(in_order, tables), rel_tol=2e-3, abs_tol=1e-3)


def test_tuning_learns_from_the_sample(learned):
    settings = {"models": ["lightgbm"], "train_per": "all", "tuning.trials": 2, "tuning.windows": 1}
    _, results = run_tuning(load_dataset(learned[1][0], settings), str(CUTOFF))
    assert 0.3 < results["all · lightgbm"]["wrmsse"] < 1.2


def test_networks_forecast_and_reconcile_across_partitions(tmp_path):
    models = {"models": ["tabular", "nhits"], "train_per": "all", "model_settings": {"nhits": {"steps": 20}}}
    file, run = forecast(
        tmp_path,
        SALES,
        CUTOFF,
        reconciliation="nnd",
        levels=["total", "store"],
        gate={"override": True},
        **models,
        **SMALL,
        **DRIVERS,
    )
    assert run.partitioned
    assert not run.summary(TRAINING)["fallbacks"]
    assert_coherent(read_table(file))


def test_tasks_share_a_batch_beyond_what_airflow_maps():
    batches = worker._batches({f"{n:04}": n % 3 == 0 for n in range(5000)})
    assert len(batches) <= 1024
    assert sorted(name for one in batches for name in one["names"]) == [f"{n:04}" for n in range(5000)]
    assert all(int(name) % 3 == 0 for one in batches if one["neural"] for name in one["names"])


# Kills itself when it is about to store the receipt that its first argument names.
DYING = """
import os, signal, sys
from shelfcast.cli import main
from shelfcast.store.folder import FolderStore

write = FolderStore.write
def dying(store, key, content):
    if key.endswith(f"/{sys.argv[1]}/stage.json"):
        os.kill(os.getpid(), signal.SIGKILL)
    write(store, key, content)
FolderStore.write = dying
main(sys.argv[2:])
"""


def test_a_killed_command_resumes_from_its_finished_tasks(local, tmp_path, capsys):
    file = (
        shutil.copytree(local[1][0].parent, tmp_path / "again", ignore=shutil.ignore_patterns("*-store"))
        / "dataset.yaml"
    )
    command, store = ["run", str(file), "--cutoff", str(CUTOFF)], file.with_name("shelfcast-store")
    finished = {}
    for folder in ("structure/001", "reconcile/window_2"):
        assert subprocess.run([sys.executable, "-c", DYING, folder, *command]).returncode == -signal.SIGKILL
        finished = {path: path.stat().st_mtime_ns for path in store.rglob("stage.json")} | finished
    assert main(command) == 0
    assert "Resuming run" in capsys.readouterr().err
    assert len(list(store.glob("shop/runs/*/*"))) == 1
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    for table in TABLES:
        assert_frame_equal(read_table(file, table), read_table(local[1][0], table), check_exact=True)


@pytest.mark.parametrize("change", ["nothing", "sales", "settings", "code", "overtaken"])
def test_only_the_same_run_is_resumed(tmp_path, monkeypatch, change):
    def interrupt(run):
        raise KeyboardInterrupt

    rows = SALES.filter(category="c1", state="r0")
    file = write_dataset(tmp_path, rows, **LOCAL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("shelfcast.stages.combine.summarise_weights", interrupt)
        run_pipeline(load_dataset(file))
    (first,) = tmp_path.glob("shelfcast-store/shop/runs/*/*")
    if change == "code":
        monkeypatch.setattr("shelfcast.engine.resuming.__version__", "0.1.0+gother")
    if change == "overtaken":  # as by a run in Airflow, which leaves the note alone
        with monkeypatch.context() as patch:
            patch.setattr("shelfcast.engine.resuming._key", lambda run: "elsewhere.json")
            run_pipeline(load_dataset(file))
    write_dataset(tmp_path, rows[1:] if change == "sales" else rows, seed=int(change == "settings"), **LOCAL)
    assert (run_pipeline(load_dataset(file)).id == first.name) == (change == "nothing")
    assert not list(tmp_path.glob("shelfcast-store/shop/unfinished/*"))
