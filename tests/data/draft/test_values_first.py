"""Columns are judged by their values, so most names here say nothing."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.workflows.check import check
from tests.data.draft.drafting import days, drafted, write

DAYS = days(120)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def till(rng):
    """Three lines to a receipt."""
    item, units = rng.integers(12, size=900), rng.choice([1, 1, 1, 2, 3], 900)
    return pl.DataFrame(
        {
            "receipt": np.arange(900) // 3 + 5000,
            "day": [DAYS[n // 9] for n in range(900)],
            "buyer": [f"Q{n}" for n in rng.integers(40, size=300).repeat(3)],
            "item": [f"V{n}" for n in item],
            "price": item * 50 + 190,
            "units": units,
            "total": units * (item * 50 + 190),
        }
    )


def unnamed(frame):
    return frame.rename(
        {name: f"x{letter}" for name, letter in zip(frame.columns, "abcdefghij", strict=False)}
    )


def test_quantity_times_price_tells_the_three_apart(till):
    dataset, doubts = drafted(unnamed(till))
    assert (dataset.sales.date, dataset.keys) == ("xb", ["xd"])
    assert (dataset.drivers.price, dataset.sales.quantity, dataset.sales.revenue) == ("xe", "xf", "xg")
    assert any("'xf' x 'xe' gives 'xg'" in doubt and "--quantity" in doubt for doubt in doubts)


@pytest.mark.parametrize("restarts_daily", [False, True])
def test_a_receipt_number_is_no_quantity_and_its_buyer_no_product(till, rng, restarts_daily):
    lines = till.filter(pl.Series(rng.random(300) < 0.7).gather(np.arange(900) // 3))
    if restarts_daily:
        lines = lines.with_columns(pl.col("day").dt.truncate("1w"))
        lines = lines.with_columns(pl.col("receipt").rank("dense").over("day"))
    dataset, _ = drafted(unnamed(lines.select("receipt", "day", "buyer", "item")))
    assert (dataset.sales.count_lines, dataset.keys, check(dataset).units) == (True, ["xd"], lines.height)


@pytest.mark.parametrize(
    "spelt", ["kim{}@example.com", "+44 20 7946 01{:02}", "{} Made-up Road", "Erfundenweg {}", "Maria {name}"]
)
def test_people_are_no_key_under_any_name(capsys, rng, spelt):
    people = [spelt.format(n + 1, name="Z" + "ab" * n) for n in range(8)]
    dataset, _ = drafted([{"date": d, "xa": one, "units": rng.poisson(5)} for d in DAYS for one in people])
    assert dataset.keys == []
    assert main(["check", "sales.yaml"]) == 0
    printed = "".join(capsys.readouterr())
    assert ("about people: xa" in printed, any(one in printed for one in people)) == (True, False)


def test_a_number_that_tells_a_dates_rows_apart_is_a_key(rng):
    rows = [{"xa": d, "xb": rng.poisson(4 * n), "xc": n} for n in (1, 2, 3) for d in DAYS]
    dataset, doubts = drafted(rows)
    assert (dataset.sales.quantity, dataset.keys, len(doubts)) == ("xb", ["xc"], 2)


def test_what_goes_by_the_date_is_offered_as_a_driver(rng):
    weather = {d: (rng.choice(["p", "q", "r"]), round(rng.uniform(2, 3), 3)) for d in DAYS}
    rows = [(d, store, *weather[d], rng.poisson(9)) for d in DAYS for store in "ab"]
    dataset, doubts = drafted(pl.DataFrame(rows, ["date", "store", "xa", "price xb", "units"], orient="row"))
    assert (dataset.keys, dataset.drivers.price) == (["store"], None)
    assert ["'xa' and 'price xb'" in doubt and "driver" in doubt for doubt in doubts] == [True]


def test_item_columns_leave_out_totals_takings_and_the_calendar(rng):
    items = pl.DataFrame({name: rng.poisson(30, 120) for name in ("Coffee", "Rain jacket", "iPhone")})
    others = {"Total": items.sum_horizontal(), "xa": items["Coffee"] * 3.17, "xb": [d.month for d in DAYS]}
    dataset, _ = drafted(items.with_columns(pl.DataFrame({"date": DAYS} | others)))
    assert dataset.sales.item_columns.columns == items.columns
    checked = check(dataset)
    assert (checked.units, checked.messages["warnings"]) == (others["Total"].sum(), [])


def test_sales_beside_other_counts_are_no_item_columns(rng):
    dataset, _ = drafted({"date": DAYS} | {name: rng.poisson(30, 120) for name in ("xa", "Units", "xb")})
    assert (dataset.sales.item_columns, dataset.sales.quantity) == (None, "units")


@pytest.mark.parametrize(
    ("parts", "step", "frequency"),
    [
        ({"xa": "%Y", "xb": "%B"}, 31, "monthly"),
        ({"Jahr": "%G", "KW": "%V"}, 7, "weekly"),
        ({"Day": "%d", "Month": "%m", "Year": "%Y"}, 1, "daily"),
    ],
)
def test_a_date_in_parts_is_joined(parts, step, frequency):
    dates = days(40, step)
    columns = {name: [d.strftime(pattern) for d in dates] for name, pattern in parts.items()}
    dataset, _ = drafted(columns | {"units": [3, 5] * 20})
    checked = check(dataset)
    assert (dataset.frequency, checked.periods, checked.units) == (frequency, 40, 160)
    assert checked.first == ("2023-01-01" if frequency == "monthly" else "2023-01-02")


def test_the_date_of_the_sale_wins_over_look_alikes(till):
    numbers = [f"{n % 3 + 1}-{1990 + n}" for n in range(900)]
    lines = till.with_columns(pl.col("day").dt.strftime("%Y-%m-%d 星期一"), receipt=pl.Series(numbers))
    dataset, _ = drafted(lines.insert_column(0, till["day"].dt.offset_by("2d").alias("shipped")))
    assert (dataset.sales.date, check(dataset).first) == ("day", "2023-01-02")


def test_a_products_cost_is_no_key_and_an_orders_total_no_revenue(till):
    lines = till.select(
        "day",
        pl.col("receipt").alias("Order"),
        pl.col("item").alias("Item name"),
        (pl.col("price") + pl.col("receipt") % 2).alias("Item cost"),
        pl.col("units").alias("Quantity (- Refund)"),
        pl.col("total").sum().over("receipt").alias("Order total"),
    )
    dataset, _ = drafted(lines)
    assert (dataset.keys, dataset.sales.revenue) == (["item name"], None)
    assert check(dataset).units == till["units"].sum()


@pytest.mark.parametrize(
    ("column", "sold", "lost", "tests"),
    [
        ("state", "ok", "Storniert", {"not_in": ["Storniert"]}),
        ("is_cancelled", "no", "yes", {"not_in": ["yes"]}),
        ("cancelled_at", None, "2023-06-01", {"blank": True}),
    ],
)
def test_the_drafted_filter_leaves_out_cancelled_orders(till, column, sold, lost, tests):
    cancelled = pl.col("receipt") % 9 == 0
    mark = pl.when(cancelled).then(pl.lit(lost)).otherwise(pl.lit(sold)).alias(column)
    dataset, _ = drafted(till.with_columns(mark))
    assert [(one.column, one.tests) for one in dataset.sales.filter] == [(column, tests)]
    assert (dataset.keys, check(dataset).units) == (["item"], till.filter(~cancelled)["units"].sum())


@pytest.mark.parametrize(
    ("other", "sign", "filters"), [("cancelled", 1, 1), ("void", -1, 0), ("pending", 1, 0)]
)
def test_a_status_that_tells_rows_apart_is_no_key(rng, other, sign, filters):
    rows = [
        {"date": day, "store": store, "status": status, "units": way * (1 + rng.poisson(5))}
        for day in DAYS
        for store in ("North", "South")
        for status, way in (("completed", 1), (other, sign))
    ]
    dataset, _ = drafted(rows)
    assert (dataset.keys, len(dataset.sales.filter)) == (["store"], filters)


@pytest.mark.parametrize("header", ["Store manager", "Shop-Kunde", "Name"])
def test_people_are_no_key_beside_a_word_for_a_store(till, header):
    people = pl.Series(header, [f"Z{'u' * (n % 9 + 1)} Okafor" for n in range(900)])
    assert drafted(till.select("day", "item", "units", people))[0].keys == ["item"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Store", ["12 High Street", "3 Mill Road"]),
        ("City", ["San Jose", "San Diego"]),
        ("Mobile model", ["a", "b"]),
    ],
)
def test_a_store_or_a_product_is_not_taken_for_a_person(rng, header, names):
    rows = [{"date": d, header: name, "units": rng.poisson(5)} for d in DAYS for name in names]
    assert drafted(rows)[0].keys == [header.lower()]


@pytest.mark.parametrize(
    ("header", "chosen", "doubts"), [("Opening qty", "sales", 0), ("Qty baked", "qty baked", 1)]
)
def test_another_quantity_does_not_silently_displace_the_sales(rng, header, chosen, doubts):
    dataset, found = drafted({"date": DAYS, header: rng.poisson(90, 120), "Sales": rng.poisson(9, 120)})
    assert (dataset.sales.quantity, sum("'Sales'" in doubt for doubt in found)) == (chosen, doubts)


def test_what_an_order_says_on_its_first_line_holds_for_the_others(till):
    lines = till.with_columns(store=pl.format("s{}", pl.col("receipt") % 2))
    first = pl.col("receipt").is_first_distinct()
    dataset, _ = drafted(
        lines.select("item", "units", "receipt", pl.when(first).then(pl.col("day", "store")))
    )
    checked = check(dataset)
    assert (dataset.keys, checked.units, checked.messages["errors"]) == (
        ["store", "item"],
        till["units"].sum(),
        [],
    )


def test_a_weight_times_its_price_is_the_quantity(till, rng):
    lines = till.with_columns(weight=pl.Series(rng.uniform(0.2, 2, 900).round(3)))
    lines = lines.select(
        "day", "item", "weight", "price", total=(pl.col("weight") * pl.col("price")).round(2)
    )
    assert drafted(lines)[0].sales.quantity == "weight"


def test_a_pivot_table_with_thousands_is_drafted_whole():
    dataset, doubts = drafted(
        "Region,Item,Jan 2024,Feb 2024,Mar 2024,Grand Total\n"
        'North,a,900,"1,100",800,"2,800"\n,b,100,200,300,600\nNorth Total,,"1,000","1,300","1,100","3,400"\n'
        "South,a,10,20,30,60\n,b,1,2,3,6\nSouth Total,,11,22,33,66\n"
        'Grand Total,,"1,011","1,322","1,133","3,466"\n'
    )
    assert (dataset.keys, check(dataset).units, len(doubts)) == (["region", "item"], 3466, 2)


def test_flags_settle_what_would_be_guessed(till):
    flags = "--date XB --quantity xe --product xc --location --revenue xf --ignore xg --frequency weekly"
    dataset, doubts = drafted(unnamed(till), *flags.split())
    assert (dataset.sales.quantity, dataset.sales.revenue, dataset.keys) == ("xe", "xf", ["xc"])
    assert (dataset.frequency, doubts) == ("weekly", [])
    assert drafted(unnamed(till), "--count-lines", "--product")[0].keys == []
    assert drafted(unnamed(till), "--item-columns", "xe", "xf")[0].sales.item_columns.columns == ["xe", "xf"]


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        (["--quantity", "unit"], "Did you mean 'units'"),
        (["--quantity", "item"], "does not hold numbers"),
        (["--date", "item"], "--date-format"),
        (["--date", "item", "units"], "make no date"),
        (["--quantity", "units", "--price", "Units"], "2 roles"),
    ],
)
def test_a_flag_that_does_not_fit_is_refused(till, capsys, flags, mend):
    write(till)
    assert main(["init", "sales.csv", *flags]) == 2
    assert (mend in capsys.readouterr().err, Path("sales.yaml").exists()) == (True, False)


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("Period,Item,Units\nFY24 P01,a,1\nFY24 P02,a,2\nFY24 P03,a,3\n", "fiscal: {pattern: 4-4-5"),
        ("Item,Jan,Feb,Mar\na,1,2,3\nb,4,5,6\n", "header_rows: 2"),
        ("Date,Units\n02I2024,1\n03I2024,2\n", "date_format:"),
        ("Year,Units\n2022,1\n2023,2\n", "date_parts: {year: Year"),
    ],
)
def test_a_file_that_cannot_be_drafted_gets_the_lines_to_write(capsys, content, lines):
    write(content)
    assert main(["init", "sales.csv"]) == 2
    assert lines in capsys.readouterr().err
