"""Pivot tables as spreadsheets save them, and rows of units."""

import csv
import io

import numpy as np
import pytest
import xlsxwriter

from shelfcast.core.config import Source
from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.pivot import suggest_pivot
from shelfcast.data.read.open_source import open_source
from tests.data.read.shapes import Read
from tests.data.read.spellings import workbook
from tests.shop import weekly_sales

KEYS = ["region", "category", "item"]
SALES = {
    "North/Care/Soap": [1, 2, 3, 4],
    "North/Care/Total Care": [10, 0, 30, 41],
    "North/Food/Bun": [5, 6, 7, 9],
    "South/Care/Soap": [20, 22, 25, 21],
    "South/Food/Bun": [3, 1, 4, 1],
    "South/Food/Tea": [8, 9, 0, 2],
}
MONTHS = ["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024"]


def summed(prefix=""):
    return np.sum([units for name, units in SALES.items() if name.startswith(prefix)], 0).tolist()


def body(form="tabular", total="{} Total", grand="Grand Total", prefix="", depth=0):
    """Labels and units. Sums stand below their rows, or in outline and compact form above them."""
    rows = []
    for name in dict.fromkeys(one.split("/")[depth] for one in SALES if one.startswith(prefix)):
        below = body(form, total, grand, f"{prefix}{name}/", depth + 1) if depth < 2 else []
        label = total.format(name) if below and form == "tabular" else name
        labels = [label] if form == "compact" else [label * (n == depth) for n in range(3)]
        own = [labels, summed(prefix + name)]
        if below and form == "tabular":
            below[0][0][depth] = name
        rows += [*below, own] if form == "tabular" else [own, *below]
    return rows if depth else [*rows, [[grand, *[""] * 2 * (form != "compact")], summed()]]


def as_csv(rows):
    csv.writer(out := io.StringIO()).writerows(rows)
    return out.getvalue()


def wide(form="tabular", **words):
    labels = ["Row Labels"] if form == "compact" else ["Region", "Category", "Item"]
    return [[*labels, *MONTHS], *([*names, *units] for names, units in body(form, **words))]


def two_rows(lower=("Nov", "Dec", "Jan", "Feb"), total="{} Total", grand="Grand Total"):
    rows = [
        ["Sum of units", "", "", "Years", "Months", "", "", "", "", ""],
        ["", "", "", 2023, "", total.format(2023), 2024, "", total.format(2024), grand],
        ["Region", "Category", "Item", *lower[:2], "", *lower[2:], "", ""],
    ]
    for names, (a, b, c, d) in body(total=total, grand=grand):
        rows.append([*names, a, b, a + b, c or "", d, c + d, a + b + c + d])
    return rows


def read(content, frequency="monthly", keys=KEYS, **sales):
    """With the settings that are suggested for it."""
    content = content.encode() if isinstance(content, str) else content
    settings = suggest_pivot(("sales", content))
    return settings, Read(content, {"layout": "wide"} | sales | settings, keys, frequency)


FLATTEN = {"fill_down": ["Region", "Category"], "subtotals": True}


@pytest.mark.parametrize(
    ("total", "grand"),
    [
        ("{} Total", "Grand Total"),
        ("Total {}", "Total général"),
        ("{} Ergebnis", "Gesamtergebnis"),
        ("{} Итог", "Общий итог"),
        ("{} 集計", "総計"),
        ("Subtotal", "Итого"),
    ],
)
def test_subtotals_go_and_a_product_called_total_stays(total, grand):
    settings, found = read(as_csv(wide(total=total, grand=grand)))
    assert (settings, found.sales) == (FLATTEN, SALES)
    assert found.findings == {"skipped": 7}


@pytest.mark.parametrize("save", [as_csv, lambda rows: workbook({"Pivot": rows})])
@pytest.mark.parametrize("words", [{}, {"total": "{} Ergebnis", "grand": "Gesamtergebnis"}])
def test_years_above_months_with_their_sums(save, words):
    settings, found = read(save(two_rows(**words)))
    assert (settings, found.sales, found.dates[0]) == (FLATTEN | {"header_rows": 2}, SALES, "2023-11-01")
    assert found.findings == {"skipped": 11}


@pytest.mark.parametrize(
    ("lower", "frequency", "first"),
    [
        (("Qtr3", "Qtr4", "Qtr1", "Qtr2"), "quarterly", "2023-07-01"),
        ((3, 4, 1, 2), "quarterly", "2023-07-01"),
        ((11, 12, 1, 2), "monthly", "2023-11-01"),
        (("KW 51", "KW 52", "KW 1", "KW 2"), "weekly", "2023-12-18"),
        ((51, 52, 1, 2), "weekly", "2023-12-18"),
    ],
)
def test_other_periods_beneath_the_years(lower, frequency, first):
    _, found = read(as_csv(two_rows(lower)), frequency)
    assert (found.sales, found.dates[0]) == (SALES, first)


def test_merged_cells():
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for cells, value in {
            "A1:A2": "Store",
            "B1:B2": "Item",
            "C1:D1": 2023,
            "A3:A4": 7,
            "A5:B5": "7 Total",
        }.items():
            sheet.merge_range(cells, value, book.add_format())
        sheet.write("E1", 2024)
        for cell, row in {
            "C2": ["Nov", "Dec", "Jan"],
            "B3": [101, 1, 2, 3],
            "B4": [102, 4, 5, 6],
            "C5": [5, 7, 9],
        }.items():
            sheet.write_row(cell, row)
    settings, found = read(out.getvalue(), keys=["store", "item"])
    assert (settings, found.sales) == (
        {"header_rows": 2, "subtotals": True},
        {"7/101": [1, 2, 3], "7/102": [4, 5, 6]},
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (",,2023,\nitem,Oct,Nov,Dec", "no year above 'Oct'"),
        (",2023,,\nitem,Nov,Dec,Jan", "January beside a December"),
        (",FY24,,\nitem,Nov,Dec,Jan", "months under a fiscal year"),
        (",2023,,\nitem,Oct,Nvo,Dec", "'2023 nvo' stands among the dates"),
        ("item,Oct 2023,Nov 2023,Dec 2023\nc,5,6,7", "line 2, holds data"),
    ],
)
def test_two_rows_that_would_be_misdated_are_refused(header, message):
    with pytest.raises(UserError, match=message):
        Read(f"{header}\na,1,2,3\nb,1,2,3\n", "layout: wide, header_rows: 2", frequency="monthly")


def test_the_two_header_rows_of_a_long_table_are_joined():
    text = "Date,Item,Sales,,Returns,\n,,Units,Value,Units,Value\n"
    text += "2024-01-01,a,3,30,1,10\n2024-01-02,a,4,40,0,0\n"
    settings, found = read(
        text, "daily", ["item"], layout="long", quantity="Sales Units", revenue="Sales Value"
    )
    assert (settings, found.sales, found.findings) == ({"header_rows": 2}, {"a": [3, 4]}, {})


def test_outline_form():
    settings, found = read(as_csv(wide("outline")))
    assert (settings, found.sales) == (FLATTEN, SALES)


def test_the_groups_of_the_compact_form_become_columns():
    settings, found = read(as_csv(wide("compact")), keys=["group 1", "group 2", "Row Labels"])
    assert (settings, found.sales) == ({"subtotals": True}, SALES)


def long(total="{} Total"):
    rows = [["Month", "Region", "Category", "Item", "quantity", "price"]]
    for n, month in enumerate(MONTHS):
        own = [["", *names, units[n], 2.5] for names, units in body(total=total)[:-1]]
        own[0][0] = month
        rows += [*own, [total.format(month), "", "", "", summed()[n], 2.5]]
    return [*rows, ["", "", "", "", sum(summed()), ""]]


@pytest.mark.parametrize("total", ["{} Total", "{} Ergebnis"])
def test_a_long_pivot_table(total):
    settings, found = read(as_csv(long(total)), layout="long", date="Month")
    assert settings == {"fill_down": ["Month", "Region", "Category"], "subtotals": True}
    assert (found.sales, found.findings) == (SALES, {"skipped": 29})


def by_day(name):
    rows = [
        (n, one, units) for n in range(1, 7) for one, units in ((name, n * n + n), ("a", n), ("b", n * n))
    ]
    return "date,region,item,quantity\n" + "".join(
        f"2024-01-0{n},N,{one},{units}\n" for n, one, units in rows
    )


@pytest.mark.parametrize("name", ["Total", "All items", "Company"])
def test_a_named_sum_beside_the_items_is_left_out_although_items_are_no_key(name):
    found = Read(by_day(name), keys=["region"])
    assert (found.sales, "subtotal_rows" in found.findings) == ({"N": [2, 6, 12, 20, 30, 42]}, False)


def test_another_sum_is_refused_until_a_setting_leaves_it_out():
    name = "Acme"
    filtered = Read(by_day(name), f"filter: {{column: item, not_in: {name}}}", keys=["region"])
    assert "subtotal_rows" not in filtered.findings
    found = Read(by_day(name), keys=["region"])
    assert "sums of other rows: 6 (line 2; line 5; line 8). Their sales would count twice" in found.said
    assert Read(by_day(name), "subtotals: true", keys=["region"]).sales == {"N": [2, 6, 12, 20, 30, 42]}


@pytest.mark.parametrize(
    ("rows", "keys", "mend"),
    [
        (wide("compact"), ["Row Labels"], "subtotal_rows"),
        (wide("outline"), ["item"], "blank"),
        (wide(total="{} Ergebnis"), KEYS, "blank"),
    ],
)
def test_without_the_settings_the_mend_is_named(rows, keys, mend):
    found = Read(as_csv(rows), "layout: wide", keys, "monthly")
    assert mend in found.findings
    assert "`subtotals: true`" in found.said


@pytest.mark.parametrize("settings", ["", "subtotals: true"])
def test_a_product_that_equals_its_neighbours_by_chance_stays(settings):
    rows = "".join(f"2024-01-01,{one}\n" for one in ("Brite,1", "Soap,1", "Brite Total,2", "All Bran,4"))
    found = Read(f"date,item,quantity\n{rows}", settings)
    assert (len(found.sales), found.findings) == (4, {})


def test_labels_may_be_numbers_and_stand_in_any_order():
    rows = [["Item", "Store", "Region", *MONTHS[:2]], [7, 1, 10, 1, 2], [8, "", "", 3, 4], [7, 2, "", 5, 6]]
    found = Read(
        as_csv(rows), "layout: wide, fill_down: [Store, Region]", ["region", "store", "item"], "monthly"
    )
    assert found.sales == {"10/1/7": [1, 2], "10/1/8": [3, 4], "10/2/7": [5, 6]}
    assert suggest_pivot(("a", as_csv([row[2::-1] + row[3:] for row in [*rows, rows[2]]]).encode())) == {
        "fill_down": ["Region", "Store"]
    }


def test_a_total_that_does_not_add_up_stops_the_run():
    text = "item,Jan 2024,Feb 2024\na,1,2\nb,3,4\nGesamtergebnis,9,1\n"
    found = Read(text, "layout: wide, subtotals: true", frequency="monthly")
    assert (len(found.sales), found.findings["doubtful_totals"]) == (3, 1)


def test_labels_written_once_are_noticed_where_a_blank_is_no_error():
    files = {"sales": by_day("c").replace("region", "r"), "items": "region,item\nN,a\n,b\n,c\nS,d\n"}
    assert Read(files, keys=["region", "item"], attributes=[{"path": "items"}]).findings["blank_labels"] == 2
    filled = Read(files, keys=["region", "item"], attributes=[{"path": "items", "fill_down": "region"}])
    assert list(filled.sales) == ["N/a", "N/b", "N/c"]
    orders = (
        "order,status,date,item,quantity\n1,void,2024-01-01,a,1\n1,,2024-01-01,b,2\n2,paid,2024-01-01,a,4\n"
    )
    paid = "filter: {column: status, not_in: void}"
    assert "list the column in `fill_down`" in Read(orders, paid).said
    assert Read(orders, f"{paid}, fill_down: [status]").sales == {"a": [4]}


def test_a_source_opens_without_a_dataset():
    source = Source(path="a", header_rows=2, filter=[{"column": "region", "in": "south"}], **FLATTEN)
    (sheet,) = open_source([("a", as_csv(two_rows()).encode())], source, [], Limits(), Findings())
    assert sheet.collect(["region", "item", "2023-12-01"]).rows()[1] == (12, "South", "Bun", "1")
    assert len(sheet.schema) == 7


def test_a_pivot_tables_own_filters_are_not_its_header():
    text = "Region,(All)\n\nRow Labels,Sum of units\n" + "".join(f"2024-01-0{n},{n}\n" for n in range(1, 9))
    assert suggest_pivot(("a", text.encode())) == {"header_row": 3}


@pytest.mark.parametrize(
    "text",
    [
        weekly_sales().write_csv(),
        "Report\n\ndate,item,units\n2024-01-01,a,1\n2024-01-01,Total Care,1\n2024-01-02,b,2\nTotal,,4\n",
        "item,Jan 2024,Feb 2024\na,1,1\nb,1,1\nc,2,2\n",
        ",date,item,units\n0,2024-01-01,a,1\n1,2024-01-02,a,1\n2,2024-01-03,a,1\n",
        "order,paid,date,item,n\n"
        + "".join(f"{n // 2},{'yes' * (1 - n % 2)},2024-01-01,a,1\n" for n in range(9)),
        "date,item,units\n",
        "",
    ],
)
def test_an_ordinary_table_needs_nothing(text):
    assert suggest_pivot(("a", text.encode())) == {}


@pytest.mark.parametrize(
    "units", [",,pcs,EUR", ",,-,$", "dd/mm/yyyy,-,[Stk],€/kg", ",,Kisten,", "Unit,,m2,%"]
)
@pytest.mark.parametrize("save", [as_csv, lambda rows: workbook({"S": rows})])
def test_a_row_of_units_is_skipped_with_a_note(units, save):
    rows = [
        ["date", "item", "quantity", "money"],
        units.split(","),
        ["2024-01-01", "a", 1, 2],
        ["2024-01-02", "a", "x", 2],
        ["2024-01-03", "a", 3, 2],
    ]
    found = Read(save(rows))
    assert (found.sales, found.findings) == ({"a": [1, 0, 3]}, {"skipped": 1, "unreadable_number": 1})
    assert "2, a row of units" in found.said
    assert "4: 'x'" in found.said


@pytest.mark.parametrize("first", [",b,ten", ",L,-", "2024-01-01,a,pcs"])
def test_a_faulty_first_row_is_no_row_of_units(first):
    assert "skipped" not in Read(f"date,item,quantity\n{first}\n2024-01-01,a,1\n2024-01-02,a,1\n").findings
