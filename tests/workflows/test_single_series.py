"""Sales with no item or store: one node, the total, and no key columns."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import yaml
from fastapi.testclient import TestClient

from shelfcast.artifacts.folders.data import INGESTED
from shelfcast.core.config import DriverTable, load_dataset
from shelfcast.core.errors import UserError
from shelfcast.stages.what_if import what_if
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from shelfcast.workflows.check import check
from shelfcast.workflows.command import run_backtest
from shelfcast.workflows.in_process import ingest
from tests.shop import Ingestion, forecast, read_table, week, write_dataset

PROMO = (np.arange(42) % 5 == 2).astype(int)
SALES = pl.DataFrame({"date": [week(n) for n in range(42)], "units": 100 + 100 * PROMO, "promo": PROMO})
SETTINGS = {
    "hierarchy": {},
    "models": ["structural"],
    "drivers": {"known": ["promo"]},
    "plan": {"path": "plan.csv"},
    "overrides": {"path": "overrides.csv"},
    "backtest": {"windows": 2},
    "orders": {"lead_time": 1, "stock": {"path": "stock.csv"}},
    "uncertainty": {"lead_times": [2]},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Published after weeks 39 and 41. Week 42 has a promotion, and weeks 41 and 44 an override."""
    folder = tmp_path_factory.mktemp("single")
    plan = {"date": [week(n) for n in range(40, 45)], "promo": [0, 0, 1, 0, 0]}
    pl.DataFrame(plan).write_csv(folder / "plan.csv")
    (folder / "overrides.csv").write_text(
        f"start,set,author,reason\n{week(41)},130,Ann,Fair\n{week(44)},150,Ann,Fair\n"
    )
    (folder / "stock.csv").write_text("on_hand,pack_size\n50,10\n")
    for cutoff in (39, 41):
        file, _ = forecast(folder, SALES, week(cutoff), **SETTINGS)
    return file


def test_the_forecast_is_one_node_without_keys(file):
    table = read_table(file)
    assert table.columns[:5] == ["cutoff", "level", "date", "step", "mean"]
    assert table["level"].to_list() == ["total"] * 3
    np.testing.assert_allclose(table["mean"], [200, 100, 150], rtol=0.05)
    assert read_table(file, "series").select("class", "status").rows() == [("smooth", "active")]
    assert read_table(file, "lead_times")["mean"].to_list() == pytest.approx([table["mean"][:2].sum()])


def test_orders_take_off_the_stock(file):
    (order,) = read_table(file, "orders").to_dicts()
    assert order["lead_time_demand"] == pytest.approx(300, rel=0.05)
    assert order["order_quantity"] == 10 * np.ceil(order["wanted"] / 10) > 0
    assert order["on_hand"] == 50 and order["lost_before_arrival"] > 0


def test_the_second_run_scores_the_first_and_its_override(file):
    bias = read_table(file, "track_record").filter(level="total", metric="bias")
    assert bias.select("forecast_cutoff", "steps").rows() == [(week(39), 2)]
    assert bias["value"][0] == pytest.approx(0.15, abs=0.03)
    assert read_table(file, "override_record").select("override_actual", "override_error").rows() == [
        pytest.approx((100, 30))
    ]


def test_a_what_if_moves_the_total(file):
    (plan := file.parent / "other.csv").write_text(f"date,promo\n{week(43)},1\n")
    table = what_if(load_dataset(file), DriverTable(path=str(plan))).frame("what_if")
    np.testing.assert_allclose(table["uplift"], [0, 100, 0], atol=8)


def test_the_review_pages_show_it(file):
    app = create_app(Library(file.parent, lambda name: None), lambda: "ann", lambda user, name: True)
    get = lambda route, **query: TestClient(app).get(f"/api/datasets/shop/{route}", params=query)  # noqa: E731
    card = get("node").json()
    assert (card["level"], card["node"], card["splits"], card["class"]) == ("total", {}, [], "smooth")
    assert [one["cutoff"] for one in card["earlier"]] == [str(week(39))]
    assert [get("nodes", search=word).json()["count"] for word in ("tot", "tea")] == [1, 0]
    assert len(get("download", node="{}").text.splitlines()) == 4
    assert "Total forecast" in get("report").text


def test_a_backtest_compares_models(file):
    wanted = {"backtest": {"cutoffs": 2, "windows": 1, "models": ["naive"]}}
    scores = run_backtest(load_dataset(file, wanted)).frame("backtest")
    scores = scores.filter(pl.col("step").is_null(), pl.col("class").is_null(), level="total", metric="wape")
    by_model = dict(scores.select("model", "value").rows())
    assert by_model["naive"] > 0.1 > by_model["combined"]


def test_rows_of_one_date_are_summed(tmp_path):
    rows = pl.concat([SALES.with_columns(item=pl.lit(item)) for item in ("a", "b")])
    found = Ingestion(tmp_path, rows, hierarchy={})
    assert found.panel.sales.tolist() == [(2 * SALES["units"]).to_list()]
    assert "no_hierarchy" not in found.findings


def without_hierarchy(folder, rows, **settings):
    file = write_dataset(folder, rows, **settings)
    settings = yaml.safe_load(file.read_text())
    del settings["hierarchy"]
    file.write_text(yaml.safe_dump(settings))
    return load_dataset(file)


def test_a_forgotten_hierarchy_is_warned_of(tmp_path):
    rows = pl.concat([SALES.with_columns(item=pl.lit(item)) for item in ("tea", "jam")])
    (warning,) = (
        one for one in check(without_hierarchy(tmp_path, rows)).messages["warnings"] if "`hier" in one
    )
    assert "42 (they differ in 'item')" in warning
    assert "`hierarchy: {product: [item]}`" in warning


@pytest.mark.parametrize(("items", "warned"), [(["tea"], False), (["tea", "jam"], True)])
def test_lines_with_times_of_their_own_are_several_series_only_if_they_name_some(tmp_path, items, warned):
    times = [datetime(2024, 1, 1) + timedelta(hours=6 * n) for n in range(40)]
    rows = pl.DataFrame({"date": times, "units": 1, "item": items * (40 // len(items))})
    found = ingest(without_hierarchy(tmp_path, rows, frequency="daily")).read(INGESTED.findings)
    assert ("no_hierarchy" in found["check"]) == warned


@pytest.mark.parametrize(
    "setting",
    [
        {"levels": ["store"]},
        {"attributes": [{"path": "items.csv"}]},
        {"assortment": {"path": "new.csv"}},
        {"perimeter": {"top_stores": 3}},
        {"clustering": {"as_level": True}},
        {"train_per": "cluster"},
        {"tree": {"middle": "store"}},
        {"reconciliation": "nnd"},
        {"backtest": {"methods": ["hiforead"]}},
    ],
)
def test_settings_that_need_keys_are_refused(tmp_path, setting):
    with pytest.raises(UserError, match=f"one series, which has no use for `{next(iter(setting))}"):
        load_dataset(write_dataset(tmp_path, None, hierarchy={}, **setting))
