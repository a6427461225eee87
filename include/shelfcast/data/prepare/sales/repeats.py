"""Find sales that were delivered twice: in two files, or twice over in one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.rows import INSTANT, only, with_instants
from shelfcast.data.prepare.sales.keys import Matcher, as_text
from shelfcast.data.prepare.sales.series_ids import FILES, SeriesIds
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import LINE, Sheet

ID = "_id"  # a row of the ids found in the sales
_SURELY_PAIRED = 16  # distinct rows in a day: by chance, all would be in pairs once in 65,000 days


@dataclass(frozen=True)
class Repeats:
    superseded: pl.DataFrame  # sheet, ID, INSTANT: a later file has these too
    doubled: pl.DataFrame  # sheet, day: every row is there twice

    def shares(self, number: int, rows: pl.DataFrame) -> Floats:
        """How much of each row counts: all, half or none."""
        shares = np.ones(rows.height)
        if len(days := self.doubled.filter(sheet=number)["day"]):
            shares[rows[INSTANT].dt.date().is_in(days.implode()).to_numpy()] = 0.5
        if len(cells := self.superseded.filter(sheet=number)):
            shares[
                rows.with_row_index("_row").join(cells, on=[ID, INSTANT], how="semi")["_row"].to_numpy()
            ] = 0
        return shares


def find_repeats(
    dataset: Dataset, sheets: Sequence[Sheet], ids: list[str], found: SeriesIds, findings: Findings
) -> Repeats:
    nothing = pl.DataFrame(schema={"sheet": pl.Int32, "day": pl.Date})
    if dataset.rules.overlaps == "sum":
        return Repeats(nothing, nothing)
    # Where each line is one unit, two equal lines are two sales.
    repeats = Repeats(nothing, nothing if dataset.sales.count_lines else _doubled_days(found.days))
    shared_days = found.days.filter(pl.col("day").is_duplicated())
    shared_ids = np.append(found.ids[FILES].to_numpy() > 1, False)  # the last is for rows without an id
    if shared_days.is_empty() or not shared_ids.any():
        return repeats

    quantity, parts = dataset.sales.quantity, []
    # Rows that differ in a column outside the hierarchy, such as the till, are different sales.
    used = {quantity, dataset.sales.revenue, *dataset.drivers.columns, *ids}
    others = [
        c for c in sheets[0].schema if c not in used and all(c in s.schema and c != s.date for s in sheets)
    ]
    matcher = Matcher(found.ids.select(ids))
    for (number,), days in shared_days.group_by("sheet", maintain_order=True):
        sheet = sheets[number]
        for batch in sheet.batches([sheet.date, *ids, quantity, *others]):
            rows = with_instants(sheet, batch).filter(pl.col(INSTANT).dt.date().is_in(days["day"].implode()))
            positions = matcher.positions(rows)
            rows = only(rows.with_columns(pl.Series(ID, positions)), shared_ids[positions])
            units = sheet.numbers(rows[quantity]).fill_null(0) * repeats.shares(number, rows)
            rest = as_text(rows, others).select(ID, *others).hash_rows()
            parts.append(rows.select(ID, INSTANT, LINE, sheet=number, units=units, rest=rest))
    cell, units = [ID, INSTANT], pl.col("units")
    cells = pl.concat(parts).group_by("sheet", *cell).agg(units.sum(), pl.min(LINE, "rest"), rows=pl.len())
    cells = cells.filter(pl.len().over(cell) > 1).with_columns(
        day=pl.col(INSTANT).dt.date(),
        later=pl.col("sheet").max().over(cell),
        same=(units.max().over(cell) - units.min().over(cell) <= 1e-9 * units.abs().max().over(cell))
        & (pl.n_unique("rest").over(cell) == 1),
    )
    earlier = cells.filter(pl.col("sheet") < pl.col("later")).sort("sheet", LINE)
    if dataset.rules.overlaps == "auto":
        # Two tills can sell the same by chance. A redelivery repeats all that one file has for the day.
        covered = cells.group_by("sheet", "day").agg(pl.col("rows").sum(), pl.col("same").all())
        covered = covered.join(found.days.select("sheet", "day", whole="rows"), on=["sheet", "day"])
        clear = covered.group_by("day").agg(
            clear=pl.col("same").all() & (pl.col("rows") == pl.col("whole")).any()
        )
        unclear = pl.col("day").is_in(clear.filter(~pl.col("clear"))["day"].implode())
        for (number, later), rows in (
            earlier.filter(unclear)
            .sort("same", maintain_order=True)
            .group_by("sheet", "later", maintain_order=True)
        ):
            examples = [f"{place}, and {sheets[later].name}" for place in sheets[number].examples(rows, None)]
            findings.add("overlap", sheets[number].name, quantity, int(rows["rows"].sum()), examples)
        earlier = earlier.filter(~unclear)
    return Repeats(earlier.select("sheet", *cell), repeats.doubled)


def _doubled_days(days: pl.DataFrame) -> pl.DataFrame:
    paired, distinct = pl.col("paired"), pl.col("distinct")
    otherwise_unique = (paired | (distinct == pl.col("rows"))).all()
    # If most days are paired, that is how this export is laid out.
    unusual = paired.mean() < 0.5
    sure = (distinct >= _SURELY_PAIRED) | (otherwise_unique & (distinct > 1))
    return days.filter(paired & unusual & sure).select("sheet", "day")
