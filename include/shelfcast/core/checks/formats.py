"""Checks on how values and dates are written."""

from shelfcast.core.checks.policy import reads, stops

CHECKS = {
    "blank": stops(
        "blank values",
        "Fill them in, or remove those rows. For a pivot table, set `fill_down` where a label is written "
        "once for its group, and `subtotals: true` for its sums.",
        more="A row needs its date, its keys and its quantity.",
    ),
    "unreadable_date": stops(
        "values that are not dates",
        "Write them like the column's other dates, or set `date_format` if the date is one column.",
    ),
    "unreadable_number": stops(
        "values that are not numbers",
        "Write them like the column's other numbers. If it holds labels, list it in `drivers.labels`.",
    ),
    "not_a_flag": stops("values that are not flags", "Write yes and no, true and false, or 1 and 0."),
    "negative_price": stops("negative prices", "Correct them, or leave them blank."),
    "assumed_encoding": reads(
        "values that are not UTF-8, read in a guessed encoding",
        "If they look wrong, set `encoding` beside the path.",
        more="The numbers are right, but a name may be misspelt. A guess that would split a series or "
        "defeat a filter stops the run.",
    ),
    "assumed_format": reads(
        "ambiguous values, read like the rest of their source",
        "To be sure, set `date_format` or `decimal` beside the path.",
        more="See [sources](sources.md).",
    ),
    "assumed_timezone": reads(
        "times in UTC that are midnights in one time zone, read as that zone's days",
        "To be sure, set `timezone` beside the path.",
    ),
    "assumed_year_end": stops(
        "years whose first day depends on a rule that `year_start` leaves open",
        "Set `fiscal.year_end` to `nearest` if your years end on the weekday nearest to a month's end, as "
        "the NRF's do, or to `last` if on the last such weekday of the month.",
        more="See [fiscal calendars](dataset.md#fiscal-calendars).",
    ),
    "assumed_fiscal_year": stops(
        "fiscal years that could be named for the year in which they begin or end, so that every date may "
        "be a year off",
        "Set `fiscal.year` to the number of the year that `year_start` begins.",
        more="See [fiscal calendars](dataset.md#fiscal-calendars).",
    ),
    "unread_file": stops(
        "files that may hold rows, in a format that cannot be read",
        "Save them as CSV, xlsx or Parquet. If they hold no rows, move them away, or name the others with a "
        "glob such as `*.csv`.",
    ),
    "passed_over": reads(
        "files, sheets or columns of sums that were not read", "Check that none holds data you need."
    ),
}
