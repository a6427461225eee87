"""Ingestion gives the same, whether the series are split into partitions or not."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import INGEST, INGESTED, PART_NODES
from shelfcast.artifacts.opening import reopen
from shelfcast.artifacts.partitions import partitions, series_partitions
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.engine.resuming import resumable
from shelfcast.stages import ingest as stage
from shelfcast.workflows import order
from shelfcast.workflows.in_process import implementation, ingest
from tests.shop import KEYS, Ingestion, week, write_dataset

WEEKS, HORIZON = 24, 3


def shop(stores=4, items=6, periods=WEEKS, days=7, chance=0.7):
    """Sparse sales, with a driver that each level shares, and one that none does."""
    rng = np.random.default_rng(0)
    period, store, item = np.indices((periods, stores, items)).reshape(3, -1)
    names = {"state": store // 2, "store": store, "category": item // 3, "item": item}
    rows = {
        "date": [week(0) + timedelta(days=int(n) * days) for n in period],
        **{key: [f"{key[:3]}{n}" for n in numbers] for key, numbers in names.items()},
        "units": rng.poisson(4, len(item)) - (rng.random(len(item)) < 0.02) * 9,
        "revenue": rng.gamma(3, 2, len(item)).round(2),
        "price": (1 + item) * np.where((period % 7 == 5) | (period % 11 == item), 0.7, 1),
        "holiday": (period % 9 == 4) * 1,
        "heat": rng.normal(20, 5, (periods, stores)).round(1)[period, store],
        "event": np.array(["", "fair", "match"])[(period + item // 3) % 3],
        "shelf": rng.integers(1, 5, len(item)),
        "stocked": (rng.random(len(item)) > 0.1) * 1,
    }
    kept = (rng.random(len(item)) < np.where(item == 0, 0.97, chance)) & (period >= 2 * item) & (period != 13)
    return pl.DataFrame(rows).filter(kept)


def ahead(rows):
    """The horizon's rows, for the series of the last weeks."""
    return rows.filter(pl.col("date") >= week(WEEKS - HORIZON)).with_columns(
        pl.col("date") + timedelta(weeks=HORIZON)
    )


DRIVERS = {"price": "price", "known": ["holiday", "event", "shelf"], "past": ["heat"], "in_stock": "stocked"}


def drivers_in_the_sales(folder):
    rows = shop()
    plan = ahead(rows).select("date", *KEYS, "price", "holiday").filter(pl.col("date") < week(WEEKS + 2))
    pl.concat([plan, plan.head(2).with_columns(item=pl.lit("new"))]).write_csv(folder / "plan.csv")
    return rows, {"drivers": DRIVERS, "plan": {"path": "plan.csv"}, "sales": {"revenue": "revenue"}}


def split_along_the_stores(folder):
    return shop(stores=8, items=2), {"drivers": DRIVERS, "history": 16}


def no_shared_level(folder):
    rows = shop(chance=0.95).with_columns(price=pl.col("revenue") + 1)
    return rows, {"drivers": DRIVERS, "levels": ["item"]}


def one_partition_disagrees(folder):
    """The holiday differs between the first and the last items, and the heat within one item."""
    last = pl.col("item") == "ite5"
    odd = {"holiday": pl.col("holiday") * (1 + (pl.col("category") == "cat1")), "heat": pl.col("heat") + last}
    return shop().with_columns(**odd), {"drivers": {"known": ["holiday"], "past": ["heat"]}}


def driver_tables(folder):
    rows = shop()
    both = pl.concat([rows, ahead(rows)])
    # One item alone has a promotion in the horizon's second week, so the list ends there for all.
    late = (pl.col("date") == week(WEEKS + 1)) & (pl.col("item") == "ite0")
    listed = both.filter(((pl.col("shelf") == 1) & (pl.col("date") < week(WEEKS))) | late)
    tables = {
        "promos": listed.select("date", "store", "item", promo=1),
        "prices": both.select("date", "item", "price").unique(maintain_order=True),
        "changes": both.filter(item="ite4", shelf=2).select("date", "store", "item", price=9.5),
        "weather": both.select("date", "store", "heat").unique(maintain_order=True),
        "events": rows.select("date", "category", "event").unique(maintain_order=True),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv")
    paths = [{"path": f"{name}.csv"} for name in tables]
    return rows.select("date", *KEYS, "units"), {
        "drivers": {"price": "price", "known": ["promo", "heat", "event"], "tables": paths}
    }


def days_summed_into_weeks(folder):
    rows = shop(periods=7 * 12 + 3, days=1)
    days = pl.date_range(week(12), week(13), eager=True).to_frame("date")
    days.with_columns(holiday=1).write_csv(folder / "plan.csv")
    return rows, {"drivers": DRIVERS, "plan": {"path": "plan.csv"}}


def products_summed_into_items(folder):
    rows = shop(items=12).drop("category").rename({"item": "sku"})
    number = pl.int_range(11)  # the last product is not listed
    pl.select(
        sku=pl.format("ite{}", number),
        item=pl.format("i{}", number // 2),
        category=pl.format("c{}", number // 6),
        brand=pl.when(number > 1).then(pl.format("b{}", 5 - number // 4)),
        grams=100 * (number // 2),
    ).write_csv(folder / "products.csv")
    rows.select("date", "sku", "price").unique(maintain_order=True).write_csv(folder / "prices.csv")
    drivers = {"price": "price", "known": ["holiday"], "tables": [{"path": "prices.csv"}]}
    return rows.drop("price"), {"attributes": [{"path": "products.csv"}], "drivers": drivers}


def untidy_files(folder):
    """They overlap, and have repeated lines, an item that moved, and keys that are blank or alike."""
    moved = (pl.col("item") == "ite2") & (pl.col("date") > week(15))
    rows = shop().with_columns(category=pl.when(moved).then(pl.lit("cat1")).otherwise("category"))
    odd = rows.tail(3).with_columns(item=pl.Series([None, "ITE5", " ite5 "]))
    (folder / "sales").mkdir()
    rows.filter(pl.col("date") <= week(10)).write_csv(folder / "sales/a.csv")
    pl.concat([rows.filter(pl.col("date") >= week(10)), odd]).write_parquet(folder / "sales/b.parquet")
    return None, {"sales": {"path": "sales"}, "drivers": {"price": "price"}}


def repeated_lines(folder):
    rows = shop()
    return pl.concat([rows, rows[::50]]), {"rules": {"starts_at": "first_sale", "gaps": "zero"}}


CASES = [
    drivers_in_the_sales,
    split_along_the_stores,
    no_shared_level,
    one_partition_disagrees,
    driver_tables,
    days_summed_into_weeks,
    products_summed_into_items,
    untidy_files,
    repeated_lines,
]


def small(folder, settings):
    """The dataset with room for about twenty nodes in a partition."""
    drivers = settings.get("drivers", {})
    matrices = 2 + ("price" in drivers) + len(drivers.get("known", [])) + len(drivers.get("past", []))
    memory = {"memory_gb": 2 * 22 * (12 * (WEEKS + HORIZON) * matrices + 600 * HORIZON) / 1e9}
    return load_dataset(write_dataset(folder, None, "small.yaml", **settings, compute=memory))


def as_on_many_machines(dataset):
    """Each task opens the run anew, and so sees only the store."""
    reference = stage.read(dataset).reference
    for phase in order.INGEST_STAGE.phases[1:]:
        work = implementation(order.INGEST_STAGE, phase)
        for name in reversed(work.tasks(reopen(reference))) if phase.mapped else ():
            work.work(reopen(reference), [name])
        if not phase.mapped:
            work(reopen(reference))
    return reopen(reference)


def stacked(run, beside, name, shared=False):
    parts = partitions(run) if shared else series_partitions(run)
    rows = pl.concat(
        one.read(getattr(PART_NODES, beside)).hstack(one.read(getattr(PART_NODES, name))) for one in parts
    )
    return rows.sort("level", *KEYS) if beside == "nodes" else rows.sort(KEYS)


@pytest.mark.parametrize("case", CASES)
def test_partitions_change_nothing(tmp_path, monkeypatch, case):
    monkeypatch.setattr("shelfcast.data.read.files.parquet.BATCH_ROWS", 400)
    rows, settings = case(tmp_path)
    whole = ingest(load_dataset(write_dataset(tmp_path, rows, **settings)))
    split = as_on_many_machines(small(tmp_path, settings))
    assert not whole.partitioned
    assert not [key for key in whole.store.keys(whole.folder) if key.endswith(".arrays")]
    assert split.summary(INGEST)["partitions"] > 1
    assert split.summary(INGEST)["split"][0] == ("state" if case is split_along_the_stores else "category")
    assert ("shared" in split.summary(INGESTED)["partitions"]) == (case is not no_shared_level)

    expected, found = (stacked(run, "nodes", "panel", shared=True) for run in (whole, split))
    assert found.schema == expected.schema
    assert_frame_equal(found.select("level", *KEYS), expected.select("level", *KEYS))
    bottom = expected.select(pl.all_horizontal(pl.col(KEYS).is_not_null())).to_series().to_numpy()
    for column in expected.drop("level", *KEYS):
        ours, theirs = found[column.name].to_numpy(), column.to_numpy()
        assert_array_equal(ours[bottom], theirs[bottom], column.name)
        assert_allclose(ours, theirs, rtol=1e-5, err_msg=column.name)
    if whole.dataset.drivers.price:
        assert_frame_equal(stacked(split, "series", "prices"), stacked(whole, "series", "prices"))
    for file in (INGESTED.findings, INGESTED.periods, INGESTED.faults):
        assert_frame_equal(split.read(file), whole.read(file))
    for file in (INGESTED.unplanned, INGEST.series, INGEST.reading):
        one, other = (run.has(file) and run.read_bytes(file) for run in (split, whole))
        assert one == other
    for field in ("series", "nodes", "closed", "labels"):
        assert split.summary(INGESTED)[field] == whole.summary(INGESTED)[field]


def test_an_interrupted_run_is_found_before_the_sales_are_streamed(tmp_path, monkeypatch):
    (tmp_path / "overrides.csv").write_text(f"item,start,scale,author,reason\nite0,{week(WEEKS)},2,Al,fair\n")
    dataset = load_dataset(write_dataset(tmp_path, shop(), overrides={"path": "overrides.csv"}))
    first = stage.read(dataset)
    with pytest.raises(KeyboardInterrupt), resumable(first):
        raise KeyboardInterrupt
    with monkeypatch.context() as patch:
        patch.delattr(stage, "Stream")
        assert stage.read(dataset, resume=True).id == first.id
    (tmp_path / "overrides.csv").write_text("item,start,scale,author,reason\n")
    assert stage.read(dataset, resume=True).id != first.id


def test_a_refused_plan_leaves_no_spilled_rows(tmp_path):
    shop().write_csv(tmp_path / "sales.csv")
    (tmp_path / "plan.csv").write_text(f"date,item,cost\n{week(WEEKS)},ite0,2\n")
    with pytest.raises(UserError, match="none of the drivers"):
        stage.read(small(tmp_path, {"drivers": DRIVERS, "plan": {"path": "plan.csv"}}))
    assert not list(tmp_path.rglob("*.arrays"))


def test_a_receipt_number_is_refused_as_a_key(tmp_path):
    rows = shop().select("date", "units", item=pl.int_range(pl.len()))
    with pytest.raises(UserError, match=r"column 'item'.*receipt numbers"):
        Ingestion(tmp_path, rows, limits={"nodes": 10_000})
    assert Ingestion(tmp_path, rows, limits={"nodes": 100 * rows.height}).series.height == rows.height
