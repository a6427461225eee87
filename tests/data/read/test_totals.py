"""Labels that sum the others are no sales, and stores and products that are only named so are."""

import numpy as np
import polars as pl
import pytest

from tests.data.read.shapes import Read
from tests.shop import week

KEYS = ["store", "category", "item"]


def shop(sizes=None, weeks=30, scale=20.0, season=0.0, seed=0):
    rng, sizes = np.random.default_rng(seed), sizes or {"Alba": 1, "Bree": 1, "Cork": 1}
    rows = [
        (week(t), store, f"c{n % 2}", f"i{n}", rng.poisson(scale * size * (n + 1) * (1 + season * np.sin(t))))
        for t in range(weeks)
        for store, size in sizes.items()
        for n in range(6)
    ]
    return pl.DataFrame(rows, ["date", *KEYS, "quantity"], orient="row").filter(pl.col("quantity") > 0)


def sums(rows, **names):
    """A unit or two off."""
    named = rows.with_columns(**{key: pl.lit(name, pl.String) for key, name in names.items()})
    summed = named.group_by("date", *KEYS, maintain_order=True).sum()
    return summed.with_columns(pl.col("quantity") + pl.int_range(pl.len()) % 3)


def read(*parts, keys=KEYS, sales=""):
    found = Read(pl.concat(parts).write_csv(), sales, keys, "weekly")
    return sum(map(sum, found.sales.values())), found


ROWS = shop()
UNITS = ROWS["quantity"].sum()


@pytest.mark.parametrize(
    "names",
    [
        {"store": "Total"},
        {"store": "ALL_STORES"},
        {"store": "Все магазины"},
        {"store": "合計"},
        {"item": "Total Sortiment"},
        {"category": "Gesamt"},
        {"category": "-", "item": "All items"},
        {"store": "Grand Total", "category": None, "item": None},
    ],
)
def test_a_total_that_is_a_little_off_is_left_out(names):
    units, found = read(ROWS, sums(ROWS, **names))
    assert (units, list(found.findings)) == (UNITS, ["total_key"])


@pytest.mark.parametrize("rows", [shop(scale=0.3), shop({"Alba": 1}), shop(season=0.5)])
def test_also_with_few_units_or_one_sibling(rows):
    assert read(rows, sums(rows, store="Total"))[0] == rows["quantity"].sum()


def test_also_late_in_a_long_file_and_in_one_period():
    rows = shop(weeks=300)
    assert read(rows, sums(rows.filter(date=week(299)), store="Total"))[0] == rows["quantity"].sum()


def test_also_in_a_column_that_is_no_key():
    assert read(ROWS, sums(ROWS, store="Total"), keys=["item"])[0] == UNITS


def test_subtotals_and_totals_of_them_go_and_a_product_stays():
    rows = ROWS.with_columns(pl.col("item").replace("i5", "Total Care"))
    totals = [{"store": "All"}, {"item": "Subtotal"}, {"store": "All", "item": "Subtotal"}]
    totals += [dict.fromkeys(KEYS, "Grand Total")]
    units, found = read(rows, *(sums(rows, **one) for one in totals))
    assert (units, list(found.findings)) == (UNITS, ["total_key"])


def test_also_with_a_column_per_date_or_per_item():
    rows = pl.concat([ROWS, sums(ROWS, store="Total")])
    assert read(rows.pivot("date", values="quantity"), sales="layout: wide")[0] == UNITS
    by_item = pl.concat([ROWS, sums(ROWS, category="", item="Total")]).drop("category")
    table = by_item.pivot("item", values="quantity")
    assert read(table, keys=["store", "item"], sales="item_columns: {key: item}")[0] == UNITS


@pytest.mark.parametrize(
    "rows",
    [
        shop({"Total": 1, "Esso": 1}, scale=2000, season=0.5),
        shop({"Total": 1, "Esso": 1, "Shell": 1}, season=0.5),
        shop({"Total": 2, "Esso": 1, "Shell": 1}, scale=2000),
        shop({"Total": 5, "Esso": 1, "Shell": 1}),
        shop({"Total": 2, "Esso": 1, "Shell": 1}, scale=0.1),
    ],
)
def test_a_filling_station_called_total_stays(rows):
    units, found = read(rows)
    assert (units, found.findings) == (rows["quantity"].sum(), {})


@pytest.mark.parametrize("name", ["Total", "All stores"])
def test_a_total_of_more_than_the_file_has_stops_the_run_with_its_filter(name):
    parts = ROWS.filter(pl.col("store") != "Cork"), sums(ROWS, store=name)
    _, found = read(*parts)
    assert list(found.findings) == ["doubtful_totals"]
    units, mended = read(*parts, sales=found.said.split("`")[1])
    assert (units, list(mended.findings)) == (parts[0]["quantity"].sum(), ["filtered"])
    assert read(*parts, sales=f"count_as_sales: {name}")[1].findings == {}


def test_subtotals_of_groups_that_no_key_names_stop_the_run():
    north = pl.col("store") != "Cork"
    totals = sums(ROWS.filter(north), store="North Total"), sums(ROWS.filter(~north), store="South Total")
    assert "not_in: [North Total, South Total]" in read(ROWS, *totals)[1].said
