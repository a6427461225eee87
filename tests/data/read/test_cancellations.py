"""Cancelled lines are no demand."""

import io
from datetime import datetime

import polars as pl
import pytest

from tests.data.read.shapes import Read
from tests.shop import week

SOLD = pl.DataFrame(
    [(week(t), one, 5 + t) for t in range(8) for one in "ab"], ["date", "item", "quantity"], orient="row"
)
LOST = SOLD.gather_every(3).with_columns(pl.col("quantity") + 20)
UNITS, WITH_LOST = SOLD["quantity"].sum(), SOLD["quantity"].sum() + LOST["quantity"].sum()


def marked(column, *parts):
    return pl.concat(
        [rows.with_columns(pl.lit(mark).alias(column)) for rows, mark in parts], how="vertical_relaxed"
    )


def read(rows, sales="", keys=("item",), **rest):
    found = Read(rows if isinstance(rows, bytes) else rows.write_csv(), sales, keys, "weekly", **rest)
    found.findings.pop("repeated_lines", None)
    return sum(map(sum, found.sales.values())), found


def negated(rows):
    return rows.with_columns(-pl.col("quantity"))


@pytest.mark.parametrize(
    ("column", "sold", "lost"),
    [
        ("Status", "Completed", " CANCELLED "),
        ("order_state", None, "wc-cancelled"),
        ("Financial Status", "partially_refunded", "voided"),
        ("Bestellstatus", "nicht storniert", "Storniert"),
        ("Statut", "Livrée", "Annulée"),
        ("订单状态", "已完成", "已取消"),
        ("status", "Cancellation requested", "Cancelled by Zoë Quixley"),
        ("x", "shipped", "Refunded"),
        ("is_cancelled", False, True),
        ("Storno", None, "X"),
        ("Cancelled at", "NULL", "2023-03-01 10:00"),
        ("cancelledAt", datetime(1900, 1, 1), datetime(2023, 3, 1)),
    ],
)
def test_marked_lines_are_left_out(column, sold, lost):
    marked(column, (SOLD, sold), (LOST, lost)).write_parquet(file := io.BytesIO())
    units, found = read(file.getvalue())
    assert (units, found.findings) == (UNITS, {"cancelled": LOST.height})
    assert "Quixley" not in found.said


@pytest.mark.parametrize(
    ("column", "sold", "other"),
    [
        ("return_status", "none", "Cancelled"),
        ("subscription status", "active", "cancelled"),
        ("status", "paid", "Return rejected"),
        ("free_cancellation", 0, 1),
        ("cancel_date", "2023-05-01", "2023-06-01"),
        ("item", "Soap", "Void"),
    ],
)
def test_what_only_looks_cancelled_counts(column, sold, other):
    units, found = read(marked(column, (SOLD, sold), (LOST, other)))
    assert (units, found.findings) == (WITH_LOST, {})


ROWS = marked("Status", (SOLD, "Paid"), (LOST, "Cancelled"))


def test_a_status_that_is_a_key_too():
    assert list(read(ROWS, "rename: {Status: stage}", ["stage", "item"])[1].sales) == ["Paid/a", "Paid/b"]


@pytest.mark.parametrize(
    "sales",
    [
        "count_as_sales: cancelled",
        "count_as_sales: [Status]",
        "filter: {column: status, in: [paid, cancelled]}",
    ],
)
def test_the_user_may_count_them(sales):
    units, found = read(ROWS, sales)
    assert (units, found.findings) == (WITH_LOST, {})


def test_refunds_follow_the_rule_for_returns():
    assert (
        read(marked("status", (SOLD, "paid"), (LOST, "refunded")), rules={"returns": "ignore"})[0]
        == WITH_LOST
    )


@pytest.mark.parametrize(
    ("rows", "units"),
    [
        (marked("remark", (SOLD, "Zoë Quixley"), (LOST, "void")), UNITS),
        (marked("estado", (LOST, "pendiente"), (SOLD, "cancelado")), WITH_LOST - UNITS),
    ],
)
def test_a_mark_that_is_not_certain_stops_the_run_with_its_filter(rows, units):
    _, found = read(rows)
    assert (list(found.findings), "Quixley" in found.said) == (["doubtful_status"], False)
    assert read(rows, found.said.split("`")[1])[0] == units


@pytest.mark.parametrize("sales", ["", "filter: {column: status, not_in: cancelled}"])
@pytest.mark.parametrize(("reversal", "days"), [("cancelled", 0), ("paid", 0), ("credit note", 7)])
def test_a_reversal_is_not_taken_off_twice(sales, reversal, days):
    lost, returned = LOST.head(4), negated(SOLD.head(1).with_columns(quantity=2))
    back = negated(lost).with_columns(pl.col("date").dt.offset_by(f"{days}d"))
    rows = marked("status", (SOLD, "paid"), (lost, "cancelled"), (back, reversal), (returned, "paid"))
    assert read(rows, sales)[0] == UNITS - 2


def test_a_negative_line_still_takes_back_a_sale_that_is_not_marked():
    assert read(marked("status", (SOLD, "paid"), (LOST, "paid"), (negated(LOST), "void")))[0] == UNITS


@pytest.mark.parametrize("sales", ["", "filter: {column: Cancelled at, blank: true}"])
def test_a_mark_on_an_orders_first_line_holds_for_its_other_lines(sales):
    first, order = pl.col("item") == "a", pl.int_range(pl.len()) // 2
    rows = SOLD.with_columns(
        order.alias("Name"),
        pl.when(first).then(pl.lit("paid")).alias("Financial Status"),
        pl.when(first & (order == 2)).then(pl.lit("2023-03-01")).alias("Cancelled at"),
    )
    assert read(rows, sales)[0] == UNITS - 14


@pytest.mark.parametrize(
    ("listed", "units", "check"),
    [
        ("Staff-order", UNITS, "filtered"),
        ("Staf order", UNITS, "filtered"),
        ("Staff odrer", WITH_LOST, "filter_misspelt"),
        ("Test order", WITH_LOST, "filter_unused"),
        ("Till B", WITH_LOST, "filter_unused"),
    ],
)
def test_a_misspelt_filter_is_told_from_a_value_that_does_not_occur(listed, units, check):
    rows = marked("kind", (SOLD, "Till A"), (LOST, "Staff order"))
    found_units, found = read(rows, f"filter: {{column: kind, not_in: {listed}}}")
    assert (found_units, list(found.findings)) == (units, [check])


@pytest.mark.parametrize("listed", ["Canceled", "Void"])
def test_a_filter_with_another_word_for_cancelled_lets_none_through(listed):
    assert read(ROWS, f"filter: {{column: Status, not_in: {listed}}}")[0] == UNITS


def test_a_few_orders_without_a_status_need_no_fill_down():
    rows = pl.concat([ROWS, marked("Status", (SOLD.head(1), None))], how="vertical_relaxed")
    rows = rows.select(pl.format("A-{}-x", pl.int_range(pl.len())).alias("order"), "Status", *SOLD.columns)
    assert list(read(rows, "filter: {column: Status, not_in: Cancelled}")[1].findings) == ["filtered"]
