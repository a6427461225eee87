"""Refuse stray dates and oversized data, before any work is spent on them."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import get_args

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.sources import Weekday
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.codes import codes_of
from shelfcast.data.prepare.sales.series_ids import FIRST, LAST
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import Sheet

_GAP_DAYS = 3 * 366
_LONE_GAP_DAYS = 200  # longer than two quarters
_RECEIPTS = 0.01  # of `limits.nodes`: from so many values, a key is tested for being a receipt number
_FEWEST_PERIODS = 4  # in a shorter history, real items too may sell in only one


def refuse_stray_dates(
    dataset: Dataset, sheets: Sequence[Sheet], instants: Instants, cutoff: datetime | None
) -> None:
    """A mistyped year would add decades of empty periods, or become the cutoff."""
    days = np.unique(instants.astype("datetime64[D]"))
    days = days if cutoff is None else days[days <= np.datetime64(cutoff)]
    gaps = np.diff(days).astype(np.int64)
    if not len(gaps):
        return
    widest, limit = int(gaps.argmax()), dataset.limits.gap_days or _GAP_DAYS
    if dataset.limits.gap_days is None and len(gaps) > 10 and widest == len(gaps) - 1:
        # A lone last date gets a lower limit, unless the history has had long closures before.
        limit = min(max(_LONE_GAP_DAYS, 2 * int(gaps[:-1].max())), limit)
    if gaps[widest] <= limit:
        return
    strays = days[: widest + 1] if widest + 1 < len(days) / 2 else days[widest + 1 :]
    for sheet, rows in rows_on(sheets, strays):
        raise UserError(
            f"{sheet.name}, column {sheet.date!r}: rows {gaps[widest]:,} days away from the rest, past "
            f"the limit of {limit:,}: {rows.height:,} ({'; '.join(sheet.examples(rows, sheet.date))}). "
            "Correct the year or, if the gap is real, raise `limits.gap_days`."
        )


def refuse_stray_weekdays(
    dataset: Dataset, sheets: Sequence[Sheet], instants: Instants, timeline: Timeline
) -> None:
    """One misdated row makes weekly data look finer than it is, and would shift every label."""
    if dataset.frequency != "weekly" or not timeline.summed:
        return
    days = np.unique(instants[timeline.containing(instants) < timeline.length].astype("datetime64[D]"))
    offsets = (days - timeline.calendar.first.astype("datetime64[D]")).astype(np.int64) % 7
    usual = np.bincount(offsets).argmax()
    if usual and (offsets == usual).mean() >= 0.8:
        weekday = get_args(Weekday)[days[offsets == usual][0].item().weekday()]
        for sheet, rows in rows_on(sheets, days[offsets != usual]):
            raise UserError(
                f"{sheet.name}, column {sheet.date!r}: rows that are not on a {weekday.title()}, as the rest "
                f"are: {rows.height:,} ({'; '.join(sheet.examples(rows, sheet.date))}). Correct them, or set "
                f"`sales.week_start: {weekday}` to sum them into their weeks."
            )


def rows_on(sheets: Sequence[Sheet], days: Instants) -> Iterator[tuple[Sheet, pl.DataFrame]]:
    for sheet in sheets:
        spellings = sheet.distinct([sheet.date])[sheet.date]
        spellings = spellings.filter(sheet.instants(spellings).cast(pl.Date).is_in(pl.Series(days).implode()))
        if len(spellings):
            yield sheet, sheet.collect([sheet.date], pl.col(sheet.date).is_in(spellings.implode()))


def refuse_receipt_numbers(dataset: Dataset, ids: pl.DataFrame, length: int) -> None:
    """Refuse a key whose values each occur in one period only. Items and stores recur; receipts do not."""
    most = dataset.limits.nodes * _RECEIPTS
    if ids.height <= most or length < _FEWEST_PERIODS:
        return
    for key in (key for key in dataset.keys if key in ids.columns):
        codes = codes_of(ids[key]) - 1
        if (count := int(codes.max()) + 1) <= most:
            continue
        first, last = np.full(count, length, np.int32), np.zeros(count, np.int32)
        np.minimum.at(first, codes, ids[FIRST].to_numpy())
        np.maximum.at(last, codes, ids[LAST].to_numpy())
        if (once := int((first == last).sum())) > 0.99 * count:
            raise UserError(
                f"{dataset.sales.label}, column {key!r}: {once:,} of its {count:,} values occur in one "
                "period only, as receipt numbers do. Remove it from `hierarchy` or, if these are real "
                f"series, raise `limits.nodes` to {round(count / _RECEIPTS):,}."
            )


def refuse_oversize(dataset: Dataset, nodes: int, length: int) -> None:
    limits, periods = dataset.limits, length + dataset.horizon
    if nodes > limits.nodes:
        raise UserError(
            f"{dataset.sales.label}: the hierarchy has {nodes:,} nodes, past the limit of {limits.nodes:,}. "
            "Check that no key is a receipt or line number, choose fewer `levels`, or raise `limits.nodes`."
        )
    if nodes * periods > limits.cells:
        raise UserError(
            f"{dataset.sales.label}: {nodes:,} nodes x {periods:,} periods is past the limit of "
            f"{limits.cells:,}. Use a coarser `frequency` or less history, or raise `limits.cells`."
        )
