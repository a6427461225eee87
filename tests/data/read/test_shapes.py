"""Dates in parts, lines without a quantity, a column per item, and filters."""

import io
from datetime import date

import polars as pl
import pytest
from pydantic import ValidationError

from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.data.read.date_parts import joined, month_numbers
from tests.data.read.shapes import Read
from tests.data.read.spellings import workbook

MONTHS = "date_parts: {year: Year, month: Month}"


@pytest.mark.parametrize(
    ("spelt", "months"),
    [
        ("1E+00|01|1.0|1,00|M03|03 - March|3月|12월|Sept.", [1, 1, 1, 1, 3, 3, 3, 12, 9]),
        ("März|MAERZ|Mrz|Dez|Jänner", [3, 3, 3, 12, 1]),
        ("fevrier|Août|juil.|juin|déc", [2, 8, 7, 6, 12]),
        ("ŞUBAT|NİSAN|MAYIS|Ağu|Aralık", [2, 4, 5, 8, 12]),
        ("Januari|Mei|Agustus|Des|Nopember", [1, 5, 8, 12, 11]),
        ("Январь|февраля|май|мая|сент.", [1, 2, 5, 5, 9]),
        ("styczeń|lipiec|listopad", [1, 7, 11]),
        ("siječanj|lipanj|listopad", [1, 6, 10]),
        ("listopad", [None]),
        ("0|13|1.5|-1|Total|04 March|March Total|Jan-Feb||Tea", [None] * 10),
    ],
)
def test_months_are_read_in_many_spellings(spelt, months):
    assert month_numbers(pl.Series(spelt.split("|"))).to_list() == months


@pytest.mark.parametrize(
    ("parts", "spelt"),
    [
        ({"year": 2024.0, "month": 3.0}, "2024-03-01"),
        ({"year": "24", "month": "Feb", "day": "29th"}, "2024-02-29"),
        ({"year": "2,024", "week": "KW 5"}, "2024-W05"),
        ({"year": 99, "week": "W52"}, "1999-W52"),
        ({"year": 2024, "quarter": "Qtr2"}, "2024-Q2"),
        ({"year": 2024, "quarter": "IV"}, "2024-Q4"),
        ({"year": "FY24", "period": "P3"}, "2024-P03"),
        ({"year": "FY24", "month": "Jan"}, None),
        ({"year": 2023, "month": 2, "day": 31}, None),
        ({"year": "2023 Total", "month": 2}, None),
        ({"year": 2023, "week": 54}, None),
        ({"year": None, "quarter": 1}, None),
    ],
)
def test_parts_are_joined(parts, spelt):
    assert joined({part: pl.Series([value]) for part, value in parts.items()}).to_list() == [spelt]


def test_a_year_and_a_month_date_the_sales():
    text = "Report\nYear,Month,item,quantity\n2023,Nov,a,1\n2023,Dec,a,2\n2024,Jan,a,3\n"
    found = Read(text + "Total,,,6\n# by the till\n", MONTHS, frequency="monthly")
    assert (found.sales, found.findings) == ({"a": [1, 2, 3]}, {"skipped": 3})
    assert found.dates == ["2023-11-01", "2023-12-01", "2024-01-01"]


def test_weeks_run_over_the_end_of_a_long_year():
    book = workbook(
        {"S": [["y", "w", "item", "quantity"], [2020, 52, "a", 1], [2020, 53, "a", 2], [2021, 1, "a", 3]]}
    )
    found = Read(book, "date_parts: {year: y, week: w}", frequency="weekly")
    assert (found.sales, found.dates[1]) == ({"a": [1, 2, 3]}, "2020-12-28")


def test_parts_that_make_no_date_are_reported_by_line_and_value():
    text = (
        "Y,M,Date,item,quantity\n2023,2,27,a,1\n2023,2,28,a,2\n2023,2,31,a,3\n2023,Fbe,1,a,3\n2023,2,,a,3\n"
    )
    found = Read(text, "date_parts: {year: Y, month: M, day: Date}")
    assert (found.sales, found.findings) == ({"a": [1, 2]}, {"unreadable_date": 3})
    assert "line 4: '2023 | 2 | 31'; line 5: '2023 | Fbe | 1'; line 6" in found.said
    with pytest.raises(UserError, match=r"'item': none of the 5 values is a month \(line 2: 'a'"):
        Read(text, "date_parts: {year: Y, month: item}")
    with pytest.raises(UserError, match="no column 'Year' for `date_parts`"):
        Read(text, MONTHS)


def test_a_drivers_month_holds_for_all_its_days():
    files = {
        "sales": "date,item,quantity\n" + "".join(f"2024-{day},a,1\n" for day in ("01-31", "02-01", "02-02")),
        "promo": "Year,Month,promo\n2024,Feb,1\n",
    }
    table = {"path": "promo", "date_parts": {"year": "Year", "month": "Month"}}
    panel = Read(files, drivers={"known": ["promo"], "tables": [table]}).panel
    assert panel[next(column for column in panel.columns if "promo" in column)].to_list() == [[0, 1, 1, 1, 1]]


def till(*days, items="ab"):
    return "date,item\n" + "".join(f"2024-01-0{day},{item}\n" for day in days for item in items)


def test_each_line_is_one_unit_also_when_a_whole_day_comes_in_pairs():
    found = Read(till(1, 2, 2, 3, 4, 5), "count_lines: true")
    assert (found.sales["a"], found.findings) == ([1, 2, 1, 1, 1], {})


def test_counted_lines_in_two_files_are_still_compared():
    found = Read({"sales1": till(1, 2, 2), "sales2": till(2, 2, 3)}, "count_lines: true")
    assert (found.sales["a"], found.findings) == ([1, 2, 1], {"redelivered": 4})
    assert "overlap" in Read({"sales1": till(1, 2), "sales2": till(2, 2, 3)}, "count_lines: true").findings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("count_lines: true, quantity: quantity", "Remove it, or remove `quantity`"),
        ("count_lines: true, layout: wide", "Keep one"),
        ("item_columns: {key: item}, revenue: money", "not that of one item"),
        ("item_columns: {key: item, columns: [a], ignore: [A]}", "listed twice"),
        ("date_parts: {year: y, day: d}", "give `year` with"),
        (f"{MONTHS}, date_format: day_first", "Remove `date_format`"),
        ("filter: 'units > 0'", "not code"),
        ("filter: [{column: a}]", "say what 'a' must hold"),
        ("filter: [{column: a, inn: [b]}]", "Did you mean 'in'"),
        ("filter: [{column: a, at_least: 2024-01-01}]", "give a number"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Read("", settings)


ITEMS = "date,AX1,Total Care,Year,Day\n" + "".join(
    f"2024-01-0{n},{a},{b},2024,Mon\n"
    for n, (a, b) in enumerate([(2, 9), (3, ""), (5, 1), (0, 4), (7, 7)], 1)
)
BY_ITEM = {"AX1": [2, 3, 5, 0, 7], "Total Care": [9, 0, 1, 4, 7]}


def test_item_columns_keep_their_names():
    found = Read(ITEMS, "item_columns: {key: item, columns: [AX1, Total Care], ignore: [year]}")
    assert (found.sales, found.findings) == (BY_ITEM, {})
    assert Read(ITEMS, "item_columns: {key: item, ignore: [Year, Day]}").sales == BY_ITEM


def test_columns_that_may_or_may_not_be_items_are_pointed_out():
    assert "not read: 1 (column 'Total Care')" in (
        Read(ITEMS, "item_columns: {key: item, columns: [AX1]}").said
    )
    found = Read(ITEMS, "item_columns: {key: item, ignore: Day}")
    assert (found.sales, "column 'Year'). They are left out" in found.said) == (BY_ITEM, True)
    with pytest.raises(UserError, match="'Day' does not hold numbers"):
        Read(ITEMS, "item_columns: {key: item}")
    with pytest.raises(UserError, match="Did you mean 'AX1'"):
        Read(ITEMS, "item_columns: {key: item, columns: [AX2]}")
    with pytest.raises(UserError, match="`hierarchy` has no such key"):
        Read(ITEMS, "item_columns: {key: product, columns: [AX1]}")


@pytest.mark.parametrize("name", ["Total", "Gesamt", "Shop"])
def test_the_sum_of_the_item_columns_is_not_an_item(name):
    rows = "".join(f"2024-01-0{n},{s},{n},{n * n},{n + n * n},1\n" for n in (1, 2, 3) for s in "NS")
    text = f"date,store,a,b,{name},promo\n{rows}Total,,12,28,40,\n"
    settings = {"keys": ["store", "item"], "drivers": {"past": ["promo"]}}
    found = Read(text, "item_columns: {key: item}", **settings)
    assert (list(found.sales), found.sales["S/b"]) == (["N/a", "N/b", "S/a", "S/b"], [1, 4, 9])
    assert (found.findings["passed_over"], found.findings["skipped"]) == (1, 1)
    with pytest.raises(UserError, match="would count twice"):
        Read(text, f"item_columns: {{key: item, columns: [a, b, {name}]}}", **settings)


def test_a_later_file_may_bring_a_new_item_column():
    files = {"sales1": "date,Tea\n2024-01-01,1\n", "sales2": "date,TEA,007\n2024-01-02,2,x\n2024-01-03,3,5\n"}
    found = Read(files, "item_columns: {key: item}")
    assert found.sales == {"007": [0, 0, 5], "Tea": [1, 2, 3]}
    assert "line 2 under 007: 'x'" in found.said
    assert list(Read(files, "item_columns: {key: item}, filter: {column: item, in: tea}").sales) == ["Tea"]


ORDERS = """date,item,quantity,Status,Code,Amount
2024-01-01,a,1,Paid,1.0,"1,5"
2024-01-01,a,2, CANCELLED ,007,20
2024-01-01,a,4,,7,-3
2024-01-01,a,8,Paid late,C12,
"""


@pytest.mark.parametrize(
    ("condition", "units"),
    [
        ("Status, not_in: [cancelled]", 13),
        ("status, in: [paid, Cancelled]", 3),
        ("Status, starts_with: PAID", 9),
        ("Code, not_starts_with: [c, '00']", 5),
        ("Code, in: [1, 7]", 5),
        ("Code, in: ['007']", 2),
        ("Amount, at_least: 1.5", 3),
        ("Amount, at_least: -5, at_most: 2", 5),
        ("Status, blank: true", 4),
        ("Status, blank: false", 11),
    ],
)
def test_a_filter_keeps_the_rows_that_meet_it(condition, units):
    found = Read(ORDERS, f"filter: [{{column: {condition}}}], count_as_sales: Status")
    assert (found.sales, found.findings["filtered"]) == ({"a": [units]}, 4 - units.bit_count())


def test_a_filter_says_what_it_did_and_quotes_no_cell():
    found = Read(
        ORDERS, "filter: [{column: Status, not_in: [Cancelled, Void, '.*']}, {column: Code, at_most: 9}]"
    )
    assert "`filter`: 1 (1 by not_in: [Cancelled, Void, .*])" in found.said
    assert "no row has: 2 (not_in: 'Void'; not_in: '.*')" in found.said
    assert "not numbers: 1 (line 5)" in found.said
    with pytest.raises(UserError, match=r"removes all of the 4 rows that reach `in: \[Open\]`") as error:
        Read(ORDERS, "filter: [{column: Status, in: [Open]}]")
    assert "paid" not in str(error.value).lower()


def test_filtered_rows_are_not_validated_and_settle_no_format():
    text = 'date,item,quantity,ok\n13/01/2024,a,1.5,y\n01/14/2024,,"1,25",n\n01/15/2024,a,"2,5",n\n'
    text += "1/1/1900,a,x,n\n"
    found = Read(
        {"sales1": text, "sales2": "date,item,quantity,ok\n01/02/03,a,1,n\n"}, "filter: {column: ok, in: y}"
    )
    assert (found.sales, found.findings) == ({"a": [1.5]}, {"filtered": 4})


def test_typed_columns_are_filtered_by_what_they_mean():
    rows = {
        "date": [date(2024, 1, n) for n in (1, 2, 3)],
        "item": "a",
        "quantity": [1, 2, 4],
        "void": [False, True, None],
    }
    pl.DataFrame(rows).write_parquet(file := io.BytesIO())
    conditions = [{"column": "void", "not_in": ["yes"]}, {"column": "date", "not_in": ["1 Jan 2024"]}]
    assert Read(file.getvalue(), {"filter": conditions}).sales == {"a": [4]}


def test_yaml_does_not_change_what_the_user_wrote(tmp_path):
    (file := tmp_path / "shop.yaml").write_text(
        "{name: a, frequency: daily, horizon: 1, hierarchy: {product: [item]}, "
        "sales: {path: a.csv, item_columns: {key: item, columns: [010, 1.10]}, "
        "filter: [{column: on, in: [NO, yes, 010, 1:30, 2024-01-01, null]}]}}"
    )
    sales = load_dataset(file).sales
    assert sales.item_columns.columns == ["010", "1.10"]
    assert sales.filter[0].tests == {"in": ["NO", "yes", "010", "1:30", "2024-01-01", "null"]}
