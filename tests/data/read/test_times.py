"""Time zones, placeholders, and dates that only look as if they could be read."""

import io
from datetime import date, datetime, timedelta

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from shelfcast.core.errors import UserError
from shelfcast.data.read.values.dates import DateFormat
from tests.data.read.shapes import Read

HEADER = "date,item,quantity\n"


def parquet(int96=False, **columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, use_deprecated_int96_timestamps=int96)
    return buffer.getvalue()


def csv(dates, units=1):
    return HEADER + "".join(f"{one},a,{units}\n" for one in dates)


def midnights(zone, first="2024-03-28", clock="00:00"):
    return pd.date_range(f"{first} {clock}", periods=7, tz=zone).tz_convert("UTC")


def stored(times, form):
    if form in ("text", "unix"):
        return csv(times.strftime("%Y-%m-%dT%H:%M:%SZ") if form == "text" else times.asi8 // 10**9)
    column = pa.array(times).cast(pa.timestamp("us", None if form == "int96" else form))
    return parquet(form == "int96", date=column, item=["a"] * len(times), quantity=[1] * len(times))


@pytest.mark.parametrize("form", ["+00:00", "-03:30", "Z", "America/New_York", "int96", "text", "unix"])
def test_every_form_of_a_time_honours_the_time_zone(form):
    found = Read(stored(midnights("Europe/Rome"), form), "timezone: Europe/Rome")
    assert (found.dates[0], found.sales, found.findings) == ("2024-03-28", {"a": [1] * 7}, {})


@pytest.mark.parametrize(
    ("form", "zone", "first", "clock"),
    [
        *((form, "Europe/Rome", "2024-03-28", "00:00") for form in ("+00:00", "int96", "text", "unix")),
        ("UTC", "Europe/London", "2024-03-28", "00:00"),
        ("UTC", "Pacific/Auckland", "2024-04-04", "00:00"),
        ("UTC", "America/Chicago", "2024-03-07", "23:59:59"),
    ],
)
def test_summer_time_shows_whose_midnights_they_are(form, zone, first, clock):
    found = Read(stored(midnights(zone, first, clock), form))
    assert (found.dates[0], found.sales, [*found.findings]) == (first, {"a": [1] * 7}, ["assumed_timezone"])


def test_times_in_utc_stop_the_run_where_they_leave_the_day_in_doubt():
    def trading(zone):
        hours = pd.date_range("2024-01-01", periods=24 * 14, freq="h", tz=zone)
        return hours[(hours.hour >= 9) & (hours.hour < 21)].tz_convert("UTC")

    for times in (
        midnights("Asia/Kolkata"),
        midnights("Europe/Rome", "2024-01-01"),
        trading("America/Denver"),
    ):
        with pytest.raises(UserError, match=r"the times are in UTC.*set `timezone`"):
            Read(stored(times, "text"))
        assert Read(stored(times, "text"), "timezone: UTC").dates[0] == str(times[0].date())
    for times in (
        *(midnights("UTC", clock=one) for one in ("00:00", "12:00", "23:59")),
        trading("Europe/Rome"),
    ):
        assert Read(stored(times, "text")).findings == {}
    assert Read(csv(f"2024-01-0{day} 23:00+01:00" for day in (1, 2))).dates[0] == "2024-01-01"


def test_a_pattern_that_spells_out_utc_honours_the_time_zone():
    read = DateFormat("%Y-%m-%dT%H:%M:%SZ", "Europe/Rome")
    assert read(pl.Series(["2024-01-01T23:00:00Z"])).to_list() == [datetime(2024, 1, 2)]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/Denver"])
def test_a_placeholder_as_an_end_ends_nothing(zone):
    far = [datetime(9999, 12, 31, 23, 59, 59), datetime(1, 1, 1), datetime(1900, 1, 1)]
    spelt = "9999-12-31T23:59:59Z 99991231 2958465 0001-01-01 1753-01-01 01/01/1970 0000-00-00 31-DEC-99"
    tables = [parquet(int96, item=["a"] * 3, end=far) for int96 in (True, False)]
    for table in [*tables, "item,end\n" + "".join(f"a,{one}\n" for one in spelt.split())]:
        files = {"sales": csv(["2024-01-01", "2024-01-02"]), "range": table}
        found = Read(files, assortment={"path": "range", "timezone": zone})
        assert (found.files["assortment"]["end"].fill_null(2) >= 2).all()
        assert found.findings == {}


@pytest.mark.parametrize("year", [1, 9999])
def test_a_placeholder_among_the_sales_is_refused_by_its_row(year):
    dates = [datetime(2024, 1, 1), datetime(2024, 1, 2), datetime(year, 12, 31)]
    with pytest.raises(UserError, match=f"row 3: '{year:04}-12-31"):
        Read(parquet(True, date=dates, item=["a"] * 3, quantity=[1] * 3))


@pytest.mark.parametrize(
    "spelt",
    [
        "2024010113",
        2024010113,
        2024010113.0,
        "202401011300",
        20240101130000,
        "20240101 13",
        "20240101T130000Z",
    ],
)
def test_packed_digits_are_a_day_and_a_time(spelt):
    assert DateFormat()(pl.Series([spelt])).to_list() == [datetime(2024, 1, 1, 13)]


def test_other_packed_digits_are_no_unix_time_either():
    assert DateFormat()(pl.Series(["2024010124"])).to_list() == [None]
    hours = pd.date_range("2024-01-15", periods=48, freq="h")
    for pattern in ("%y%m%d%H%M", "%d%m%Y%H"):
        with pytest.raises(UserError, match=f'`date_format: "{pattern}"`'):
            Read(csv(hours.strftime(pattern)), frequency="hourly")
        assert Read(csv(hours.strftime(pattern)), {"date_format": pattern}).sales == {"a": [24, 24]}


@pytest.mark.parametrize("pattern", ["%d-%b", "%b-%d", "%b %d"])
@pytest.mark.parametrize(("step", "count"), [("D", 7), ("D", 365), ("7D", 52), ("ME", 12)])
def test_days_without_a_year_are_refused(pattern, step, count):
    dates = pd.date_range("2023-01-15", periods=count, freq=step).strftime(pattern)
    with pytest.raises(UserError, match=r"\(line \d+.*days without a year"):
        Read(csv(dates), frequency="monthly")


def test_months_with_a_short_year_are_read():
    months = pd.date_range("2015-11-01", periods=100, freq="MS")
    for dates in (months.strftime("%b-%y"), months[:1].strftime("%b-%y"), months.strftime("%y-%b")):
        assert Read(csv(dates), frequency="monthly").dates[0] == "2015-11-01"
    with pytest.raises(UserError, match="date_format: year_month"):
        Read(csv(["15-Jan", "15-Feb"]), frequency="monthly")
    assert Read(csv(["15-Jan"]), "date_format: year_month", frequency="monthly").dates == ["2015-01-01"]
    with pytest.raises(UserError, match="has no year"):
        Read(csv(["15-Jan"]), {"date_format": "%d-%b"})


@pytest.mark.parametrize("step", [1, 7])
def test_an_ambiguous_file_follows_the_others_only_if_it_then_fits_them(step):
    days = [date(2024, 2, 5) - timedelta(step * n) for n in range(5, -1, -1)]
    files = {f"sales{n:02}": csv([f"{day:%d/%m/%Y}"]) for n, day in enumerate(days)}
    assert Read(files).dates[-1] == "2024-02-05"
    for last in ("02/05/2024", "05.02.2024"):
        with pytest.raises(UserError, match="do not fit the other files"):
            Read(files | {max(files): csv([last])})


def test_an_ambiguous_number_follows_other_files_only_if_it_then_fits_them():
    files = {"sales1": csv(["2024-01-01"], 2.5), "sales2": csv(["2024-01-02"], '"1,250"')}
    with pytest.raises(UserError, match="could mark thousands or decimals"):
        Read(files)
    assert Read(files | {"sales1": csv(["2024-01-01"], 900.5)}).sales == {"a": [900.5, 1250]}
