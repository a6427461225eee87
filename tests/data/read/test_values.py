from datetime import datetime

import polars as pl
import pytest

from shelfcast.data.read.values.dates import DateFormat, possible_orders
from shelfcast.data.read.values.numbers import numbers, weigh_decimals


def read_dates(*values, frequency="daily", **options):
    column = pl.Series(values)
    orders, doubtful = possible_orders(column, frequency)
    assert doubtful is None
    return DateFormat(orders[0] if orders else None, **options)(column).to_list()


@pytest.mark.parametrize(
    "spelt",
    [
        *("2024-03-25", "2024/3/25", "2024.03.25", "20240325", 20240325, " 2024-03-25 ", "2024年3月25日"),
        *("25/03/2024", "3/25/2024", "25.03.2024", "25-3-2024", "25032024"),
        *("25 Mar 2024", "25-MAR-24", "March 25th, 2024", "Monday, 25 March 2024", "25MAR2024"),
        *("25. März 2024", "25 de marzo de 2024", "25 mars 2024", "Mon 25/03/2024"),
        *("2024-W13", "2024W13", "2024-W13-1", "W13 2024", "2024-13", "202413"),
        *("45376", 45376, 45376.0, "2024-03-25T00:00:00.000Z", "3/25/2024 12:00 AM", 1711324800),
    ],
)
def test_spellings_of_one_day(spelt):
    assert read_dates(spelt) == [datetime(2024, 3, 25)]


@pytest.mark.parametrize(
    "spelt", ["2024-04", "2024/4", "04/2024", "202404", "2024M04", "Apr 2024", "Apr-24", "2024-Q2", "Q2 2024"]
)
def test_spellings_of_one_month(spelt):
    assert read_dates(spelt, frequency="monthly") == [datetime(2024, 4, 1)]


@pytest.mark.parametrize(
    "spelt",
    ["2024-03-25 18:00", "2024-03-25T18:00:00+01:00", "25.03.2024 18:00:00", "3/25/2024 6:00 pm", "45376,75"],
)
def test_spellings_of_one_time_on_the_shops_clock(spelt):
    assert read_dates(spelt) == [datetime(2024, 3, 25, 18)]


def test_a_time_zone_converts_only_times_that_name_their_offset():
    spelt = "2024-03-25T23:30:00Z", "2024-03-25 18:30-05:00", "2024-03-26 00:30"
    assert read_dates(*spelt, timezone="Europe/Rome") == 3 * [datetime(2024, 3, 26, 0, 30)]


def test_one_value_settles_the_order_of_a_whole_column():
    assert read_dates("01/02/2024", "13/02/2024")[0] == datetime(2024, 2, 1)
    assert read_dates("01/02/2024", "02/13/2024")[0] == datetime(2024, 1, 2)
    assert read_dates("01/02/24", "13/02/24")[0] == datetime(2024, 2, 1)
    assert read_dates("13/02/2024", "14/02/2024", "02/15/2024")[2] is None


@pytest.mark.parametrize(
    ("values", "orders"),
    [
        (["01/02/2024", "01/03/2024"], {"day_first", "month_first"}),
        (["24-03-25", "24-03-18"], {"day_first", "year_first"}),
        (["2024-01", "2024-02"], {"year_month", "year_week"}),
    ],
)
def test_ambiguous_dates_are_left_open(values, orders):
    found, doubtful = possible_orders(pl.Series(values), "weekly")
    assert (set(found), doubtful in values) == (orders, True)


@pytest.mark.parametrize(
    "spelt", ["2023-02-30", "soon", "2024-W60", "12", "2024", "2024-03-25 25:00", "Mayo 99 x"]
)
def test_what_is_no_date_is_null(spelt):
    assert read_dates(spelt) == [None]


@pytest.mark.parametrize(
    ("spelt", "value"),
    [
        *[(s, 1234.5) for s in ("1234.5", "1234,5", "1,234.50", "1.234,50", "1 234,5", "1'234.5")],
        ("1\u202f234,5", 1234.5),
        ("+1234.5", 1234.5),
        *[(s, 1234.5) for s in ("$1,234.50", "1.234,50 €", "R$ 1.234,5", "1234.5 USD", "1.2345E+03")],
        *[(s, -2.5) for s in ("-2.5", "(2.50)", "2,5-", "\u22122.5", "-£2.50", "£-2.50", "($2.50)")],
        ("1,234,567", 1234567), ("1.234.567", 1234567), ("12,34,567", 1234567), ("0,500", 0.5),
        ("12.5%", 0.125),
        *[(s, None) for s in ("1,2,3", "1 2", "12 kg", "inf", "1e99", "--1", "3-4")],
    ],
)  # fmt: skip
def test_spellings_of_numbers(spelt, value):
    column = pl.Series([spelt])
    evidence = weigh_decimals(column)
    assert evidence.ambiguous.is_empty()
    assert numbers(column, evidence.mark or ".").to_list() == [value]


def test_one_value_settles_the_decimal_mark_of_a_whole_column():
    assert weigh_decimals(pl.Series(["1,234", "12"])).mark is None
    assert weigh_decimals(pl.Series(["1,234", "2,5"])).mark == ","
    assert weigh_decimals(pl.Series(["1,234", "2.5"])).mark == "."


def test_flags():
    assert numbers(pl.Series(["Yes", "n", "TRUE", "0", "ja", "maybe"]), flags=True).to_list() == [
        1,
        0,
        1,
        0,
        1,
        None,
    ]


@pytest.mark.parametrize(("timezone", "hour"), [("Europe/Berlin", 5), (None, 22)])
def test_a_pattern_with_an_offset_is_converted_to_the_shops_time(timezone, hour):
    read = DateFormat("%d%b%Y %H:%M %z", timezone)(pl.Series(["01Jul2024 22:30 -0500", "soon"]))
    assert read.dt.hour().to_list() == [hour, None]
