"""What a run reports is what its user then gets."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import CLUSTERS
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import backtest_origins
from shelfcast.artifacts.structure import load_pooled_panel
from shelfcast.core.config import load_dataset
from shelfcast.forecast.features.direct import build_design
from shelfcast.forecast.features.sequences import SequenceBuilder
from shelfcast.forecast.models.boosting import LightGbm
from shelfcast.store import layout
from shelfcast.store.publishing import published
from shelfcast.workflows.check import check
from shelfcast.workflows.command import run_backtest
from shelfcast.workflows.summary import describe_backtest, summarise
from tests.shop import QUICK, assert_coherent, forecast, frame, read_table, week, weekly_sales, write_dataset


def figure(file, level, metric):
    whole = pl.all_horizontal(pl.col("class", "cluster", "step").is_null())
    return read_table(file, "metrics").filter(whole, level=level, metric=metric)["value"].item()


@pytest.mark.parametrize("train_per", ["class", "cluster"])
def test_sales_after_a_window_s_origin_do_not_reach_its_forecast(tmp_path, train_per):
    sales, settings = weekly_sales(), {"drivers": {"price": "price"}, "train_per": train_per}
    settings["rules"] = {"sudden_changes": "demand"}  # or so large a jump would be set aside
    # From the second window on, a small store sells like the large ones, and changes its cluster.
    grown = pl.when(pl.col("date") >= week(34), store="s0").then(pl.col("units") * 40 + 3).otherwise("units")
    runs = [
        forecast(tmp_path / str(n), rows, gate={"override": True}, **settings)[1]
        for n, rows in enumerate([sales, sales.with_columns(units=grown)])
    ]
    before, after = (
        [load_reconciled(only_partition(run), n) for n in range(len(backtest_origins(run)))] for run in runs
    )
    assert runs[0].summary(CLUSTERS)["clusters"] != runs[1].summary(CLUSTERS)["clusters"]
    assert backtest_origins(runs[0])[1] == 34
    np.testing.assert_allclose(before[1], after[1], rtol=1e-6)
    assert not np.allclose(before[2], after[2], rtol=0.01)


def test_a_total_is_scored_against_the_sales_that_happened(tmp_path):
    """A large, steady item is out of stock. Its filled-in sales would be easy to forecast."""
    rng = np.random.default_rng(0)
    units = np.array([np.full(40, 1000.0), rng.choice([2.0, 18], 40)])
    stocked = np.array([np.arange(40) < 33, np.ones(40, bool)])
    # The rest is pure noise, on which the naive forecast may be lucky.
    settings = QUICK | {"drivers": {"in_stock": "ok"}, "gate": {"override": True}}
    file, _ = forecast(tmp_path, frame(units * stocked, ok=stocked), **settings)
    assert figure(file, "total", "wape") == pytest.approx(figure(file, "item", "wape"), rel=1e-4)
    assert figure(file, "total", "wape") > 0.5


def test_a_range_that_turns_over_has_its_launches_beside_the_total(tmp_path):
    """Four items start each week and sell 20 a week for good, beside a category that never changes."""
    age = np.arange(60) - np.r_[np.zeros(100), np.arange(240) // 4][:, None]
    units = np.where(age < 0, np.nan, np.random.default_rng(0).poisson(20, age.shape))
    rows = frame(units).with_columns(
        category=pl.when(pl.col("item") < "i0100").then(pl.lit("staples")).otherwise(pl.lit("fashion"))
    )
    settings = QUICK | {"hierarchy": {"product": ["category", "item"]}}
    file, run = forecast(tmp_path, rows, week(56), **settings)
    table = read_table(file)
    assert_coherent(table, ["category", "item"])
    total, fashion, staples, items = (
        table.filter(**one)["unlisted_mean"].to_numpy()
        for one in (
            {"level": "total"},
            {"level": "category", "category": "fashion"},
            {"level": "category", "category": "staples"},
            {"level": "item"},
        )
    )
    np.testing.assert_allclose(total, [80, 160, 240], rtol=0.15)
    np.testing.assert_allclose(fashion + staples, total)
    assert (staples < 0.02 * total).all()
    assert not items.any()
    page = run.store.read(f"{run.folder}/{layout.REPORT}").decode()
    assert f"From items not yet launched</dt><dd>{total.sum():,.0f} more" in page

    forecast(tmp_path, rows, **settings)
    record = read_table(file, "track_record").filter(level="total")
    sold, mean = np.nansum(units[:, 57:]), table.filter(level="total")["mean"].sum()
    listed = np.nansum(units[age[:, 56] >= 0, 57:])
    assert record.filter(metric="bias")["value"].item() == pytest.approx(mean / listed - 1)
    whole = record.filter(metric="bias_with_unlisted")["value"].item()
    assert whole == pytest.approx((mean + total.sum()) / sold - 1)


def test_a_range_that_is_replaced_each_year_is_expected_to_sell_as_before(tmp_path):
    age = np.arange(154) - 52 * (np.arange(30) // 10)[:, None]
    units = np.where((age < 0) | (age >= 52), np.nan, np.random.default_rng(0).poisson(20, age.shape))
    file, _ = forecast(tmp_path, frame(units), horizon=4, gate={"override": True}, **QUICK)
    np.testing.assert_allclose(
        read_table(file).filter(level="total")["unlisted_mean"], [0, 0, 200, 200], rtol=0.15
    )


def test_trees_that_know_when_items_end_are_not_held_to_the_structural_forecast(tmp_path):
    age = np.arange(90) - (np.arange(440) // 4 - 20)[:, None]
    units = np.where((age < 0) | (age >= 20), np.nan, np.random.default_rng(0).poisson(20, age.shape))
    file, _ = forecast(tmp_path, frame(units), hierarchy=QUICK["hierarchy"], horizon=6)
    last = dict(read_table(file).filter(step=6).select("item", "mean").rows())
    ended, selling = ([last[f"i{n:04}"] for n in np.flatnonzero(age[:, -1] == one)] for one in (17, 9))
    assert max(ended) < 6
    assert np.mean(selling) == pytest.approx(20, rel=0.2)


def test_a_planned_launch_is_listed_and_not_counted_twice(tmp_path):
    age = np.arange(40) - np.r_[np.zeros(40), np.arange(80) // 2][:, None]
    rows = frame(np.where(age < 0, np.nan, np.random.default_rng(0).poisson(20, age.shape)))
    (tmp_path / "new.csv").write_text(f"item,start\nfresh,{week(40)}\n")
    plain, planned = (
        read_table(forecast(tmp_path, rows, **QUICK, **more)[0]).filter(level="total")
        for more in ({}, {"assortment": {"path": "new.csv"}})
    )
    assert (planned["mean"] > plain["mean"] + 10).all()
    np.testing.assert_allclose(*(one["mean"] + one["unlisted_mean"] for one in (plain, planned)))


def test_a_model_that_fails_at_the_cutoff_leaves_the_blend_and_is_named(tmp_path, monkeypatch):
    fit = LightGbm.fit

    def failing(self, panel, cells):
        if panel.length in (34, 37, 40):
            raise ValueError("no luck")
        fit(self, panel, cells)

    monkeypatch.setattr(LightGbm, "fit", failing)
    monkeypatch.setattr("shelfcast.forecast.models.rolling.STALENESS", 0)
    settings = {"models": ["structural", "lightgbm"], "reconciliation": "bottom_up", "fallback_limit": 1}
    file, run = forecast(tmp_path / "both", weekly_sales(), **settings)
    alone, _ = forecast(tmp_path / "alone", weekly_sales(), **settings | {"models": ["structural"]})
    np.testing.assert_allclose(read_table(file)["mean"], read_table(alone)["mean"], rtol=1e-6)
    assert read_table(file, "value_added").filter(stage="lightgbm")["wrmsse"].count() == 0
    sentence = "lightgbm failed on every series (ValueError: no luck)"
    assert sentence in summarise(published(run.store, "shop"))
    assert sentence in run.store.read(f"{run.folder}/{layout.REPORT}").decode().partition("<section")[0]
    compared = run_backtest(load_dataset(file, {"backtest.cutoffs": 1}))
    assert "forecasts of lightgbm are a recent mean" in describe_backtest(compared)


def test_a_label_with_too_many_values_is_known_by_the_sales_that_share_it(tmp_path):
    """Each of 600 brands has two items, one of which has just doubled or halved."""
    change = np.tile([2.0, 0.5], 300)
    units = np.full((1200, 16), 100.0)
    units[600:, -3:] *= change[:, None]
    brands = pl.DataFrame(
        {"item": [f"i{n:04}" for n in range(1200)], "brand": [f"b{n % 600}" for n in range(1200)]}
    )
    brands.write_csv(tmp_path / "brands.csv")
    _, run = forecast(
        tmp_path, frame(units), attributes=[{"path": "brands.csv"}], gate={"override": True}, **QUICK
    )
    panel, nodes, now = load_pooled_panel(only_partition(run)), 1 + np.arange(600), np.full(600, 16)
    design = build_design(panel, nodes, now, np.zeros(600, int))
    windows = SequenceBuilder.for_panel(panel, None).build(panel, nodes, now, ("static",))
    for seen in (
        design.matrix[:, design.names.index("label:brand:mean_1")],
        windows.static["label:brand:growth"],
    ):
        assert np.corrcoef(seen, change)[0, 1] > 0.99


def test_the_dimensions_names_change_no_forecast(tmp_path):
    renamed = {"where": ["state", "store"], "what": ["category", "item"]}
    usual, other = (
        read_table(forecast(tmp_path / str(n), weekly_sales(), **settings)[0])
        for n, settings in enumerate([{}, {"hierarchy": renamed}])
    )
    assert_frame_equal(usual, other)


@pytest.mark.parametrize(
    ("hierarchy", "more", "unclear"),
    [
        ({"a": ["store"], "b": ["item"]}, {}, False),
        ({"a": ["x"], "b": ["item"]}, {}, True),
        ({"shops": ["x"], "b": ["y"]}, {}, False),
        ({"a": ["x"], "b": ["y"]}, {"clustering": {"dimension": "a"}}, False),
        ({"a": ["x"], "b": ["y"]}, {}, True),
    ],
)
def test_a_vanished_store_is_noticed_whatever_its_key_is_called(tmp_path, hierarchy, more, unclear):
    rows = weekly_sales().remove(store="s1", date=week(39)).with_columns(x="store", y="item")
    file = write_dataset(tmp_path, rows, hierarchy=hierarchy, **more)
    found = "\n".join(check(load_dataset(file)).messages["warnings"])
    assert f"'s1' on {week(39)}" in found
    assert ("Name the one that does in `clustering.dimension`" in found) == unclear


def test_without_a_plan_the_backtest_does_not_know_the_promotions_either(tmp_path):
    rng = np.random.default_rng(0)
    promo = rng.random((60, 63)) < 0.25
    units = rng.poisson(100 * (1 + 2 * promo))
    rows, settings = frame(units, promo=promo), QUICK | {"drivers": {"known": ["promo"]}}
    for name, sales, error in (
        ("planned", rows, 0.065),
        ("not", rows.filter(pl.col("date") < week(60)), 0.38),
    ):
        file, _ = forecast(tmp_path / name, sales, week(59), **settings)
        mean = read_table(file).drop_nulls("item")["mean"].to_numpy().reshape(60, 3)
        assert np.abs(mean - units[:, 60:]).sum() / units[:, 60:].sum() == pytest.approx(error, rel=0.2)
        assert figure(file, "item", "wape") == pytest.approx(error, rel=0.2)
