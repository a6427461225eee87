from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy
from shelfcast.artifacts.structure import load_pooled_panel
from shelfcast.core.panel import Feature
from shelfcast.core.periods import SPANS
from shelfcast.forecast.features.direct import build_design
from shelfcast.forecast.features.groups import build_groups
from shelfcast.forecast.features.holidays import holiday_features
from shelfcast.forecast.features.running import Means
from shelfcast.forecast.features.sampling import sample_origins
from shelfcast.forecast.features.seasons import dominant_periods
from shelfcast.forecast.features.sequences import SequenceBuilder
from tests.shop import CROSSED, Ingestion, forecast, make_panel, week, weekly_sales

DRIVERS = {"price": "price", "known": ["promo"]}


def pooled(folder, rows, **settings):
    found = Ingestion(folder, rows, **settings)
    groups = build_groups(found.run.dataset, found.panel, found.hierarchy, [])
    return replace(found.panel, groups=groups), found.hierarchy


def row(panel, node, origin, step=0):
    design = build_design(panel, *np.array([[node], [origin], [step]]))
    return dict(zip(design.names, design.matrix[0], strict=True)) | {"base_rate": design.base_rate[0]}


def test_running_means_keep_small_values_beside_huge_ones():
    values = np.array([[1e12, 0.25, np.nan, 0.5], [1e-9, 0, 0, -3e-9], [0, 0, 0, 0], 4 * [np.nan]], "f4")
    late, early = [0.375, -1e-9, 0, np.nan], values[:, 0]
    one_origin, two_origins = Means(values, np.arange(4)), Means(values, np.arange(8) % 4)
    np.testing.assert_allclose(one_origin.before(np.full(4, 4), 3), late, rtol=1e-6)
    np.testing.assert_allclose(one_origin.before(np.full(4, 1), 3), early, rtol=1e-6)
    np.testing.assert_allclose(two_origins.before(np.repeat([4, 1], 4), 3), [*late, *early], rtol=1e-6)


def test_no_feature_reads_sales_from_its_origin_on(tmp_path):
    sales, later = weekly_sales(70), pl.col("date") >= week(60)
    launch = sales.filter(later, item="7").with_columns(item=pl.lit("~new"), promo=pl.lit(1, pl.Int64))
    changed = pl.concat([sales.with_columns(pl.col("units") + 99 * later), launch])
    inputs = []
    for name, rows in (("first", sales), ("second", changed)):
        panel, hierarchy = pooled(tmp_path / name, rows, hierarchy=CROSSED, drivers=DRIVERS)
        nodes = hierarchy.nodes.with_row_index().filter(pl.col("item").ne_missing("~new"))["index"].to_numpy()
        nodes, origins = nodes.astype(int), np.full(len(nodes), 60)
        windows = SequenceBuilder.for_panel(panel.until(60), 8).build(
            panel, nodes, origins, ("known", "past")
        )
        design = build_design(panel, nodes, origins, np.full(len(nodes), 2))
        inputs.append([design.matrix, windows.demand, *windows.known.values(), *windows.past.values()])
    for first, second in zip(*inputs, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-4, atol=1e-5)


def structured(folder, rows, **settings):
    settings |= {"hierarchy": CROSSED, "models": ["structural"], "gate": {"override": True}}
    part = only_partition(forecast(folder, rows, **settings)[1])
    return load_pooled_panel(part), load_hierarchy(part)


def test_nor_does_one_that_rests_on_a_structural_forecast(tmp_path):
    sales, designs = weekly_sales(70), []
    for added in (0, 99):
        rows = sales.with_columns(pl.col("units") + added * (pl.col("date") >= week(61)))
        panel, _ = structured(tmp_path / str(added), rows, drivers=DRIVERS, horizon=3)
        nodes = np.arange(len(panel.start))
        designs.append(build_design(panel, nodes, np.full(len(nodes), 61), np.full(len(nodes), 2)))
    assert {"item:short_share", "long_deviation", "run_up:promo"} <= set(designs[0].names)
    kept = [n for n, name in enumerate(designs[0].names) if "cluster" not in name]  # which are the cutoff's
    np.testing.assert_allclose(*(one.matrix[:, kept] for one in designs), rtol=1e-4, atol=1e-5)


def test_a_series_share_of_its_item_and_a_promotion_s_reach(tmp_path):
    rows = [
        (week(n), store, item, units, int(n >= 38 and (store, item) == ("s", "a")))
        for n in range(44)
        for store, units in (("s", 10), ("t", 30))
        for item in "ab"
    ]
    sales = pl.DataFrame(rows, ["date", "store", "item", "units", "promo"], orient="row")
    panel, hierarchy = structured(tmp_path, sales, drivers={"known": ["promo"]}, horizon=4)
    found = row(panel, hierarchy.bottom.start, 40)
    assert found["item:long_share"] * found["base_rate"] == pytest.approx(10, rel=0.02)
    assert (found["all_stores:promo"], found["long_deviation"]) == pytest.approx((0.5, 0))
    assert found["run_up:promo"] == pytest.approx(2 / 3 - 2 / 40)  # two of three weeks, against its year


def test_the_store_group_and_the_siblings_on_promotion(tmp_path):
    rows = [
        (week(n), store, item, 10 * (1 + (n >= 16)), int(n == 20 and store == "s" and item in "ab"))
        for n in range(23)
        for store in "st"
        for item in "abcde"
    ]
    sales = pl.DataFrame(rows, ["date", "store", "item", "units", "promo"], orient="row")
    panel, hierarchy = pooled(tmp_path, sales, hierarchy=CROSSED, drivers={"known": ["promo"]})
    a, c, elsewhere = (row(panel, hierarchy.bottom.start + n, 20) for n in (0, 2, 5))
    assert [one["siblings:promo"] for one in (a, c, elsewhere)] == [0.25, 0.5, 0]
    recent = (9 * 50 + 4 * 100) / 13
    assert (a["store_group:mean_4"], a["store_group:mean_12"]) == pytest.approx(
        (100 / recent, 800 / 12 / recent)
    )
    assert (a["now:promo"], row(panel, hierarchy.bottom.start, 19)["after:promo"]) == (1, 1)
    assert row(panel, 0, 20)["now:promo"] == pytest.approx(0.2)  # the total's share of items on promotion


def test_a_new_item_inherits_its_group_s_season_through_the_group_s_forecast(tmp_path):
    old = [(week(n), "s", "old", 100 + 200 * (48 <= n % 52 <= 50)) for n in range(100)]
    new = [(week(n), "s", "young", 5) for n in range(96, 100)]
    sales = pl.DataFrame(old + new, ["date", "store", "item", "units"], orient="row")
    panel, hierarchy = pooled(tmp_path, sales, hierarchy=CROSSED)
    features = row(panel, hierarchy.nodes.height - 1, 100, step=1)
    assert np.isnan(features["yearly_change"])
    assert features["store_group:forecast"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("frequency", "easter", "liberation"),
    [("daily", "2022-04-17", "2022-04-25"), ("weekly", "2022-04-11", "2022-04-25")],
)
def test_holidays_fall_in_their_periods(frequency, easter, liberation):
    panel = make_panel(
        np.ones((1, 400 if frequency == "daily" else 60)), frequency=frequency, holidays=("IT",)
    )
    found = {
        name: dict(zip((str(d)[:10] for d in panel.dates), one.values, strict=True))
        for name, one in holiday_features(panel).items()
    }
    assert found["easter"][easter] == 0
    assert found["holidays"][liberation] == (1 if frequency == "daily" else 2)  # with 1 May
    assert found["christmas"]["2022-12-12"] == (-13 if frequency == "daily" else -1)
    assert found["holiday"]["2022-03-07"] == 0
    assert np.isnan(found["easter"]["2022-08-01"])


def test_the_periodogram_finds_a_week_and_nothing_in_noise_or_a_constant():
    rng = np.random.default_rng(0)
    weekly = 10 + 3 * np.sin(2 * np.pi * np.arange(200) / 7) + rng.normal(size=200) + np.arange(200) / 10
    periods = dominant_periods(np.vstack([weekly, np.ones(200), rng.normal(size=(100, 200))]), SPANS["daily"])
    assert periods[0, 0] == 7
    assert np.isnan(periods[1]).all()
    assert np.isfinite(periods[2:, 0]).mean() < 0.2


def test_sampling_keeps_its_budget_favours_large_series_and_never_repeats():
    panel = make_panel(np.repeat([1, 100], 20)[:, None] * np.ones(100))
    nodes, origins, steps, _ = sample_origins(panel, np.ones((40, 100), bool), 2000, 4, seed=0)
    assert len(set(zip(nodes, origins, steps, strict=True))) == len(nodes) == pytest.approx(2000, rel=0.05)
    assert (nodes >= 20).mean() == pytest.approx(10 / 11, abs=0.02)
    assert np.bincount(steps).min() > 400
    assert len(sample_origins(panel, np.ones((40, 100), bool), 10**6, 4, seed=0)[0]) == 40 * (4 * 99 - 6)


@pytest.mark.parametrize("first", [0, 1])
def test_sampling_keeps_its_budget_where_only_every_third_origin_of_a_large_panel_is_offered(first):
    panel, cells = make_panel(np.ones((12_000, 46))), np.zeros((12_000, 46), bool)
    cells[:, first:40:3] = True
    assert len(sample_origins(panel, cells, 5000, 4, seed=0)[0]) == pytest.approx(5000, rel=0.05)


def test_features_are_the_same_however_the_series_are_split(monkeypatch):
    rng = np.random.default_rng(0)
    price = Feature(rng.uniform(1, 2, (9, 134)).astype("f4"))
    panel = make_panel(rng.poisson(3, (9, 130)), known={"price": price}, price="price")
    rows = rng.integers(9, size=40), rng.integers(1, 131, size=40), rng.integers(4, size=40)
    whole = build_design(panel, *rows)
    monkeypatch.setattr(
        "shelfcast.forecast.features.direct.blocks", lambda n, _: [slice(i, i + 1) for i in range(n)]
    )
    np.testing.assert_allclose(build_design(panel, *rows).matrix, whole.matrix, rtol=1e-5)
