"""A first pass over the sales: which ids occur up to the cutoff, when, and where in the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.data.prepare.codes import coded, group_numbers, grown, highest_rows
from shelfcast.data.prepare.rows import INSTANT, PERIOD, with_instants, with_periods
from shelfcast.data.prepare.sales.keys import Spellings
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import BATCH_ROWS, LINE, Sheet
from shelfcast.data.read.values.text import by_distinct, is_typed, text

FIRST, LAST, FILES = "_first", "_last", "_files"
PLACE = "_place"  # a row's sheet and line as one number, where WHERE has them in words
_LINE_BITS = 40  # a line takes the lower bits of a number, and its sheet or its period the upper ones


@dataclass(frozen=True)
class SeriesIds:
    # The id columns, coded and sorted; the FIRST and LAST period, the last row's PLACE, in how many FILES.
    ids: pl.DataFrame
    # By sheet and day: the period, WHERE, the rows, the distinct rows, and whether all rows come in pairs.
    days: pl.DataFrame
    sheets: list[str]  # the words before a line's number, for each sheet


def in_words(places: pl.Series, sheets: Sequence[str]) -> pl.Series:
    """Spell out each PLACE, such as "sales.csv, line 7". `sheets` are those of the `SeriesIds`."""
    before = pl.Series(sheets, dtype=pl.String).gather(places // 2**_LINE_BITS)
    return (before + (places % 2**_LINE_BITS).cast(pl.String)).alias(WHERE)


def find_series_ids(sheets: Sequence[Sheet], ids: list[str], quantity: str, timeline: Timeline) -> SeriesIds:
    seen: list[pl.DataFrame] = []
    days, several = [], len(sheets) > 1
    words = [f"{PurePath(sheet.name).name}, " * several + f"{sheet.unit} " for sheet in sheets]
    for number, sheet in enumerate(sheets):
        if not (found := _ids_in_sheet(sheet, ids, quantity, timeline)):
            continue
        place = (pl.col(LINE).cast(pl.Int64) + (number << _LINE_BITS)).alias(PLACE)
        own, by_day = (one.with_columns(place).drop(LINE) for one in found)
        own = merged(own, ids) if several else own  # two spellings of an id are still one file
        seen.append(own.with_columns(pl.lit(1, pl.Int32).alias(FILES)) if several else own)
        days.append(by_day.with_columns(in_words(by_day[PLACE], words), sheet=number).drop(PLACE))
        if sum(part.height for part in seen[1:]) > max(BATCH_ROWS, seen[0].height):
            seen = [merged(pl.concat(seen), ids)]
    rows = pl.concat(seen)
    rows = merged(rows.with_columns(coded(rows[column]) for column in ids), ids)
    rows = rows if several else rows.with_columns(pl.lit(1, pl.Int32).alias(FILES))
    return SeriesIds(rows, pl.concat(days).sort("day", "sheet"), words)


def _ids_in_sheet(
    sheet: Sheet, ids: list[str], quantity: str, timeline: Timeline, thorough: bool = False
) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    spellings, days, parity = Spellings(ids), [], pl.col("parity")
    first, last = np.empty(0, np.int64), np.empty(0, np.int64)
    # A quick pass finds the days that may be doubled. Only then are all columns compared.
    compared = [c for c in sheet.schema if c not in (sheet.date, *ids)] if thorough else [quantity]
    for batch in sheet.batches([sheet.date, *ids, *compared], ids):
        rows = with_periods(with_instants(sheet, batch), timeline, timeline.length)
        numbers, periods = spellings.number(rows), rows[PERIOD].to_numpy()
        first, last = grown(first, len(spellings), timeline.length), grown(last, len(spellings), 0)
        np.minimum.at(first, numbers, periods)
        np.maximum.at(last, numbers, periods << _LINE_BITS | rows[LINE].to_numpy())
        # The hashes of rows that come in pairs cancel, in whichever batches they stand.
        hashes = rows.select(INSTANT, *compared, _number=numbers).hash_rows()
        hashed = rows.select(
            PERIOD,
            LINE,
            day=pl.col(INSTANT).dt.date(),
            parity=hashes,
            distinct=hashes.is_first_distinct() if thorough else True,
        )
        days.append(
            hashed.group_by("day").agg(
                pl.min(PERIOD, LINE), parity.bitwise_xor(), pl.sum("distinct"), rows=pl.len()
            )
        )
    if not len(spellings):
        return None
    first, last = first[: len(spellings)].astype(np.int32), last[: len(spellings)]
    spans = {FIRST: first, LAST: (last >> _LINE_BITS).astype(np.int32), LINE: last % 2**_LINE_BITS}
    by_day = (
        pl.concat(days)
        .group_by("day")
        .agg(pl.min(PERIOD, LINE), pl.sum("rows", "distinct"), paired=parity.bitwise_xor() == 0)
    )
    if by_day["paired"].any() and not thorough:
        return _ids_in_sheet(sheet, ids, quantity, timeline, thorough=True)
    spelt = pl.concat(spellings.parts)
    return spelt.with_columns(*(_cleaned(spelt[one]) for one in ids), **spans).drop_nulls(ids), by_day


def _cleaned(values: pl.Series) -> pl.Series:
    """Clean the values as `text` does, but return a categorical column."""
    if is_typed(values.dtype):
        return text(values).cast(pl.Categorical)
    return by_distinct(values, lambda distinct: text(distinct).cast(pl.Categorical))


def merged(rows: pl.DataFrame, ids: list[str]) -> pl.DataFrame:
    """A row for each id, in the order of the codes."""
    groups = group_numbers(rows, ids)
    latest = rows[highest_rows(groups, rows[LAST].to_numpy())]
    if latest.height == rows.height:
        return latest
    first = latest[FIRST].to_numpy().copy()
    np.minimum.at(first, groups, rows[FIRST].to_numpy())
    if FILES in rows.columns:
        latest = latest.with_columns(
            pl.Series(FILES, np.bincount(groups, rows[FILES].to_numpy()).astype(np.int32))
        )
    return latest.with_columns(pl.Series(FIRST, first))
