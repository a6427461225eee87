"""The retail rules, each with its default and its setting."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.shop import Ingestion, item_sales, week

NAN = np.nan
NESTED = {"product": ["category", "item"]}


def weeks(*numbers, units=5):
    return pl.DataFrame(
        [(week(n), item, units + n) for n in numbers for item in "ab"],
        ["date", "item", "units"],
        orient="row",
    )


def drops(folder, *tables, **settings):
    (folder / "drops").mkdir(exist_ok=True)
    for number, table in enumerate(tables):
        table.write_csv(folder / "drops" / f"{number}.csv")
    return Ingestion(folder, None, sales={"path": "drops"}, **settings)


def test_a_drop_delivered_twice_counts_once(tmp_path):
    found = drops(tmp_path, weeks(0, 1), weeks(2), weeks(2).reverse(), weeks(1, 2, 3))
    assert (found.panel.sales[0].tolist(), found.findings) == ([10, 12, 14, 16], {"redelivered": 6})


def test_a_drop_appended_twice_to_one_file_counts_once(tmp_path):
    found = Ingestion(tmp_path, weeks(0, 1, 2, 2))
    assert (found.panel.sales[0].tolist(), found.findings) == ([10, 12, 14], {"redelivered": 4})
    assert Ingestion(tmp_path, weeks(0, 1, 2, 2), rules={"overlaps": "sum"}).panel.sales[0, 2] == 28


def test_files_that_disagree_need_a_rule(tmp_path):
    tables = weeks(0, 1), weeks(1, units=100)
    assert drops(tmp_path, *tables).findings["overlap"] == 2
    assert drops(tmp_path, *tables, rules={"overlaps": "latest"}).panel.sales[0].tolist() == [10, 202]
    assert drops(tmp_path, *tables, rules={"overlaps": "sum"}).panel.sales[0].tolist() == [10, 214]


def test_files_split_by_item_or_by_time_of_day_are_no_repeats(tmp_path):
    assert drops(tmp_path, *weeks(0, 1).partition_by("item")).findings == {}
    mornings = [datetime(2023, 1, 2, 9) + timedelta(days=n) for n in range(14)]
    found = drops(
        tmp_path, item_sales(mornings), item_sales([time + timedelta(hours=6) for time in mornings])
    )
    assert (found.bottom.sales.tolist(), found.findings) == ([[14, 14]], {})


def test_equal_till_lines_are_two_sales(tmp_path):
    days = [week(0) + timedelta(days=n) for n in range(7)]
    assert Ingestion(tmp_path, item_sales([*days, days[3]])).bottom.sales.tolist() == [[8]]


def test_returns_can_be_ignored(tmp_path):
    rows = item_sales([week(0), week(0)], [5, -2])
    assert Ingestion(tmp_path, rows, rules={"returns": "ignore"}).bottom.sales.tolist() == [[5]]


def categorised(*lines):
    return pl.DataFrame(
        [(week(n), c, i, 1) for n, c, i in lines], ["date", "category", "item", "units"], orient="row"
    )


def test_an_item_that_moves_keeps_one_history_under_its_parent_at_the_cutoff(tmp_path):
    rows = categorised((0, "tea", "chai"), (1, "tea", "chai"), (2, "spice", "chai"), (3, "spice", "chai"))
    found = Ingestion(tmp_path, rows, hierarchy=NESTED)
    assert (found.series.rows(), found.bottom.sales.tolist()) == ([("spice", "chai")], [[1, 1, 1, 1]])
    assert found.findings == {"moved": 1}
    assert Ingestion(tmp_path, rows, str(week(1)), hierarchy=NESTED).series.rows() == [("tea", "chai")]
    assert Ingestion(tmp_path, rows, hierarchy=NESTED, rules={"parents": "separate"}).series.height == 2


def test_one_name_under_two_parents_at_once_is_two_series(tmp_path):
    rows = categorised(*((n, category, "other") for n in range(3) for category in ("tea", "spice")))
    found = Ingestion(tmp_path, rows, hierarchy=NESTED)
    assert (found.series.height, found.findings) == (2, {"several_parents": 1})
    assert Ingestion(tmp_path, rows, hierarchy=NESTED, rules={"parents": "latest"}).bottom.sales.tolist() == [
        [2, 2, 2]
    ]


@pytest.mark.parametrize(
    ("rules", "demand"),
    [
        ({}, [0, 4, NAN, NAN, 6]),
        ({"gaps": "zero"}, [0, 4, 0, NAN, 6]),
        ({"out_of_stock": "keep"}, [0, 4, NAN, 1, 6]),
        ({"starts_at": "first_sale"}, [NAN, 4, NAN, NAN, 6]),
    ],
)
def test_what_counts_as_demand(tmp_path, rules, demand):
    rows = item_sales([week(n) for n in (0, 1, 3, 4)], [0, 4, 1, 6], stock=["yes", "yes", "no", ""])
    assert_array_equal(
        Ingestion(tmp_path, rows, drivers={"in_stock": "stock"}, rules=rules).bottom.demand[0], demand
    )


@pytest.mark.parametrize(("rule", "filled"), [("regular", 4), ("last", 2)])
def test_a_plan_with_holes_is_completed_with_the_regular_price(tmp_path, rule, filled):
    (tmp_path / "plan.csv").write_text(f"date,item,price\n{week(5)},a,2\n")
    rows = item_sales([week(n) for n in range(5)], price=[4, 4, 4, 4, 3])
    found = Ingestion(
        tmp_path,
        rows,
        horizon=2,
        drivers={"price": "price"},
        plan={"path": "plan.csv"},
        rules={"missing_price": rule},
    )
    assert_allclose(found.bottom.known["price"].values[0, -1], filled, rtol=1e-6)
    assert found.findings == {"unplanned": 1}


def test_equal_rows_from_two_tills_are_not_a_redelivery(tmp_path):
    one, two = (
        weeks(*numbers).with_columns(till=pl.lit(till)) for till, numbers in (("1", (0, 1, 2)), ("2", (2,)))
    )
    assert Ingestion(tmp_path, pl.concat([one, two])).panel.sales[0].tolist() == [10, 12, 28]
    assert "overlap" in drops(tmp_path, one, two).findings
