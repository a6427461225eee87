"""Infer a dataset's settings from its sales, and note each guess that the user should check."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from shelfcast.core.errors import UserError
from shelfcast.data.draft.amounts import find_bills
from shelfcast.data.draft.columns import Column, describe, likely_mark, listed
from shelfcast.data.draft.dates import choose_date, doubt_order, is_date
from shelfcast.data.draft.draft import Choices, Draft, named
from shelfcast.data.draft.drivers import choose_drivers, offer_filters
from shelfcast.data.draft.first_lines import on_first_lines
from shelfcast.data.draft.frequency import choose_frequency, most_regular
from shelfcast.data.draft.hierarchy import (
    Dimensions,
    beside_stated,
    find_grain,
    infer_hierarchy,
    key_candidates,
    kind,
)
from shelfcast.data.draft.item_columns import item_columns
from shelfcast.data.draft.measures import (
    Numbers,
    choose_price,
    choose_quantity,
    choose_revenue,
    countable,
)
from shelfcast.data.draft.people import personal_columns
from shelfcast.data.draft.statuses import choose_filters
from shelfcast.data.draft.table import Table, count, sample
from shelfcast.data.read.cancellations import with_order_statuses
from shelfcast.data.read.layouts.wide import date_headers
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import weigh_decimals
from shelfcast.data.read.values.text import blank, fold

_SAMPLE_ROWS, _SAMPLE_CELLS = 2_000_000, 20_000_000


def infer(sheets: Sequence[Sheet], choices: Choices) -> Draft:
    draft, file = Draft(), sheets[0].name
    for name, uses in Counter(map(fold, [*(choices.date or []), *choices.keys, *choices.measures])).items():
        if uses > 1:
            raise UserError(f"The flags give {name!r} {uses} roles. Name each column once.")
    draft.sales |= {name: value for name in ("date_format", "decimal") if (value := getattr(choices, name))}
    periods = [] if choices.date else _period_columns(sheets[0], choices, draft)
    columns, rows = _columns(with_order_statuses(sheets), periods, choices)
    once = {one.name for one in on_first_lines(columns)}
    columns = [_filled_down(one, choices) if one.name in once else one for one in columns]
    stated = named(columns, [*choices.keys, *choices.measures])
    statuses, cancelled = choose_filters(columns, stated, rows, draft)
    if 0 < cancelled.sum() < rows:  # with them, a series would seem to have several rows on one date
        columns, rows = [one.only(~cancelled) for one in columns], rows - int(cancelled.sum())
    ignored = [
        *named(columns, choices.ignore),
        *(one for one in columns if one.name in statuses or not one.distinct),
    ]
    keys, measures = named(columns, choices.keys), named(columns, choices.measures)
    if periods:
        dates, spent = _header_dates(periods, choices, draft), list[Column]()
    else:
        free = [one for one in columns if one not in [*ignored, *keys, *measures]]
        dates, spent = choose_date(free, named(columns, choices.date), draft, file)
    instants = None if periods or dates is None else dates.instants
    table = Table([one for one in columns if one not in spent], rows, instants)
    personal = [one for one in personal_columns(table) if one not in [*keys, *measures]]
    free = [one for one in table.columns if one not in [*ignored, *personal, *measures]]

    dimensions, lines = _dimensions(table, free, choices, bool(personal), draft)
    keys = [key for one in dimensions.values() for key in one]
    draft.hierarchy = {role: [key.name for key in one] for role, one in dimensions.items()}
    free = [one for one in free if one not in keys]
    used = [] if periods else _measures(table, free, dimensions, lines, choices, draft, file)
    marks = offer_filters([one for one in free if one not in used], draft)
    if not periods:
        used += choose_drivers(table, [one for one in free if one not in [*used, *marks]], lines, draft)
    if not choices.decimal:
        amounts = [one.values for one in used if one.numbers is not None]
        _settle_decimals(amounts or sample(sheets, periods, 2000).drop(LINE).get_columns(), draft)
    _leave_out_blanks(keys, draft)
    marks += [one for one in table.columns if one.name in statuses and one not in keys]
    if filled := [one.title for one in [*spent[:1], *keys, *used, *marks] if one.name in once]:
        draft.sales["fill_down"] = filled
    if lines and not choices.keys:
        _offer_personal_keys(table, keys, personal, draft)
    if dates and dates.instants is not None:
        series = None if periods or "item_columns" in draft.sales else count(*(key.codes for key in keys))
        choose_frequency(dates.instants, series, choices.frequency, draft)
    else:
        draft.frequency, draft.horizon = choices.frequency or "daily", 28
        draft.doubt("frequency", "The columns are codes, so this and the horizon are guesses.")
    till = draft.doubts["frequency"] or "count_lines" in draft.sales or table.receipts
    if lines and not till and count(table.periods, *(key.codes for key in keys)) < rows:
        draft.doubt("hierarchy", "Several rows share these keys and a date, and will be summed.")
    if items := draft.sales.get("item_columns"):
        if not keys:  # it is no single series after all
            draft.doubts["hierarchy"].clear()
        others = [one for one in columns if one.numbers is not None and one not in [*keys, *used]]
        parts = draft.sales.get("date_parts", {"": draft.sales.get("date")}).values()
        items |= (
            {"ignore": names} if (names := [one.title for one in others if one.name not in parts]) else {}
        )
    draft.personal = [one.title for one in personal]
    used += [one for one in marks if one.name in (test["column"] for test in draft.sales.get("filter", ()))]
    draft.unused = [one.title for one in table.columns if one not in [*keys, *used, *personal]]
    return draft


def _period_columns(sheet: Sheet, choices: Choices, draft: Draft) -> list[str]:
    """Return the period columns of a wide table, named by dates or by codes such as d_1. Empty otherwise."""
    if len(headers := date_headers(sheet, choices.date_format)) > 2:
        return headers
    stem = list(sheet.schema)[-1].rstrip("0123456789")
    codes = [name for name in sheet.schema if name.rstrip("0123456789") == stem]
    if len(codes) <= 5:
        return []
    others = sample([sheet], [name for name in sheet.schema if name not in codes], 1000).drop(LINE)
    described = [describe(one, sheet.title(one.name)) for one in others]
    if any(is_date(one) or one.hint("year") for one in described):
        return []
    draft.needs_calendar = True
    return codes


def _columns(sheets: Sequence[Sheet], periods: list[str], choices: Choices) -> tuple[list[Column], int]:
    """Profile a sample of the sales. Returns the columns that are not empty, and the number of rows."""
    first, dated = sheets[0], set(periods)
    names = [name for name in first.schema if name not in dated]
    rows = sample(sheets, names, min(_SAMPLE_ROWS, _SAMPLE_CELLS // (len(names) + 1)))
    if rows.is_empty():
        raise UserError(f"{first.name} has a header but no rows. Export it again.")
    # Drop incomplete rows at the end. A total or a footnote would make full columns seem to have blanks.
    if len(names) > 1:
        filled = pl.DataFrame([~blank(one) for one in rows.drop(LINE)]).sum_horizontal().to_numpy()
        short = pl.Series(filled < filled[:-5].min(initial=len(names))).cum_min(reverse=True)
        rows = rows.filter(~short) if rows.height > 10 else rows
    described = (
        describe(one, first.title(one.name), choices.decimal, choices.date_format) for one in rows.drop(LINE)
    )
    return [column for column in described if column.distinct], rows.height


def _filled_down(column: Column, choices: Choices) -> Column:
    return describe(column.values.forward_fill(), column.title, choices.decimal, choices.date_format)


def _header_dates(periods: list[str], choices: Choices, draft: Draft) -> Column | None:
    draft.sales["layout"] = "wide"
    if draft.needs_calendar:
        return None
    dates = describe(pl.Series(periods), "the header", order=choices.date_format)
    doubt_order(dates, draft)
    return most_regular(dates)


def _dimensions(
    table: Table, free: list[Column], choices: Choices, people: bool, draft: Draft
) -> tuple[Dimensions, bool]:
    """Return the hierarchy, and whether the rows are transaction lines, with several per series and date."""
    stated = {
        role: named(table.columns, names)
        for role, names in (("location", choices.location), ("product", choices.product))
        if names is not None
    }
    keys = [key for one in stated.values() for key in one]
    candidates = [one for one in key_candidates(table, free) if one not in keys]
    grain = find_grain(table, [*keys, *candidates])
    if not stated:
        dimensions = infer_hierarchy(table, candidates, grain, people, draft)
    else:
        found = infer_hierarchy(table, [*keys, *candidates], grain, people, Draft())
        dimensions = beside_stated(stated, found)
        for key in (one[-1] for one in dimensions.values() if one[-1] not in keys and not kind(one[-1])):
            draft.doubt("hierarchy", f"{key} is a guess. --product and --location together settle the keys.")
    return dimensions, grain is None and table.instants is not None


def _offer_personal_keys(table: Table, keys: list[Column], personal: list[Column], draft: Draft) -> None:
    """Tell the user about columns that were left out as personal, but might be products or stores."""
    grain = find_grain(table, [*keys, *key_candidates(table, personal)]) or []
    unnamed = [
        one for one in personal if not one.hint("person", "contact") and "product" not in draft.hierarchy
    ]
    if possible := [one for one in personal if one in [*grain, *unnamed]]:
        draft.doubt(
            "hierarchy",
            f"{listed(possible, 'and')} seems to be about people, and is summed over. "
            "If it lists products or stores, name it with --product or --location.",
        )


def _measures(
    table: Table,
    free: list[Column],
    dimensions: Dimensions,
    lines: bool,
    choices: Choices,
    draft: Draft,
    file: str,
) -> list[Column]:
    """Sets the quantity, the price and the revenue, and returns their columns."""
    stated = named(table.columns, choices.measures)
    if text := [one for one in stated if one.numbers is None]:
        raise UserError(f"{file}: {text[0]} does not hold numbers. Name another column.")
    products, amounts = dimensions.get("product", [])[-1:], countable(table, free)
    bills = find_bills([one for one in [*stated, *amounts] if not one.identifier_evidence], products)
    numbers = Numbers(amounts, bills, products, lines)
    quantity, price, revenue = (
        next(iter(named(table.columns, [name])), None)
        for name in (choices.quantity, choices.price, choices.revenue)
    )
    items = named(table.columns, choices.item_columns)
    if items or (not quantity and not choices.count_lines and (items := item_columns(table, numbers))):
        left = [
            one for one in free if len(one.amounts) and one not in items and not table.repeats_calendar(one)
        ]
        _by_item(table, items, left, not choices.item_columns, draft)
        if revenue:
            raise UserError(
                "With one column per product, a row's revenue is no one item's. Leave out --revenue."
            )
        draft.drivers |= {"price": price.name} if price else {}
        used = [*items, *filter(None, [price])]
    else:
        if not quantity and not choices.count_lines:
            quantity = choose_quantity(numbers, draft, file)
        draft.sales |= {"quantity": quantity.name} if quantity else {"count_lines": True}
        numbers = replace(numbers, columns=[one for one in amounts if one is not quantity])
        price = price or choose_price(table, numbers, quantity)
        revenue = revenue or choose_revenue(table, numbers, quantity, price)
        draft.sales |= {"revenue": revenue.name} if revenue else {}
        draft.drivers |= {"price": price.name} if price else {}
        used = [one for one in (quantity, price, revenue) if one]
    return used


def _by_item(table: Table, items: list[Column], left: list[Column], guessed: bool, draft: Draft) -> None:
    taken = {column.name for column in table.columns}
    key = next(name for name in ("product", "item", "product column") if name not in taken)
    draft.sales["item_columns"] = {"key": key, "columns": [one.title for one in items]}
    role = "product" if "product" not in draft.hierarchy else "item"
    draft.hierarchy[role] = [key]
    if guessed:
        others = f" Left out: {listed(left, 'and')}." if left else ""
        draft.doubt(
            "item_columns",
            f"No one column holds the units, so each of these {len(items)} is taken for a product's.{others} "
            "--item-columns names them, and --quantity names the one column of units.",
        )


def _settle_decimals(columns: Sequence[pl.Series], draft: Draft) -> None:
    spelt = [one.unique() for one in columns if one.dtype == pl.String]
    distinct = pl.concat([pl.Series(dtype=pl.String), *spelt]).unique()
    if (evidence := weigh_decimals(distinct)).mark or evidence.ambiguous.is_empty():
        return
    example = evidence.ambiguous.min()
    if mark := likely_mark(distinct):
        draft.sales["decimal"] = mark
        draft.doubt(
            "decimal", f"The separator in {example!r} is taken for that of thousands. --decimal settles it."
        )
    else:
        draft.doubt("sales", f'{example!r} can be read in two ways. Add `decimal: "."` or `decimal: ","`.')


def _leave_out_blanks(keys: Sequence[Column], draft: Draft) -> None:
    for key in (one for one in keys if one.filled < 1):
        draft.sales.setdefault("filter", []).append({"column": key.name, "blank": False})
        draft.doubt(
            "filter", f"{key.values.null_count():,} rows have no {key}. They and their units are left out."
        )
