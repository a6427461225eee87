"""Infer a dataset's settings from its sales, noting every doubt."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config import Frequency
from shelfcast.draft.columns import Column, describe
from shelfcast.draft.hierarchy import infer_hierarchy
from shelfcast.errors import UserError
from shelfcast.ingest.sheet import LINE, Sheet
from shelfcast.ingest.tables import date_headers
from shelfcast.ingest.timeline import own_calendar

_HORIZONS = {"hourly": 48, "daily": 28, "weekly": 6, "monthly": 6, "quarterly": 4}
_SAMPLE_ROWS = 2_000_000


@dataclass
class Draft:
    """Settings by section; `doubts` holds what to check, by the setting it concerns."""

    sales: dict[str, Any] = field(default_factory=dict)
    hierarchy: dict[str, list[str]] = field(default_factory=dict)
    drivers: dict[str, Any] = field(default_factory=dict)
    frequency: Frequency = "weekly"
    needs_calendar: bool = False
    unused: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    @property
    def horizon(self) -> int:
        return _HORIZONS[self.frequency]


def infer(sheets: Sequence[Sheet]) -> Draft:
    draft, first = Draft(), sheets[0]
    headers = date_headers(first)
    codes = [
        name
        for name in first.schema
        if name.rstrip("0123456789") == list(first.schema)[-1].rstrip("0123456789")
    ]
    others = _sample([first], [name for name in first.schema if name not in codes]).drop(LINE).head(1000)
    if len(codes) <= 5 or any(map(_is_date, map(describe, others))):
        codes = []
    wide = headers if len(headers) > 2 else codes
    rows = _sample(sheets, [name for name in first.schema if name not in set(wide)])
    if rows.is_empty():
        raise UserError(f"{first.name} has a header but no rows. Export it again.")
    columns = {one.name: describe(one) for one in rows.drop(LINE) if one.count()}
    if wide:
        draft.sales["layout"], draft.needs_calendar = "wide", wide is codes
        dates = None if draft.needs_calendar else describe(pl.Series("the header", wide))
    else:
        dates = _choose_date(columns, draft, first.name)
        _choose_measures(columns, draft, first.name)
    if dates and dates.orders:
        options = " or ".join(f"`date_format: {order}`" for order in dates.orders)
        draft.doubts["sales"].append(f"The dates can be read in more than one way. Add {options}.")

    draft.hierarchy, doubts = infer_hierarchy(list(columns.values()), rows.height, repeats=not wide)
    if not draft.hierarchy:
        raise UserError(
            f"{first.name} has no column that names an item or a store. Add one, even with one value."
        )
    draft.doubts["hierarchy"] += doubts
    keys = [columns.pop(key).values for dimension in draft.hierarchy.values() for key in dimension]
    if dates and dates.instants is not None:
        _choose_frequency(dates.instants, None if wide else pl.DataFrame(keys).n_unique(), draft)
    else:
        draft.frequency = "daily"
        draft.doubts["frequency"].append("The columns are codes, so this is a guess.")
    identity = pl.DataFrame([*keys, *([dates.values] if dates and not wide else [])])
    if identity.n_unique() < rows.height and not draft.doubts["frequency"]:
        draft.doubts["hierarchy"].append("Several rows share these keys and a date, and will be summed.")
    if any(re.search("out.*stock|stock.*out|oos", name) for name in columns):
        draft.doubts["sales"].append(
            "To use the out-of-stock flag, export its opposite as `drivers.in_stock`."
        )
    if flags := [repr(name) for name, one in columns.items() if one.is_flag and one.values.n_unique() > 1]:
        draft.doubts["sales"].append(f"If {' or '.join(flags)} marks promotions, list it in `drivers.known`.")
    draft.unused = list(columns)
    return draft


def _sample(sheets: Sequence[Sheet], names: list[str]) -> pl.DataFrame:
    parts = [pl.DataFrame(schema={LINE: pl.Int64})]
    for sheet in sheets:
        for batch in sheet.batches(name for name in names if name in sheet.schema):
            parts.append(batch)
            if sum(part.height for part in parts) >= _SAMPLE_ROWS:
                return pl.concat(parts, how="diagonal_relaxed")
    return pl.concat(parts, how="diagonal_relaxed")


def _take(columns: dict[str, Column], candidates: list[Column], role: str, draft: Draft) -> Column:
    """The candidate whose name fits best, and the first among equals."""
    chosen = max(candidates, key=lambda column: column.hint(role))
    rivals = [c.name for c in candidates if c is not chosen and c.hint(role) >= chosen.hint(role)]
    if rivals or (role != "date" and not chosen.hint(role)):
        others = f" It could also be {', '.join(map(repr, rivals))}." if rivals else ""
        draft.doubts["sales"].append(f"`{role}` is a guess.{others}")
    if chosen.open_decimal:
        draft.doubts["sales"].append(
            f'{chosen.name!r} has values like 1,234. Add `decimal: "."` or `decimal: ","`.'
        )
    return columns.pop(chosen.name)


def _is_date(column: Column) -> bool:
    """A column of numbers is dates only if its name says so: a postcode reads as an Excel serial."""
    return column.instants is not None and (column.numbers is None or column.hint("date") > 0)


def _choose_date(columns: dict[str, Column], draft: Draft, file: str) -> Column:
    dated = [column for column in columns.values() if _is_date(column)]
    if not dated:
        raise UserError(
            f"{file} has no column of dates among {', '.join(columns)}. Add one, such as 2024-03-25."
        )
    finest = max(column.values.n_unique() for column in dated)
    chosen = _take(columns, [c for c in dated if c.values.n_unique() > finest / 2], "date", draft)
    draft.sales["date"] = chosen.name
    for other in dated:
        columns.pop(other.name, None)
    return chosen


def _choose_measures(columns: dict[str, Column], draft: Draft, file: str) -> None:
    def amounts(role: str | None = None) -> list[Column]:
        found = [c for c in columns.values() if c.numbers is not None and not c.hint("location")]
        return (
            [c for c in found if c.hint(role)]
            if role
            else [c for c in found if not c.hint("product") and not c.names_no_amount]
        )

    candidates = [c for c in amounts("quantity") if not c.hint("in_stock")] or sorted(
        amounts(), key=lambda c: (c.is_flag, not c.is_whole)
    )
    if not candidates:
        raise UserError(f"{file} has no column of numbers for the units sold. Add one.")
    draft.sales["quantity"] = _take(columns, candidates, "quantity", draft).name
    if candidates := amounts("revenue"):
        draft.sales["revenue"] = _take(columns, candidates, "revenue", draft).name
    if candidates := amounts("price"):
        draft.drivers["price"] = _take(columns, candidates, "price", draft).name
    if candidates := [column for column in amounts("in_stock") if column.is_flag]:
        draft.drivers["in_stock"] = _take(columns, candidates, "in_stock", draft).name
    for role in ("known", "past"):
        if names := [name for name, column in columns.items() if column.hint(role)]:
            draft.drivers[role] = [columns.pop(name).name for name in names]
    if "known" in draft.drivers:
        draft.doubts["drivers"].append("Keep under `known` only what you can say ahead of time, in a `plan`.")


def _choose_frequency(instants: pl.Series, series: int | None, draft: Draft) -> None:
    distinct = instants.drop_nulls().unique().sort().to_numpy()
    frequencies: tuple[Frequency, ...] = ("quarterly", "monthly", "weekly", "daily", "hourly")
    own = next((frequency for frequency in frequencies if own_calendar(distinct, frequency)), None)
    days = (distinct[-1] - distinct[0]) / np.timedelta64(1, "D") + 1
    lines_a_day = 1 if series is None else len(instants) / series / days
    if own and (own in frequencies[:3] or lines_a_day >= 0.3):
        draft.frequency = own
    else:
        draft.frequency = (
            "daily" if days < 60 else "weekly" if lines_a_day >= 0.02 or days < 700 else "monthly"
        )
        draft.doubts["frequency"].append("The rows look like single sales, so any frequency would do.")
