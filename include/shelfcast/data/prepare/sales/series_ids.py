"""A first pass over the sales: which ids occur up to the cutoff, when, and where in the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import polars as pl

from shelfcast.data.prepare.rows import INSTANT, PERIOD, with_instants, with_periods
from shelfcast.data.prepare.sales.keys import Spellings, as_text
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.sheet import BATCH_ROWS, LINE, Sheet

FIRST, LAST, WHERE, FILES = "_first", "_last", "_where", "_files"
_LINE_BITS = 40  # a period and a line in one number, so that one maximum finds the last row


@dataclass(frozen=True)
class Survey:
    ids: (
        pl.DataFrame
    )  # the id columns, sorted; FIRST and LAST period, WHERE its last row is, in how many FILES
    days: (
        pl.DataFrame
    )  # per sheet and day: period, WHERE, rows, distinct rows, and whether all rows come in pairs


def survey(sheets: Sequence[Sheet], ids: list[str], quantity: str, timeline: Timeline) -> Survey:
    seen: list[pl.DataFrame] = []
    days = []
    for number, sheet in enumerate(sheets):
        file = f"{PurePath(sheet.name).name}, " if len(sheets) > 1 else ""
        where = (pl.lit(f"{file}{sheet.unit} ") + pl.col(LINE).cast(pl.String)).alias(WHERE)
        if found := _survey_sheet(sheet, ids, quantity, timeline):
            seen.append(_merged(found[0], ids, LINE).with_columns(where, pl.lit(1).alias(FILES)).drop(LINE))
            days.append(found[1].with_columns(where, sheet=number).drop(LINE))
        if sum(part.height for part in seen[1:]) > BATCH_ROWS:
            seen = [_merged(pl.concat(seen), ids, WHERE)]
    return Survey(_merged(pl.concat(seen), ids, WHERE).sort(ids), pl.concat(days).sort("day", "sheet"))


def _survey_sheet(
    sheet: Sheet, ids: list[str], quantity: str, timeline: Timeline, thorough: bool = False
) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    spellings, days, parity = Spellings(ids), [], pl.col("parity")
    first, last = np.empty(0, np.int64), np.empty(0, np.int64)
    # A quick pass finds the days that may be doubled. Only then are all columns compared.
    compared = [c for c in sheet.schema if c not in (sheet.date, *ids)] if thorough else [quantity]
    for batch in sheet.batches([sheet.date, *ids, *compared], ids):
        rows = with_periods(with_instants(sheet, batch), timeline, timeline.length)
        numbers, periods = spellings.number(rows), rows[PERIOD].to_numpy()
        first = np.pad(first, (0, len(spellings) - len(first)), constant_values=timeline.length)
        last = np.pad(last, (0, len(spellings) - len(last)))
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
    spans = {FIRST: first, LAST: last >> _LINE_BITS, LINE: last % 2**_LINE_BITS}
    by_day = (
        pl.concat(days)
        .group_by("day")
        .agg(pl.min(PERIOD, LINE), pl.sum("rows", "distinct"), paired=parity.bitwise_xor() == 0)
    )
    if by_day["paired"].any() and not thorough:
        return _survey_sheet(sheet, ids, quantity, timeline, thorough=True)
    return as_text(pl.concat(spellings.parts), ids).with_columns(**spans).drop_nulls(ids), by_day


def _merged(rows: pl.DataFrame, ids: list[str], place: str) -> pl.DataFrame:
    columns = {
        FIRST: pl.col(FIRST).min(),
        LAST: pl.col(LAST).max(),
        FILES: pl.col(FILES).sum(),
        place: pl.col(place).get(pl.col(LAST).arg_max()),
    }
    return rows.group_by(ids).agg(columns[name] for name in rows.columns if name not in ids)
