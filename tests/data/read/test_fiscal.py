"""Retail calendars: their dates, their labels, and the sales in their periods."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.artifacts.folders.data import INGEST, INGESTED
from shelfcast.core.checks import CHECKS
from shelfcast.core.config import load_dataset
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.errors import UserError
from shelfcast.core.periods import fiscal_periods, fiscal_starts, fiscal_year_starts
from shelfcast.data.read.values.fiscal import looks_fiscal
from tests.shop import Ingestion, item_sales, write_dataset

NRF = {"pattern": "4-5-4", "year_start": date(2023, 1, 29), "year_end": "nearest", "year": 2023}
OPEN = {"pattern": "4-5-4", "year_start": date(2023, 1, 29)}
# The NRF's fiscal 2023, which has 53 weeks, and the start of its 2024.
STARTS = [
    "2023-01-29", "2023-02-26", "2023-04-02", "2023-04-30", "2023-05-28", "2023-07-02", "2023-07-30",
    "2023-08-27", "2023-10-01", "2023-10-29", "2023-11-26", "2023-12-31", "2024-02-04", "2024-03-03",
    "2024-04-07", "2024-05-05", "2024-06-02",
]  # fmt: skip
WEEKS = [4, 5, 4, 4, 5, 4, 4, 5, 4, 4, 5, 5, 4, 5]
PERIODS = [(2023 + n // 12, n % 12 + 1) for n in range(14)]
LABELS = [f"{year}-P{number:02}" for year, number in PERIODS]


def read(folder, dates, fiscal=NRF, frequency="monthly", **settings):
    return Ingestion(folder, item_sales(dates), fiscal=fiscal, frequency=frequency, **settings)


def days(first, last, step=1):
    return pl.date_range(date.fromisoformat(first), date.fromisoformat(last), f"{step}d", eager=True)


def test_the_nrf_calendar_has_its_long_years_and_its_periods():
    years = np.arange(2006, 2030)
    starts = fiscal_year_starts(Fiscal(**NRF), years - 2023)
    assert years[:-1][np.diff(starts).astype(int) == 371].tolist() == [2006, 2012, 2017, 2023, 2028]
    assert [str(starts[year - 2006]) for year in (2012, 2013, 2017, 2018)] == [
        "2012-01-29", "2013-02-03", "2017-01-29", "2018-02-04",
    ]  # fmt: skip
    assert fiscal_starts(Fiscal(**NRF), np.arange(17)).astype(str).tolist() == STARTS


@pytest.mark.parametrize(
    ("start", "rule", "number", "following"),
    [
        ("2022-09-25", "last", 2023, ["2023-10-01", "2024-09-29"]),  # the last Saturday of September
        ("2024-02-04", "nearest", 2024, ["2025-02-02", "2026-02-01"]),
        ("2023-12-31", "nearest", 2024, ["2024-12-29", "2026-01-04"]),
        ("2023-09-04", "nearest", 2024, ["2024-09-02", "2025-09-01"]),  # the Sunday nearest to 31 August
    ],
)
def test_the_rule_and_the_year_follow_from_the_start(start, rule, number, following):
    fiscal = Fiscal(pattern="5-4-4", year_start=start)
    assert (fiscal.rule, fiscal.number) == (rule, number)
    assert fiscal_year_starts(fiscal, [1, 2]).astype(str).tolist() == following
    every = np.arange("1990-01-01", "2040-01-01", dtype="datetime64[D]")
    periods = fiscal_periods(fiscal, every)
    assert ((fiscal_starts(fiscal, periods) <= every) & (every < fiscal_starts(fiscal, periods + 1))).all()


@pytest.mark.parametrize(
    "spelling", ["{0}-P{1:02}", "FY{2} P{1}", "P{1:02} {0}", "{0}{1:02}", "{0}-{1:02}", "{0}/{3} Period {1}"]
)
def test_periods_are_labelled_by_their_first_days(tmp_path, spelling):
    found = read(tmp_path, [spelling.format(year, n, year - 2000, year - 1999) for year, n in PERIODS])
    assert (found.dates, found.findings) == (STARTS, {})


def test_periods_may_be_columns_or_months_or_dated_by_their_last_days(tmp_path):
    wide = pl.DataFrame({"item": "a", **dict.fromkeys(LABELS, 1), "FY24 Q1": 3})
    ends = [date.fromisoformat(one) - timedelta(1) for one in STARTS[1:15]]
    for found in (
        Ingestion(tmp_path, wide, fiscal=NRF, frequency="monthly", sales={"layout": "wide"}),
        read(tmp_path, [f"{day - timedelta(14):%b %Y}" for day in ends]),
        read(tmp_path, ends),
    ):
        assert (found.dates, found.bottom.demand.tolist()) == (STARTS, [[1] * 14])


@pytest.mark.parametrize("spelling", ["FY{}-W{:02}", "{}-W{:02}", "{}{:02}"])
def test_weeks_are_the_fiscal_years_own_and_sum_into_its_periods(tmp_path, spelling):
    labels = [spelling.format(year, n + 1) for year, count in ((2023, 53), (2024, 11)) for n in range(count)]
    weekly = read(tmp_path, labels, frequency="weekly")
    assert [weekly.dates[n] for n in (0, 52, 53)] == ["2023-01-29", "2024-01-28", "2024-02-04"]
    monthly = read(tmp_path, labels)
    assert (monthly.dates, monthly.bottom.demand.tolist()) == (STARTS, [WEEKS])
    assert monthly.findings == {"unfinished": 2}


def test_a_fiscal_year_and_week_in_two_columns_are_never_an_iso_week(tmp_path):
    rows = pl.DataFrame({"year": "FY23", "week": [51, 52, 53], "item": "a", "units": 1})
    parts = {"date_parts": {"year": "year", "week": "week"}}
    assert Ingestion(tmp_path, rows, sales=parts, fiscal=NRF).dates[2] == "2024-01-28"
    with pytest.raises(UserError, match="holds fiscal weeks"):
        Ingestion(tmp_path, rows, sales=parts)


def test_days_are_summed_into_periods_and_weeks(tmp_path):
    found = read(tmp_path, days("2023-02-01", "2024-04-10"))
    assert found.dates == STARTS
    np.testing.assert_array_equal(found.bottom.demand[0], [np.nan, *(7 * one for one in WEEKS[1:])])
    assert read(tmp_path, days("2023-02-01", "2023-03-31"), frequency="weekly").dates[0] == "2023-01-29"


def test_quarters_come_from_their_labels_or_from_whole_periods(tmp_path):
    labelled = read(tmp_path, [f"FY23 Q{n}" for n in (1, 2, 3, 4)], frequency="quarterly", horizon=2)
    summed = read(tmp_path, LABELS, frequency="quarterly", horizon=2)
    assert labelled.dates == summed.dates == STARTS[::3]
    assert summed.bottom.demand.tolist() == [[3] * 4]


def test_cutoffs_and_scheduled_runs_keep_to_the_periods(tmp_path):
    assert read(tmp_path, LABELS, as_of=datetime(2024, 2, 3, 23)).run.cutoff == "2023-11-26"
    assert read(tmp_path, LABELS, as_of=datetime(2024, 2, 4, 3)).run.cutoff == "2023-12-31"
    with pytest.raises(UserError, match="Use 2023-11-26 or 2023-12-31"):
        read(tmp_path, LABELS, cutoff="2023-12-01")


@pytest.mark.parametrize(
    "dates",
    [
        ["FY24 P3", "FY24 P4", "FY24 P5"],
        ["2024-04-07", "2024-05-05", "2024-06-02"],
        ["2024-04-01", "2024-05-01", "2024-06-01"],  # by date, each would lie in the period before
    ],
)
def test_a_plan_meets_the_periods(tmp_path, dates):
    pl.DataFrame({"month": dates, "promo": [1, 2, 3]}).write_csv(tmp_path / "plan.csv")
    settings = {"drivers": {"known": ["promo"]}, "plan": {"path": "plan.csv", "date": "month"}}
    found = Ingestion(tmp_path, item_sales(LABELS, promo=0), fiscal=NRF, frequency="monthly", **settings)
    assert found.bottom.known["promo"].values[0, -4:].tolist() == [0, 1, 2, 3]


def test_a_periods_label_covers_all_of_its_weeks(tmp_path):
    (tmp_path / "promos.csv").write_text("date,promo\nFY23 P2,1\n")
    (tmp_path / "overrides.csv").write_text("start,end,scale,author,reason\nFY23 P5,FY23 P5,2,Ann,Fair\n")
    found = read(
        tmp_path,
        days("2023-01-29", "2023-05-14", 7),
        frequency="weekly",
        horizon=8,
        drivers={"known": ["promo"], "tables": [{"path": "promos.csv"}]},
        overrides={"path": "overrides.csv"},
    )
    assert np.flatnonzero(found.bottom.known["promo"].values[0]).tolist() == [4, 5, 6, 7, 8]
    assert found.run.read(INGEST.overrides).select("start", "end").rows() == [(1, 5)]


def test_what_the_start_leaves_open_stops_the_run_where_it_matters(tmp_path):
    found = read(tmp_path, LABELS, OPEN)
    assert found.dates == STARTS
    assert dict(found.run.read(INGESTED.findings).select("check", "examples").rows()) == {
        "assumed_fiscal_year": ["fiscal 2023 as 2023-01-29 to 2024-02-03"],
        "assumed_year_end": ["2024-02-04 by `nearest`, 2024-01-28 by `last`"],
    }
    assert {CHECKS[name].severity for name in found.findings} == {"error"}
    assert read(tmp_path, STARTS[:6], OPEN).findings == {}
    other = read(tmp_path, LABELS, NRF | {"year_end": "last", "year": 2024})
    assert [other.dates[n] for n in (0, 12)] == ["2022-01-30", "2023-01-29"]
    assert read(tmp_path, LABELS, NRF | {"year_end": "last"}).dates[12] == "2024-01-28"


@pytest.mark.parametrize(
    ("dates", "fiscal", "message"),
    [
        (LABELS, None, r"holds fiscal periods \(line 2: '2023-P01'\).*\nfiscal:\n  pattern: 4-4-5"),
        ([*LABELS, "2023-P13"], NRF, r"13th period \(line 16.*`frequency: weekly`"),
        ([f"2023{n:02}" for n in range(1, 14)], NRF, "count up to 13 in a year"),
        (["FY24 W52", "FY24 W53"], NRF, "the years that have one are fiscal 2023 and 2028"),
        (["FY24 Q4", "FY24 Q5"], NRF, "labels that no fiscal year has"),
        (["2023-03-01", "2023-04-01", "2023-05-01"], NRF, "calendar months, remove `fiscal`"),
        (STARTS, NRF | {"pattern": "4-4-5"}, "2023-04-02 lies in period 3, which runs from 2023-03-26"),
    ],
)
def test_dates_that_do_not_fit_are_refused(tmp_path, dates, fiscal, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, dates, fiscal)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fiscal": OPEN | {"pattern": "13x4"}}, "13 periods are not supported"),
        ({"fiscal": OPEN | {"pattern": "4-5-5"}}, "Choose from: 4-4-5, 4-5-4, 5-4-4"),
        ({"fiscal": OPEN | {"year_start": 2023}}, "2023 is not a date"),
        ({"fiscal": OPEN | {"year_start": "2023-01-15"}}, "would end on Saturday 14 January"),
        ({"fiscal": OPEN | {"year_start": "2024-02-04", "year_end": "last"}}, "Set `year_end: nearest`"),
        ({"fiscal": OPEN | {"year": 23}}, "Set `year` to 2023 or 2024"),
        ({"fiscal": OPEN, "sales": {"week_start": "friday"}}, "start on Sunday"),
    ],
)
def test_settings_that_make_no_calendar_are_refused(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        load_dataset(write_dataset(tmp_path, None, **settings))


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (["2024-P03", "FY24 P3", "P03 2024", "Total"], "period"),
        (["FY2024-W05", "W6 FY24", None], "week"),
        (["FY24 Q1", "FY23/24 Q2"], "quarter"),
        (["2024-W05", "2024-Q1", "202403", "2024-M03"], None),
        (["12P3", "P0324", "P99 2024", "Apple"], None),
        ([202403], None),
    ],
)
def test_only_unmistakable_labels_look_fiscal(values, unit):
    assert looks_fiscal(pl.Series(values)) == unit
