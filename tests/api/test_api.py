"""The way in from Python, against the command."""

import gc
import logging
import re
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import shelfcast
from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import Held
from shelfcast.core.tables import ALL_TABLES, KEYS, PARTS, QUANTILES
from shelfcast.store import open_store
from shelfcast.store.overrides import save
from tests import shop
from tests.shop import week, weekly_sales, write_dataset

SALES = weekly_sales().with_columns(paid=pl.col("units") * pl.col("price"))
PLAN = pl.DataFrame({"date": [week(41)], "item": ["007"], "promo": [1], "price": [1.5]})
STOCK = SALES.select("store", "item").unique().sort("store", "item").with_columns(on_hand=4)
SETTINGS = {
    "sales": shop.SETTINGS["sales"] | {"revenue": "paid"},
    "drivers": {"price": "price", "known": ["promo"]},
    "models": ["structural", "linear"],
    "orders": {"lead_time": 1},
    "cost": 1,
    "rollups": ["month"],
    "backtest": {"cutoffs": 1},
    "replay": {"periods": 3},
}
NAIVE = {"models": ["naive"], "preset": "fast", "gate": {"override": True}}


def files_in(folder):
    return {one: one.stat().st_mtime_ns for one in folder.rglob("*") if one.is_file()}


def exported(file, table):
    out = file.with_name("out.parquet")
    assert main(["export", str(file), "--table", table, "--out", str(out)]) == 0
    return pl.read_parquet(out)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected.to_pandas(), rtol=1e-6)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """A dataset of which the command has made a forecast and one of each kind of trial."""
    folder = tmp_path_factory.mktemp("command")
    STOCK.write_csv(folder / "stock.csv")
    PLAN.write_csv(folder / "other.csv")
    file = write_dataset(
        folder, SALES, **SETTINGS | {"orders": {"lead_time": 1, "stock": {"path": "stock.csv"}}}
    )
    trials = ["what-if", "--plan", str(folder / "other.csv")], ["discount"], ["backtest"], ["replay"]
    for command in (["run"], *trials):
        assert main([command[0], str(file), *command[1:]]) == 0
    return file


@pytest.fixture(scope="module")
def forecast():
    return shelfcast.run(shop.SETTINGS | SETTINGS, sales=SALES.to_pandas(), stock=STOCK)


@pytest.mark.parametrize("table", ["forecasts", "series", "metrics", "orders", "explanation", "history"])
def test_frames_give_the_commands_numbers(file, forecast, table):
    assert len(forecast.table(table))
    assert_same(forecast.table(table), exported(file, table))


def test_a_what_if_gives_the_commands_numbers(file, forecast):
    assert_same(found := forecast.what_if(PLAN), exported(file, "what_if"))
    assert found["uplift"].max() > 10
    assert_same(forecast.table("uplift"), exported(file, "uplift"))


def test_a_backtest_gives_the_commands_numbers(file):
    found = shelfcast.backtest(file, sales=SALES.lazy())
    assert_same(found.table(), exported(file, "backtest"))
    assert "structural" in repr(found) and len(found.table("ranks")) > 3


@pytest.mark.parametrize("name", ALL_TABLES)
def test_a_published_forecast_has_every_table_with_its_declared_columns(file, name):
    assert_same(found := shelfcast.open(file, cutoff=week(39)).table(name), exported(file, name))
    kinds = {KEYS: "state|store|category|item", QUANTILES: r"p\d+", PARTS: "part/.+"}
    kinds["rival/<key>"] = "rival/(category|item)"
    declared = [kinds.get(one, one) for names in ALL_TABLES[name].columns for one in names.split(", ")]
    assert [one for one in found.columns[1:] if not re.fullmatch("|".join(declared), one)] == []
    assert [one for one in declared if not any(re.fullmatch(one, column) for column in found)] == []


def test_the_history_is_the_sales_as_they_were_read():
    rows = shop.item_sales(
        [week(n) for n in (0, 1, 1, 3, 4, 5)], [1, 2, 3, 4, 0, 6], stocked=[1, 1, 1, 1, 0, 1]
    )
    rows = pl.concat(
        [rows, shop.item_sales([week(n) for n in range(2, 6)], 7, item="b", stocked=1)],
        how="vertical_relaxed",
    )
    settings = shop.SETTINGS | NAIVE | {"hierarchy": shop.BY_ITEM, "horizon": 1}
    found = shelfcast.run(settings, sales=rows, drivers={"in_stock": "stocked"}).table("history")
    assert list(found["item"]) == ["a"] * 6 + ["b"] * 4
    assert list(found["date"].dt.date) == [week(n) for n in (*range(6), *range(2, 6))]
    assert list(found["sales"]) == [1, 5, 0, 4, 0, 6, 7, 7, 7, 7]
    assert list(found.index[found["demand"].isna()]) == [4]


def test_the_store_is_only_read_and_its_overrides_apply(tmp_path):
    file = write_dataset(tmp_path, SALES, **SETTINGS | {"models": ["structural"]})
    assert main(["run", str(file)]) == 0
    saved = {"node": {"store": "s1"}, "start": str(week(40)), "end": str(week(40)), "set": 77, "scale": None}
    saved |= {"cutoff": str(week(39)), "frequency": "weekly", "author": "A", "reason": "r"}
    save(
        open_store(load_dataset(file).store),
        "shop",
        [saved | {"node": {"state": "north", "store": "s1"}}],
        lambda _: None,
    )
    before = files_in(tmp_path)
    found = shelfcast.run(file).table().query("level == 'store' and store == 's1' and step == 1")
    assert found["mean"].item() == pytest.approx(77)
    assert shelfcast.open(file).what_if(PLAN)["uplift"].max() > 10
    assert files_in(tmp_path) == before


@pytest.mark.parametrize(
    ("frequency", "next_date"),
    [("h", "2020-01-03 12:00"), ("D", "2020-03-01"), ("W", "2021-02-28"), ("MS", "2025-01-01"),
     ("ME", "2025-01-31"), ("QS", "2035-01-01")],
)  # fmt: skip
def test_a_frame_of_the_nixtla_libraries_needs_only_a_horizon(frequency, next_date):
    dates = pd.date_range("2020-01-01", periods=60, freq=frequency)
    frame = pd.DataFrame(
        {"unique_id": np.repeat([1, 2], 60), "ds": np.tile(dates, 2), "y": np.repeat([3, 5], 60)}
    )
    found = shelfcast.run({"horizon": 2} | NAIVE, sales=frame).table().query("step == 1")
    assert list(found["unique_id"].fillna("")) == ["", "1", "2"]
    assert set(found["date"]) == {pd.Timestamp(next_date)}
    assert list(found["mean"]) == pytest.approx([8, 3, 5], rel=0.06)


def test_an_index_periods_and_mixed_keys_are_read():
    months = pd.period_range("2020-01", periods=24, freq="M")
    frame = pd.DataFrame({"unique_id": [7] * 24 + ["x"] * 24, "ds": months.append(months), "y": 4.5})
    kept = (frame := frame.set_index(["unique_id", "ds"])).copy()
    found = shelfcast.run(sales=frame, horizon=1, **NAIVE)
    assert (found.cutoff, list(found.table("series")["unique_id"])) == ("2021-12-01", ["7", "x"])
    pd.testing.assert_frame_equal(frame, kept)


def test_a_plot_shows_the_nodes_sales_forecast_and_ranges(forecast):
    (axes,) = forecast.plot(store="s1", product="=1+1").axes
    lines = {one.get_label(): one.get_ydata() for one in axes.lines}
    rows = forecast.table().query("store == 's1' and item == '=1+1'")
    np.testing.assert_allclose(lines["Forecast"], rows["mean"], rtol=1e-5)
    sold = SALES.filter(store="s1", item="=1+1")["units"]
    np.testing.assert_array_equal(np.nan_to_num(lines["Sales"]), sold)
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == rows["p95"].max()
    assert axes.get_title("left") == "north · s1 · c1 · =1+1"
    assert forecast.plot().axes[0].get_title("left") == "Total"
    assert forecast.plot(item=7).axes[0].get_title("left") == "c0 · 7"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda one: one.plot(shop="s1"), "There is no key 'shop'"),
        (lambda one: one.plot(store="s11"), "No store 's11' is forecast.*'s1'"),
        (lambda one: one.plot(state="south", store="s1"), "No node"),
        (lambda one: one.table("forecast"), "Did you mean 'forecasts'"),
        (lambda one: one.table("ranks"), "comes from `shelfcast.backtest`"),
        (lambda one: one.what_if(PLAN.drop("date")), "the plan frame"),
        (lambda one: one.plot(store=["s1", "s2"]), "give one value for 'store'"),
        (lambda _: shelfcast.run(SALES), "sales=frame"),
        (lambda _: shelfcast.run(sales=pd.DataFrame({"Day": [week(0)]}), horizon=2), "no column 'date'.*Day"),
        (lambda _: shelfcast.run(sales=pd.Series([1, 2]), horizon=2), "of the type Series"),
        (lambda _: shelfcast.run(sales=SALES, date="week"), "`date` belongs inside.*sales="),
        (lambda _: shelfcast.backtest(sales=SALES, cutoffs=2), "`cutoffs` belongs inside.*backtest="),
        (lambda _: shelfcast.run(sales=SALES), "horizon: this setting is required"),
        (lambda _: shelfcast.run(shop.SETTINGS, sales=SALES, horizn=2), "horizn"),
        (
            lambda _: shelfcast.run(shop.SETTINGS, sales=SALES.drop("units")),
            "the sales frame has no column 'units'",
        ),
    ],
)
def test_a_mistake_gets_a_clear_error(forecast, call, message):
    with pytest.raises(shelfcast.UserError, match=message) as raised:
        call(forecast)
    assert tempfile.gettempdir() not in str(raised.value)


def test_an_own_class_is_blended_and_the_gate_holds_a_bad_one():
    class Constant(shelfcast.Model):
        def predict(self, history):
            return np.full((len(history.demand), history.horizon), 500)

    with pytest.raises(Held, match=r'backtest WRMSSE.*gate=\{"override": True\}'):
        shelfcast.run(shop.SETTINGS, sales=SALES, models=[Constant])
    found = shelfcast.run(shop.SETTINGS, sales=SALES, models=[Constant, "structural"]).table("value_added")
    overall = found[found["level"].isna()].set_index("stage")["wrmsse"]
    assert overall["Constant"] > 3 * overall["reconciled"]


def test_progress_is_printed_and_nothing_is_left_behind(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("shelfcast.progress"), "handlers", [])
    found = shelfcast.run(shop.SETTINGS | NAIVE, sales=SALES)
    assert "ingest: 20 series" in capsys.readouterr().out
    assert repr(found).startswith(f"Forecast of shop: 3 weekly periods after {week(39)}")
    del found
    gc.collect()
    assert list(tmp_path.iterdir()) == []


def test_importing_the_package_loads_no_library():
    code = "import shelfcast, sys; shelfcast.UserError; print({'numpy', 'polars'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
