"""Read the tables that planners type: the assortment, the overrides and the stock.

A row names series by any of the keys, and a blank key stands for all.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset, Source
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.planner.stray_columns import misnamed, narrowing
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.dataset_sheets import Fetch
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.fiscal_dates import FiscalFormat
from shelfcast.data.read.formats import with_date_formats, with_decimal_marks
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.open_source import open_source
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import blank, text

Report = Callable[[str, str, pl.Expr], None]  # a check, the column to quote, and which rows fail
_START, _END = pl.col("start"), pl.col("end")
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

    def assortment(self, source: Source, planned: pl.DataFrame) -> pl.DataFrame:
        dataset, keys, last = self.dataset, self.dataset.keys, self.dataset.horizon - 1
        likes, price = {f"like_{key}": key for key in dataset.finest_keys}, dataset.drivers.price
        items = [name for name, key in likes.items() if key not in dataset.store_keys]
        product = (items or list(likes))[-1]  # what a plain `like` means
        texts, parts, reports = [*self.series.columns, *likes, "like"], [], []
        for _, rows, report in self._read(source, texts, [price] if price else [], dated=True):
            report("incomplete", keys[-1], pl.all_horizontal(pl.col(keys).is_null()))
            if items and (store := dataset.store_keys[-1:]):  # a note there is no new store
                bare = pl.all_horizontal(pl.col("start", "end", "^like.*$", likes[product]).is_null())
                report("incomplete", store[0], bare & self._unknown(store[0]))
            # At a past cutoff, rows about a later time may name what had not sold yet.
            due = (_START.fill_null(0) <= last) & (_END.fill_null(0) >= 0)
            for column, key in (likes | {"like": likes[product]}).items():
                report("unknown_key", column, due & ~pl.col(column).is_in(self.series[key].implode()))
            if price:
                report("negative_price", price, pl.col(price) < 0)
            rows = rows.with_columns(pl.coalesce(product, "like")).drop("like")
            parts.append(rows.rename({price: "_price"}) if price else rows)
            reports.append(report)
        entries = pl.concat(parts)
        for report, key in itertools.product(reports, keys):
            unknown = self._unknown(key, planned, entries.remove(ONLY_ENDS))
            report("unknown_key", key, unknown & _END.is_between(0, last))
            report("unknown_series", key, unknown & (_END < 0))
        return entries

    def overrides(self, source: Source, launches: pl.DataFrame) -> pl.DataFrame:
        keys, parts = self.dataset.keys, []
        for sheet, rows, report in self._read(
            source, [*keys, "author", "reason"], ["set", "scale"], dated=True
        ):
            sheet.require(["start", "author", "reason"])
            if "scale" in sheet.schema:
                _refuse_signed_factors(sheet)
            for column in ("start", "author", "reason"):
                report("incomplete", column, pl.col(column).is_null())
            report("incomplete", "set", pl.col("set").is_null() == pl.col("scale").is_null())
            for column in ("set", "scale"):
                report("out_of_range", column, pl.col(column) < 0)
            last = self.dataset.horizon - 1
            due = (last >= _START) & (pl.coalesce(_END, _START) >= 0)
            report("steep_cut", "scale", due & pl.col("scale").is_between(0, 0.5, "none"))
            report("outside_horizon", "start", ~due)
            for key in keys:
                report("unknown_key", key, due & self._unknown(key, launches))
            parts.append(
                rows.filter(due).with_columns(
                    _START.clip(0), pl.coalesce(_END, _START).clip(0, last).alias("end")
                )
            )
        return pl.concat(parts)

    def stock(self, source: Source, launches: pl.DataFrame, review_period: int) -> pl.DataFrame:
        dataset, parts, lead_time = self.dataset, [], pl.col("lead_time")
        level, amounts = pl.col("service_level"), ["on_hand", "on_order"]
        wrong = {
            "on_order": pl.col("on_order") < 0,
            "pack_size": pl.col("pack_size") <= 0,
            "lead_time": ~lead_time.is_between(0, dataset.horizon - review_period) | (lead_time % 1 != 0),
            "service_level": (level <= 0) | (level > 1 - 1 / dataset.uncertainty.paths),
        }
        for sheet, rows, report in self._read(source, dataset.keys, ["on_hand", *wrong], dated=False):
            if not sheet.schema.keys() & {"on_hand", *wrong}:
                raise UserError(
                    f"{sheet.name} says nothing about stock. It needs one of: on_hand, {', '.join(wrong)}."
                )
            for column, condition in wrong.items():
                report("out_of_range", column, condition)
            # Stock belongs to one series, so a row with an amount must name both store and item.
            for key in dataset.finest_keys:
                report(
                    "incomplete",
                    key,
                    pl.col(key).is_null() & pl.any_horizontal(pl.col(amounts).is_not_null()),
                )
            for key in dataset.keys:
                report("unknown_series", key, self._unknown(key, launches))
            parts.append(rows)
            so_far = pl.concat(parts)  # earlier files count too
            for column in ["on_hand", *wrong]:
                values = pl.col(column)
                variety = values.drop_nulls().n_unique()
                differs = values.is_not_null() & (
                    (variety.over(dataset.keys) if dataset.keys else variety) > 1
                )
                report("conflicting", column, pl.lit(so_far.select(differs).to_series().tail(rows.height)))
        return pl.concat(parts)

    def _unknown(self, key: str, *launches: pl.DataFrame) -> pl.Expr:
        known = pl.concat([one[key] for one in (self.series, *launches)])
        return ~pl.col(key).is_in(known.unique().implode())

    def _read(
        self, source: Source, texts: Sequence[str], numbers: Sequence[str], dated: bool
    ) -> Iterator[tuple[Sheet, pl.DataFrame, Report]]:
        """Each sheet's rows with all these columns, null where it has none, and WHERE."""
        dates, findings = ["start", "end"] * dated, self.findings
        wanted = [*texts, *numbers, *dates]
        files = self.fetch(source, findings)
        sheets = open_source(files, source, wanted, self.dataset.limits, findings)
        for sheet in with_decimal_marks(sheets, numbers, source, findings):
            typed = sheet.collect(sheet.schema)
            typed = typed.with_columns(
                pl.lit(None, pl.String).alias(c) for c in wanted if c not in sheet.schema
            )
            footers = self._totals(typed)
            findings.add("skipped", sheet.name, None, int(footers.sum()))
            typed = typed.filter(~footers)
            read = {column: text(typed[column]) for column in texts}
            read |= {column: sheet.numbers(typed[column]).cast(pl.Float64) for column in numbers}
            if isinstance(source, SourceWithDates) and dated:
                read |= self._steps(sheet, typed, source)
            where = pl.lit(f"{PurePath(sheet.name).name}, {sheet.unit} ") + pl.col(LINE).cast(pl.String)
            rows = typed.select(where.alias(WHERE), **read)

            def report(check: str, column: str, failing: pl.Expr, of: tuple = (sheet, typed, rows)) -> None:
                findings.add_rows(check, of[0], column, of[1].filter(of[2].select(failing).to_series()))

            for column in [*numbers, *dates]:
                unread = pl.col(column).is_null() & ~blank(typed[column], markers=True)
                report("unreadable_date" if column in dates else "unreadable_number", column, unread)
            if dated:
                report("backwards", "end", _END < _START)
            lacking = [one for one in wanted if one not in sheet.schema]
            for column in (one for one in sheet.schema if one not in (*self.dataset.keys, *numbers, *dates)):
                values = text(typed[column])
                narrows = narrowing(values, rows, self.series, self.dataset)
                report("narrowing", column, pl.lit(narrows))
                if column not in wanted and not narrows.any() and values.count():
                    if misnamed(values, lacking, self.series, self.dataset):
                        report("misnamed", column, pl.lit(values.is_not_null()))
                    else:
                        findings.add("unread", sheet.name, column, values.count())
            yield sheet, rows, report

    def _totals(self, typed: pl.DataFrame) -> pl.Series:
        """Rows whose only key is a word for a sum. Such a row would otherwise open a store of that name."""
        if not self.dataset.keys:
            return pl.repeat(False, typed.height, eager=True)
        keys = pl.DataFrame({key: text(typed[key]) for key in self.dataset.keys})
        sums = (
            pl.col(key).str.replace(TOTAL, "").str.strip_chars(": ").eq("") & self._unknown(key)
            for key in keys.columns
        )
        alone = pl.sum_horizontal(pl.all().is_not_null()) == 1
        found = keys.select(alone & pl.any_horizontal(sums).fill_null(False)).to_series()
        return found & blank(typed["start"]) if "start" in typed.columns else found

    def _steps(self, sheet: Sheet, typed: pl.DataFrame, source: SourceWithDates) -> dict[str, pl.Series]:
        steps = {
            column: pl.repeat(None, typed.height, dtype=pl.Int64, eager=True) for column in ("start", "end")
        }
        views = [replace(sheet, date=column) for column in steps if not blank(typed[column]).all()]
        fiscal = self.dataset.fiscal
        frequency = self.dataset.frequency if fiscal else None  # 202405 may be a fiscal week
        for view in with_date_formats(views, source, frequency, self.findings, fiscal):
            instants = view.instants(typed[view.date])
            if view.date == "end" and isinstance(view.instants, FiscalFormat):
                instants = view.instants.ends(typed["end"]).fill_null(instants)
            given = instants.drop_nulls().to_numpy()
            if view.date == "end":  # an end without a time includes that whole day
                whole, cells = (
                    given == given.astype("datetime64[D]"),
                    typed["end"].filter(instants.is_not_null()),
                )
                if cells.dtype == pl.String and not whole.all():
                    whole &= ~cells.str.contains(":").to_numpy()
                given = given + whole * np.timedelta64(86_399, "s")
            periods = self.timeline.containing(given) - self.timeline.length
            steps[view.date].scatter(instants.is_not_null().arg_true(), periods)
        return steps


def _refuse_signed_factors(sheet: Sheet) -> None:
    rows = sheet.collect(["scale"])
    if (signed := rows.filter(text(rows["scale"]).str.starts_with("+"))).height:
        raise UserError(
            f"{sheet.name}, column 'scale', holds a change where a factor belongs "
            f"({'; '.join(sheet.examples(signed, 'scale'))}). For a fifth more, write 1.2 or 120%."
        )
