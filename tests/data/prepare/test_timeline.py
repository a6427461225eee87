from datetime import date, datetime, timedelta

import pytest

from shelfcast.core.errors import UserError
from tests.shop import Ingestion, item_sales, week


def days(first, count, step=1):
    return [first + timedelta(days=n * step) for n in range(count)]


@pytest.mark.parametrize(
    ("frequency", "dates", "following"),
    [
        ("weekly", days(date(2023, 1, 7), 4, 7), ["2023-02-04", "2023-02-11"]),
        ("monthly", [date(2023, 11, 30), date(2023, 12, 31)], ["2024-01-31", "2024-02-29"]),
        ("monthly", [date(2023, 11, 15), date(2023, 12, 15)], ["2024-01-15", "2024-02-15"]),
        ("quarterly", [date(2023, 2, 1), date(2023, 5, 1)], ["2023-08-01", "2023-11-01"]),
    ],
)
def test_data_at_the_frequency_keeps_its_labels(tmp_path, frequency, dates, following):
    found = Ingestion(tmp_path, item_sales(dates), frequency=frequency, horizon=2)
    assert found.dates == [*map(str, dates), *following]


def test_till_lines_are_summed_and_an_unfinished_week_is_left_out(tmp_path):
    times = [day + timedelta(hours=hour) for day in days(datetime(2023, 1, 2), 24) for hour in (9, 13, 17)]
    found = Ingestion(tmp_path, item_sales(times, 2))
    assert found.bottom.sales.tolist() == [[42, 42, 42]]
    assert (found.run.cutoff, found.findings) == ("2023-01-16", {"unfinished": 9})


def test_a_day_exported_at_noon_is_unfinished(tmp_path):
    times = [day + timedelta(hours=hour) for day in days(datetime(2023, 1, 2), 21) for hour in (9, 13, 17)]
    assert Ingestion(tmp_path, item_sales(times), frequency="daily").run.cutoff == "2023-01-22"
    assert Ingestion(tmp_path, item_sales(times[:-1]), frequency="daily").run.cutoff == "2023-01-21"


def test_a_week_is_finished_on_saturday_where_sundays_are_closed(tmp_path):
    dates = [day for day in days(week(0), 28) if day.weekday() < 6]
    assert Ingestion(tmp_path, item_sales(dates)).run.cutoff == str(week(3))
    assert Ingestion(tmp_path, item_sales(dates[:-1])).run.cutoff == str(week(2))


def test_months_are_summed_into_finished_quarters(tmp_path):
    months = [date(2023, month, 1) for month in range(1, 9)]
    assert Ingestion(tmp_path, item_sales(months), frequency="quarterly").bottom.sales.tolist() == [[3, 3]]


def test_weeks_can_start_on_another_day_and_a_partial_first_week_is_not_learned(tmp_path):
    found = Ingestion(tmp_path, item_sales(days(week(0), 20)), sales={"week_start": "sunday"})
    assert found.dates[0] == "2023-01-01"
    assert found.bottom.sales.tolist() == [[6, 7, 7]]
    assert str(found.bottom.demand.tolist()) == "[[nan, 7.0, 7.0]]"


@pytest.mark.parametrize(
    ("as_of", "marks", "cutoff"),
    [
        (datetime(2023, 1, 30, 3), "start", "2023-01-23"),
        (datetime(2023, 1, 29, 23), "start", "2023-01-16"),
        (datetime(2023, 1, 24, 3), "end", "2023-01-23"),
        (datetime(2030, 1, 1), "start", "2023-03-06"),
    ],
)
def test_a_dated_run_takes_the_last_period_complete_by_then(tmp_path, as_of, marks, cutoff):
    rows = item_sales(days(week(0), 10, 7))
    assert Ingestion(tmp_path, rows, as_of=as_of, sales={"date_marks": marks}).run.cutoff == cutoff


@pytest.mark.parametrize(
    ("cutoff", "message"),
    [
        ("2023-01-18", "Use 2023-01-16 or 2023-01-23"),
        ("2023-06-05", "after the last complete period in the sales, 2023-03-06"),
        ("2020-01-06", "they begin on 2023-01-02"),
        ("18/01/2023", "is not a date"),
    ],
)
def test_a_cutoff_that_is_no_period_is_refused(tmp_path, cutoff, message):
    with pytest.raises(UserError, match=message):
        Ingestion(tmp_path, item_sales(days(week(0), 10, 7)), cutoff)


def test_later_rows_do_not_change_how_earlier_ones_are_labelled(tmp_path):
    saturdays = days(date(2023, 1, 7), 4, 7)
    found = Ingestion(tmp_path, item_sales([*saturdays, date(2023, 1, 31)]), "2023-01-28")
    assert found.dates[:4] == [str(day) for day in saturdays]
    assert found.bottom.sales.tolist() == [[1, 1, 1, 1]]
