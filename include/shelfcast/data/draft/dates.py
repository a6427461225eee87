"""Find the date: in one column, or in parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.errors import UserError
from shelfcast.data.draft.columns import Column, describe, listed
from shelfcast.data.draft.draft import Draft
from shelfcast.data.draft.frequency import HORIZONS, most_regular
from shelfcast.data.draft.table import count
from shelfcast.data.read.date_parts import joined, part_numbers
from shelfcast.data.read.values.fiscal import looks_fiscal

_PART_SETS = (("month", "day"), ("week",), ("month",), ("period",), ("quarter",))  # the finest first
# The range in which a column's largest number must lie, for it to be taken as this part without a fitting
# name.
_HIGHEST = {"month": (6, 12), "day": (28, 31), "week": (32, 53)}


def is_date(column: Column) -> bool:
    """Whether the column holds dates.

    A numeric column must be written like 20240325 or be named like a date. Otherwise a postcode or a price
    would be read as an Excel serial date.
    """
    if column.instants is None:
        return False
    years = column.instants.dt.year().drop_nulls().to_numpy()
    if ((years >= 1970) & (years < 2070)).mean() < 0.95:  # a receipt's number, such as 2-1999
        return False
    if column.numbers is None:
        return bool(column.hint("date") or not column.hint("identifier"))
    spelt = (column.amounts // 10_000).min() >= 1990 and column.amounts.max() < 21_000_000
    named = column.hint("date") > 0 and not column.hint("quantity", "revenue", "price")
    return bool(spelt or named)


def choose_date(
    columns: Sequence[Column], stated: list[Column], draft: Draft, file: str
) -> tuple[Column, list[Column]]:
    """Return the column of sale dates, and all the date columns, which can then have no other role."""
    dated = [column for column in columns if is_date(column)]
    if len(stated) > 1:
        parts = _parts(stated, stated=True)
        if not parts or len(parts) < len(stated):
            raise UserError(
                f"{listed(stated, 'and')} make no date. Give --date one column, or a year and then a month, "
                "a month and a day, a week or a quarter."
            )
        return _from_parts(parts, draft, file), [*stated, *dated]
    for column in stated or ([] if any(not looks_fiscal(one.values) for one in dated) else columns):
        if unit := looks_fiscal(column.values):
            raise _fiscal(file, f"date: {column.title}", unit)
    if stated and stated[0].instants is None:
        raise UserError(
            f"{file}: {stated[0]} holds no dates that can be read. Give their pattern, such as "
            '--date-format "%d%b%Y", or name the parts, as in --date Year Month.'
        )
    chosen = stated[0] if stated else _likeliest(dated, draft)
    parts = {} if stated else _parts([column for column in columns if column not in dated])
    # Prefer the parts if they are finer. The date column may hold only the month, or the day of the export.
    if parts and (chosen is None or count(*(one.codes for one in parts.values())) > 1.5 * chosen.distinct):
        if unnamed := [one for part, one in parts.items() if not one.hint(part) and one.numbers is not None]:
            read = ", ".join(f"{one} as the {part}" for part, one in parts.items() if one in unnamed)
            draft.doubt("date_parts", f"By their values alone, this takes {read}. --date names others.")
        return _from_parts(parts, draft, file), [*parts.values(), *dated]
    if chosen is None and (pattern := draft.sales.get("date_format")):
        raise UserError(f"No column of {file} fits --date-format {pattern}. Correct it, or leave it out.")
    chosen = chosen or _by_values_alone(columns, draft, file)
    draft.sales["date"] = chosen.name
    doubt_order(chosen, draft)
    if chosen.filled < 0.95:
        draft.doubt(
            "date", f"{chosen} is often blank. If it holds for the rows below, list it in `fill_down`."
        )
    return most_regular(chosen), [chosen, *dated]


def doubt_order(dates: Column, draft: Draft) -> None:
    if dates.orders:
        options = " or ".join(f"`date_format: {order}`" for order in dates.orders)
        draft.doubt(
            "date", f"The dates can be read in more than one way. Add {options}, or use --date-format."
        )


def _likeliest(dated: list[Column], draft: Draft) -> Column | None:
    days = {one: one.instants.dt.date() for one in dated if one.instants is not None}
    finest = max((one.n_unique() for one in days.values()), default=0)
    fine = [one for one in dated if days[one].n_unique() > finest / 2]
    fine += [one for one in dated if one not in fine and _fit(one) >= 0 and one.distinct > 1]
    if not fine:
        return None
    chosen = max(fine, key=lambda one: (one.filled > 0.95, _fit(one), days[one].n_unique(), one.hint("date")))
    own = days[chosen].n_unique()
    rivals = [
        one
        for one in fine
        if days[one].n_unique() > (own / 2 if _fit(one) >= min(_fit(chosen), 0) else 2 * own)
        and (days[one] != days[chosen]).any()
    ]
    if rivals:
        draft.doubt(
            "date", f"{listed(rivals)} holds other dates, and may be that of the sale. --date settles it."
        )
    elif chosen.hint("other_date"):
        draft.doubt("date", f"By its name, {chosen} may not be the date of the sale. --date names another.")
    return chosen


def _fit(column: Column) -> int:
    """Score from -2 to 1 how much the column's name suggests the date of the sale."""
    return (
        -2
        if column.hint("contact", "person")
        else -1
        if column.hint("other_date")
        else int(column.hint("sold_at") > 0)
    )


def _by_values_alone(columns: Sequence[Column], draft: Draft, file: str) -> Column:
    """As a last resort, find a column of numbers such as 202403 or 45376 that read as regular dates."""
    for column in columns:
        if (
            column.instants is not None
            and column.distinct > 5
            and not column.hint("quantity", "revenue", "sales")
        ):
            days = np.unique(column.instants.drop_nulls().to_numpy().astype("datetime64[D]"))
            gaps = np.diff(days).astype(int)
            if len(gaps) and days[0] >= np.datetime64("1995") and gaps.max() <= 4 * np.median(gaps) <= 400:
                draft.doubt(
                    "date", f"{column} holds numbers, which read as dates from {days[0]} to {days[-1]}."
                )
                return column
    raise _no_date(columns, file)


def _parts(columns: Sequence[Column], stated: bool = False) -> dict[str, Column]:
    """Find the columns that hold a date's parts.

    A numeric one without a fitting name must be near the year.
    """

    def holds(column: Column, part: str) -> bool:
        found = part_numbers(part, column.values) if column.distinct <= 60 else pl.Series([None])
        return found.count() >= max(0.95 * column.values.count(), 1) and column.filled > 0.5

    def fits(column: Column, part: str) -> bool:
        if not holds(column, part) or column.hint("calendar", "quantity"):
            return False
        highest = part_numbers(part, column.values).to_numpy()
        highest = np.nanmax(highest.astype(float))
        if part in ("day", "week") and highest <= 7:  # a day of the week, or a week of the month
            return False
        if column.hint(part) or (column.numbers is None and part != "day"):
            return True
        low, high = _HIGHEST.get(part, (1, 0))
        near = abs(columns.index(column) - columns.index(year)) <= 1 + (part == "day")
        return near and low <= highest <= high and not column.hint("product", "group", "store", "sales")

    years = [
        one for one in columns if holds(one, "year") and (one.hint("year") or one.typical > 1900 or stated)
    ]
    if not years:
        return {}
    year = max(years, key=lambda one: one.hint("year"))
    for wanted in _PART_SETS:
        parts = {"year": year}
        for part in wanted:
            free = [one for one in columns if one not in parts.values() and fits(one, part)]
            if free:
                parts[part] = max(free, key=lambda one: one.hint(part))
        if len(parts) > len(wanted):
            return parts
    return {}


def _from_parts(parts: dict[str, Column], draft: Draft, file: str) -> Column:
    names = {part: column.name for part, column in parts.items()}
    fiscal = any({"fiscal", "fy"} & {*column.words} for column in parts.values())
    if "period" in parts or (fiscal and "day" not in parts):
        setting = "date_parts: {" + ", ".join(f"{part}: {one.title}" for part, one in parts.items()) + "}"
        raise _fiscal(file, setting.replace("month:", "period:"), list(parts)[-1])
    draft.sales["date_parts"] = names
    if "week" in parts:
        draft.doubt("date_parts", "The weeks are taken for ISO weeks. For a retail calendar's, add `fiscal`.")
    dates = describe(joined({part: column.values for part, column in parts.items()}), "date")
    if dates.instants is None:
        raise UserError(f"{file}: {listed([*parts.values()], 'and')} make no dates. Name others with --date.")
    if undated := dates.instants.null_count():
        why = " ISO weeks start at 1, so export the weeks' first days." * ("week" in parts)
        draft.doubt("date_parts", f"In {undated:,} rows the parts make no date, which stops a run.{why}")
    return replace(dates, orders=[])


def _fiscal(file: str, setting: str, unit: str) -> UserError:
    frequency = {"week": "weekly", "quarter": "quarterly"}.get(unit, "monthly")
    return UserError(
        f"{file} seems to be dated by a fiscal calendar, and does not say when its years start. "
        f"Write the dataset file by hand, with your own calendar and columns:\n\n"
        f"name: sales\nfrequency: {frequency}\nhorizon: {HORIZONS[frequency]}\n"
        "fiscal: {pattern: 4-4-5, year_start: 2023-01-29, year_end: nearest, year: 2023}\n"
        f"sales:\n  path: {file}\n  {setting}\n  quantity: Units\nhierarchy:\n  product: [Item]"
    )


def _no_date(columns: Sequence[Column], file: str) -> UserError:
    months = [one for one in columns if part_numbers("month", pl.Series([one.title])).count()]
    if len(months) > 2:
        shape = (
            "It seems to have a column per month, without the year. Write the year into each name, as in "
            "Jan 2024, or into a row above them:\n\nsales:\n  layout: wide\n  header_rows: 2"
        )
    elif unread := [
        one for one in columns if one.hint("date") and not one.hint("year", "month", "week", "day")
    ]:
        shape = (
            f"{unread[0]} may hold dates in a spelling of its own. Give its pattern with --date and "
            f'--date-format, or:\n\nsales:\n  date: {unread[0].title}\n  date_format: "%d%b%Y"'
        )
    else:
        shape = (
            "If the date stands in parts, it needs a year and a finer part. Name them with --date, or:\n\n"
            "sales:\n  date_parts: {year: Year, month: Month}\n\n"
            "If the periods are codes, name a table that gives each code its date:\n\n"
            "calendar: {path: calendar.csv}"
        )
    return UserError(f"{file} has no column of dates. {shape}")
