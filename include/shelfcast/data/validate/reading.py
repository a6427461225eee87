"""Turn the findings from reading the data into checks and messages."""

from functools import partial

import polars as pl

from shelfcast.core.config.quality import Validation
from shelfcast.data.validate.expectation import SUM, Check, message

_PLACES = 5  # the most files or columns listed for one check, since every file may have the same fault

# For each check: what was counted, and then how to fix it or what was done about it.
WORDING = {
    "blank": (
        "blank values",
        "Fill them in, or remove those rows. For a pivot table, set `fill_down` where a label is written "
        "once for its group, and `subtotals: true` for its sums.",
    ),
    "subtotal_rows": (
        "rows that are sums of other rows",
        "Their sales would count twice. Set `subtotals: true` beside the path.",
    ),
    "doubtful_totals": (
        "rows named like a total that are not the sum of their rows",
        "They count as sales. If they are totals, remove them or leave them out with a `filter`.",
    ),
    "blank_labels": (
        "blanks beneath a label that seems to be written once for its group",
        "They count as blank. If the label above holds for them, list the column in `fill_down`.",
    ),
    "unreadable_date": (
        "values that are not dates",
        "Write them like the column's other dates, or set `date_format` if the date is one column.",
    ),
    "unreadable_number": (
        "values that are not numbers",
        "Write them like the column's other numbers. If it holds labels, list it in `drivers.labels`.",
    ),
    "not_a_flag": ("values that are not flags", "Write yes and no, true and false, or 1 and 0."),
    "negative_price": ("negative prices", "Correct them, or leave them blank."),
    "off_calendar": (
        "dates between the sales' periods",
        "Date them as the sales are dated, or set the table's `frequency`.",
    ),
    "conflicting": ("rows that describe one key differently", "Keep one row per key."),
    "several_counts": (
        "rows that seem to count one stock on several dates",
        "Keep the latest count, with a `filter` if need be. If they are lots, add a column `lot`.",
    ),
    "repeated_stock": (
        "rows that repeat a figure of their whole series",
        "It is counted once. To have it summed, give the file a column `lot` and a column `order`.",
    ),
    "unreadable_stock": (
        "values that cannot be used",
        "They count as blank. A series without `on_hand`, or with a garbled amount, gets no order.",
    ),
    "overlap": (
        "rows whose series and date are in another file too, which is not a plain repeat of them",
        "Set `rules.overlaps` to `latest` if later files correct earlier ones, "
        "or to `sum` if they add to them.",
    ),
    "assumed_encoding": (
        "values that are not UTF-8, read in a guessed encoding",
        "If they look wrong, set `encoding` beside the path.",
    ),
    "assumed_format": (
        "ambiguous values, read like the rest of their source",
        "To be sure, set `date_format` or `decimal` beside the path.",
    ),
    "assumed_frequency": (
        "dates taken to stand for longer periods than the sales'",
        "To be sure, set `frequency` beside the path.",
    ),
    "returns": ("negative quantities", "They are treated as returns, by `rules.returns`."),
    "redelivered": ("rows delivered twice", "They are counted once, by `rules.overlaps`."),
    "total_key": (
        "series named like a total",
        "If they sum other rows, they count twice: set `subtotals: true`, or remove them.",
    ),
    "similar_keys": (
        "values that differ from another only in case or a final stop",
        "They are different series. If they are one, spell them alike.",
    ),
    "moved": ("values that changed parent", "Each keeps one history under its latest, by `rules.parents`."),
    "several_parents": (
        "values under more than one parent",
        "Each pairing is its own series. To merge them, set `rules.parents: latest`.",
    ),
    "unmatched": ("keys of the sales that have no row here", "They go under (unknown)."),
    "repeated_values": (
        "rows that give one key and date different values",
        "They are averaged. If a key column has another name in the sales, use `rename`.",
    ),
    "unknown_series": ("rows for series without sales", "They are not used."),
    "new_series": (
        "rows for series without sales",
        "They are forecast as launches. If that is wrong, correct them or set `rules.new_in_plan: ignore`.",
    ),
    "incomplete": (
        "rows that do not say enough, or say two things",
        "An override needs `start`, `author`, `reason`, and either `set` or `scale`. Stock needs a "
        "column for every finest key. A row of the assortment needs a key, and a whole new store its "
        "`start` or a `like_`.",
    ),
    "out_of_range": (
        "values out of range",
        "Amounts cannot be negative, and a service level lies below 100%. `lead_time` and `shelf_life` are "
        "whole periods, and days go in `lead_time_days` and `shelf_life_days`. Write `order_days` like "
        "Mon, Thu. Check that the lead time, with the review period, fits into the `horizon`.",
    ),
    "backwards": ("rows that end before they start", "Correct the dates."),
    "unknown_key": ("values that are in neither the sales nor the assortment", "Spell them as the sales do."),
    "misnamed": (
        "values in a column that is not read, but looks like one that should be",
        "Correct its name, or use `rename` beside the path.",
    ),
    "narrowing": (
        "rows that seem to choose series by this column, which is not a key",
        "They would hold for more series than that. Name the series by their keys, or remove the column.",
    ),
    "unread": ("values in a column that is not read", "If it matters, give it a name that is read."),
    "steep_cut": (
        "factors that take away more than half",
        "If a rise was meant, write 1.2 or 120% for a fifth more: a spreadsheet stores +20% as 0.2.",
    ),
    "outside_horizon": ("overrides for dates outside the horizon", "They are left out of this run."),
    "unplanned": (
        "future values missing",
        "They are filled with the last regular price and no promotion. Give the real values in `plan`, or "
        "move the driver to `drivers.past` for a forecast that allows for its usual share of promotions.",
    ),
    "sparse_driver": (
        "series with too few rows to use this driver",
        "To use it there, give it in `drivers.tables`, or export the rows without a sale too.",
    ),
    "assumed_year_end": (
        "years whose first day depends on a rule that `year_start` leaves open",
        "They follow `nearest`, as the NRF's calendar does. Set `fiscal.year_end` to `nearest` if your years "
        "end on the weekday nearest to a month's end, or to `last` if on the last such weekday of the month.",
    ),
    "assumed_fiscal_year": (
        "fiscal years taken to be named for the calendar year that holds most of each",
        "If yours are named otherwise, every date is a year off. To be sure, set `fiscal.year` to the number "
        "of the year that `year_start` begins.",
    ),
    "no_hierarchy": (
        "further rows for one date, although no `hierarchy` is given",
        "All are summed into one series. To forecast each item or store, name its column, as in "
        "`hierarchy: {product: [item]}`. If one series is meant, write `hierarchy: {}`.",
    ),
    "unclear_stores": (
        "dimensions of which it is unclear whether they hold the stores",
        "Name the one that does in `clustering.dimension`. Until then, no store is clustered, compared with "
        "its like, or noticed when its sales go missing.",
    ),
    "paid_price": (
        "series whose price changes in nearly every period",
        "If it is revenue over units, it gives the sales away, and the backtest will look better than the "
        "forecast is. Give the shelf price.",
    ),
    "part_of_period": (
        "periods for which only a few days are planned",
        "Those days stand for the whole period. Give every day, or set the plan's `frequency`.",
    ),
    "skipped": ("titles, totals and blank rows", "They are left out."),
    "filtered": ("rows that fail the `filter`", "They are left out."),
    "filter_unused": (
        "values of the `filter` that no row has",
        "Check that they are spelt as the file spells them.",
    ),
    "unlisted_items": (
        "columns of numbers that are not read",
        "Add each to `item_columns.columns` if it is an item, and to `item_columns.ignore` if it is not.",
    ),
    "doubtful_items": (
        "item columns that look like a total, a row number or a part of the date",
        "They count as sales. List them in `item_columns.ignore`, or the items in `item_columns.columns`.",
    ),
    "unfinished": ("rows of an unfinished last period", "They are left out."),
    "repeated_lines": (
        "further lines for one series and period",
        "They are summed. Check that none is a copy.",
    ),
    "passed_over": (
        "files, sheets or columns of sums that were not read",
        "Check that none holds data you need.",
    ),
    "unjoined": (
        "values that look like a key of the sales, in a column that is not used",
        "The rows hold for all series. To join on it, give it the key's name with `rename`.",
    ),
}


def finding_checks(findings: pl.DataFrame) -> tuple[pl.DataFrame, list[Check]]:
    """Return a one-row table of each finding's count, and checks that require every count to be zero."""
    counts = findings.select(pl.col("count").filter(check=name).sum().alias(name) for name in WORDING)
    return counts, [
        Check(
            name,
            "findings",
            SUM,
            {"column": name, "max_value": 0},
            partial(_explain, findings.filter(check=name)),
        )
        for name in WORDING
    ]


def messages(findings: pl.DataFrame, settings: Validation) -> dict[str, list[str]]:
    """Return the messages of `finding_checks` by severity, without the slow import of Great Expectations."""
    found: dict[str, list[str]] = {"error": [], "warning": [], "note": []}
    for name in WORDING:
        found[settings.severity_of(name)] += _explain(findings.filter(check=name))
    return found


def _explain(found: pl.DataFrame, *_: object) -> list[str]:
    shown, rest = found.head(_PLACES), found.slice(_PLACES)
    messages = [
        message(file, column, WORDING[check][0], count, examples, WORDING[check][1])
        for check, file, column, count, examples in shown.rows()
    ]
    if rest.height:
        messages.append(f"The same in {rest.height:,} more files or columns: {rest['count'].sum():,}.")
    return messages
