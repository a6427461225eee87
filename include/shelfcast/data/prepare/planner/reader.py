"""Read the tables that planners type: the assortment and the overrides.

A row names series by any of the keys, and a blank key stands for all.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Self

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset, Source
from shelfcast.core.config.orders import WAREHOUSE
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.prepare.planner.amounts import read_amounts, stated_factor
from shelfcast.data.prepare.planner.date_ranges import PARTS, read_steps
from shelfcast.data.prepare.planner.stray_columns import misnamed, narrowing
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.formats import with_decimal_marks
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.open_source import open_source
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.usual_names import with_usual_names
from shelfcast.data.read.values.dates import without_placeholders
from shelfcast.data.read.values.numbers import Notation
from shelfcast.data.read.values.spelling import Speller
from shelfcast.data.read.values.text import blank, text

_START, _END = pl.col("start"), pl.col("end")
_YES = r"(?i)^(y|yes|true|x|1)$"
_PROSE = "author", "reason", "confirmed", "order_days"  # the columns of text that name nothing
# A row of the assortment with nothing but an end date only retires what it names.
ONLY_ENDS = _END.is_not_null() & pl.all_horizontal(pl.col("start", "^like_.*$").is_null())


@dataclass(frozen=True)
class PlannerTables:
    """Reads and checks the planners' tables.

    In the rows that it returns, `start` and `end` are steps of the horizon from 0, and may lie outside it.
    """

    dataset: Dataset
    series: pl.DataFrame  # keys, then attributes
    timeline: Timeline
    fetch: Fetch
    findings: Findings
    _spellers: dict[str, Speller] = field(default_factory=dict)

    def speller(self, column: str) -> Speller:
        """It knows the sales' spellings, and learns a new name from the first file that has it."""
        if column not in self.series:
            column = self._likened if column == "like" else column.removeprefix("like_")
        if column not in self._spellers:
            labels = labels_of(self.series.get_column(column, default=pl.Series(dtype=pl.String)))
            self._spellers[column] = Speller(labels, self.dataset.rules.exact_keys)
            if column == WAREHOUSE and self.dataset.orders and self.dataset.orders.warehouse:
                self._spellers[column].learn(pl.Series([self.dataset.orders.warehouse.name]))
        return self._spellers[column]

    @property
    def _likened(self) -> str:
        """The key that a plain `like` names."""
        finest = self.dataset.finest_keys
        return ([key for key in finest if key not in self.dataset.store_keys] or finest)[-1]

    def assortment(self, source: SourceWithDates, planned: pl.DataFrame) -> pl.DataFrame:
        dataset, keys, last = self.dataset, self.dataset.keys, self.dataset.horizon - 1
        likes, price = {f"like_{key}": key for key in dataset.finest_keys}, dataset.drivers.price
        items = [name for name, key in likes.items() if key not in dataset.store_keys]
        product = f"like_{self._likened}"
        texts, parts, reports = [*self.series.columns, *likes, "like"], [], []
        for typed in self._read(source, texts, [price] if price else []):
            rows, report = typed.rows, typed.report
            report("incomplete", keys[-1], pl.all_horizontal(pl.col(keys).is_null()))
            if items and (store := dataset.store_keys[-1:]):  # a note there is no new store
                bare = pl.all_horizontal(pl.col("start", "end", "^like.*$", likes[product]).is_null())
                report("incomplete", store[0], bare & self._unknown(store[0]))
            # At a past cutoff, rows about a later time may name what had not sold yet.
            due = (_START.fill_null(0) <= last) & (_END.fill_null(0) >= 0)
            for column, key in (likes | {"like": likes[product]}).items():
                report("unknown_key", column, due & ~pl.col(column).is_in(self.series[key].implode()))
            if price:
                notation = Notation.of(typed.cells[price], rows[price])
                report("negative_price", price, pl.col(price) < 0)
                report("unclear_price", price, (pl.col(price) >= 0) & (notation.percent | notation.signed))
            rows = rows.with_columns(pl.coalesce(product, "like")).drop("like")
            parts.append(rows.rename({price: "_price"}) if price else rows)
            reports.append(report)
        entries = pl.concat(parts)
        for report, key in itertools.product(reports, keys):
            unknown = self._unknown(key, planned, entries.remove(ONLY_ENDS))
            report("unknown_key", key, unknown & _END.is_between(0, last))
            report("unknown_series", key, unknown & (_END < 0))
        return entries

    def overrides(self, source: SourceWithDates, launches: pl.DataFrame) -> pl.DataFrame:
        keys, parts = self.dataset.keys, []
        for typed in self._read(source, [*keys, "author", "reason", "confirmed"], ["set", "scale"]):
            typed.sheet.require(["start", "author", "reason"])
            report = typed.report
            for column in ("start", "author", "reason"):
                report("incomplete", column, pl.col(column).is_null())
            report("incomplete", "set", pl.col("set").is_null() == pl.col("scale").is_null())
            last = self.dataset.horizon - 1
            due = (last >= _START) & (pl.coalesce(_END, _START) >= 0)
            rows = read_amounts(typed.rows, typed.cells, report, due)
            report("outside_horizon", "start", ~due)
            for key in keys:
                report("unknown_key", key, due & self._unknown(key, launches))
            parts.append(
                rows.filter(due)
                .drop(PARTS)
                .with_columns(pl.col("confirmed").str.contains(_YES).fill_null(False))
                .with_columns(_START.clip(0), pl.coalesce(_END, _START).clip(0, last).alias("end"))
            )
        return pl.concat(parts)

    def _unknown(self, key: str, *launches: pl.DataFrame) -> pl.Expr:
        known = pl.concat([one[key] for one in (self.series, *launches)])
        return ~pl.col(key).is_in(known.unique().implode())

    def sheets(
        self,
        source: Source,
        texts: Sequence[str],
        numbers: Sequence[str],
        dates: Sequence[str],
        listed: bool = False,
    ) -> Iterator["Typed"]:
        """Each sheet's rows, with WHERE and with all `texts` and `numbers`. A missing column is null.

        For `listed`, see `Speller.respelt`.
        """
        wanted, findings = [*texts, *numbers, *dates], self.findings
        sheets = open_source(self.fetch(source, findings), source, wanted, self.dataset.limits, findings)
        sheets = [with_usual_names(sheet, wanted, findings) for sheet in sheets]
        for sheet in with_decimal_marks(sheets, numbers, source, findings):
            cells = sheet.collect(sheet.schema)
            cells = cells.with_columns(
                pl.lit(None, pl.String).alias(c) for c in wanted if c not in sheet.schema
            )
            footers = self._totals(cells)
            findings.add("skipped", sheet.name, None, int(footers.sum()))
            cells = cells.filter(~footers)
            read = {column: text(cells[column]) for column in texts}
            read |= {
                c: self.speller(c).learn(read[c], listed)
                for c in texts
                if c not in _PROSE and read[c].count()
            }
            read |= {column: sheet.numbers(cells[column]).cast(pl.Float64) for column in numbers}
            where = pl.lit(f"{PurePath(sheet.name).name}, {sheet.unit} ") + pl.col(LINE).cast(pl.String)
            yield Typed(sheet, cells, cells.select(where.alias(WHERE), **read), findings)

    def _read(
        self, source: SourceWithDates, texts: Sequence[str], numbers: Sequence[str]
    ) -> Iterator["Typed"]:
        """The `sheets`, with `start` and `end`, and checked for what is wrong in any of these tables."""
        dates = ["start", "end"]
        wanted = [*texts, *numbers, *dates]
        for typed in self.sheets(source, texts, numbers, dates):
            typed = replace(typed, cells=typed.cells.with_columns(without_placeholders(typed.cells["end"])))
            steps = read_steps(typed.sheet, typed.cells, source, self.dataset, self.timeline, self.findings)
            typed = typed.with_columns(**steps)
            if "scale" in numbers:
                typed = typed.with_columns(
                    scale=pl.coalesce("scale", stated_factor(text(typed.cells["scale"])))
                )
            sheet, rows, report = typed.sheet, typed.rows, typed.report
            for column in [*numbers, *dates]:
                check = "unreadable_date" if column in dates else "unreadable_number"
                report(check, column, typed.unreadable(column))
            report("backwards", "end", _END < _START)
            lacking = [one for one in wanted if one not in sheet.schema]
            for column in (one for one in sheet.schema if one not in (*self.dataset.keys, *numbers, *dates)):
                values = text(typed.cells[column])
                narrows = narrowing(values, rows, self.series, self.dataset)
                report("narrowing", column, pl.lit(narrows))
                if column not in wanted and not narrows.any() and values.count():
                    if misnamed(values, lacking, self.series, self.dataset):
                        report("misnamed", column, pl.lit(values.is_not_null()))
                    else:
                        self.findings.add("unread", sheet.name, column, values.count())
            yield typed

    def _totals(self, typed: pl.DataFrame) -> pl.Series:
        """Rows whose only key is a word for a sum. Such a row would otherwise open a store of that name."""
        keys = pl.DataFrame({key: text(typed[key]) for key in self.dataset.keys if key in typed})
        if not keys.width:
            return pl.repeat(False, typed.height, eager=True)
        sums = (
            pl.col(key).str.replace(TOTAL, "").str.strip_chars(": ").eq("") & self._unknown(key)
            for key in keys.columns
        )
        alone = pl.sum_horizontal(pl.all().is_not_null()) == 1
        found = keys.select(alone & pl.any_horizontal(sums).fill_null(False)).to_series()
        return found & blank(typed["start"]) if "start" in typed.columns else found


@dataclass(frozen=True)
class Typed:
    """One sheet of a planner's table."""

    sheet: Sheet
    cells: pl.DataFrame  # as they stand in the file
    rows: pl.DataFrame  # as they are read
    findings: Findings

    @property
    def unread(self) -> list[str]:
        return [one for one in self.sheet.schema if one not in self.rows]

    def with_columns(self, **columns: pl.Series | pl.Expr) -> Self:
        return replace(self, rows=self.rows.with_columns(**columns))

    def report(self, check: str, column: str, failing: pl.Expr) -> None:
        flags = self.rows.with_columns(_failing=failing)["_failing"]
        self.findings.add_rows(check, self.sheet, column, self.cells.filter(flags))

    def unreadable(self, column: str) -> pl.Expr:
        return pl.col(column).is_null() & ~blank(self.cells[column], markers=True)
