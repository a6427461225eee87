"""Find the series in the sources, and then stream the sources' rows as numbers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags
from shelfcast.core.config.roles import only_products
from shelfcast.core.errors import UserError
from shelfcast.core.partitions import Split
from shelfcast.data.prepare import summaries
from shelfcast.data.prepare.codes import Rows, decoded, group_count
from shelfcast.data.prepare.drivers.stated import stated_by_series
from shelfcast.data.prepare.drivers.table_rows import TableReader, TableRows
from shelfcast.data.prepare.drivers.what_if_plan import describe_reading
from shelfcast.data.prepare.feed.groups import watched_levels
from shelfcast.data.prepare.fiscal_timeline import notice_assumed_year_end
from shelfcast.data.prepare.limits import refuse_oversize, refuse_receipt_numbers
from shelfcast.data.prepare.open_dataset import Sources
from shelfcast.data.prepare.planner.decision_inputs import decision_tables, without_dates
from shelfcast.data.prepare.planner.reader import PlannerTables
from shelfcast.data.prepare.rows import PERIOD, Values, find_labels
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sales.forgotten_keys import notice_forgotten_keys
from shelfcast.data.prepare.sales.lines import read_lines
from shelfcast.data.prepare.sales.repeats import find_repeats
from shelfcast.data.prepare.sales.series import name_series
from shelfcast.data.prepare.sales.series_ids import SeriesIds, find_series_ids
from shelfcast.data.prepare.sales.twins import with_one_spelling
from shelfcast.data.read.values.text import blank


class Stream:
    """Reads the sources as numbers, and adds to `sources.findings` as it goes.

    Use `lines`, `tables` and `files` once each, in this order.
    """

    def __init__(self, sources: Sources) -> None:
        dataset, findings, timeline, ids = sources.dataset, sources.findings, sources.timeline, sources.ids
        sales, found = sources.tables.sales, _series_ids(sources)
        refuse_receipt_numbers(dataset, found.ids, timeline.length)
        self.sources, self.named = sources, name_series(dataset, found, ids, sources.lookups, findings)
        levels = dataset.crossed_levels if sources.in_sales else dataset.chosen_levels
        sizes = {name: group_count(self.named.series, keys) for name, keys in levels.items()}
        self.sizes = {name: sizes[name] for name in dataset.chosen_levels}  # the nodes of each level
        refuse_oversize(dataset, sum(self.sizes.values()), timeline.length)
        _notice_unclear_stores(sources)
        notice_forgotten_keys(dataset, sales, timeline, findings)
        dates = timeline.calendar.labels(np.arange(timeline.length + dataset.horizon))
        notice_assumed_year_end(dataset, dates[[0, -1]], findings)

        sheets = [*sales, *(table.sheet for table in sources.tables.drivers)]
        self._values = Values(dataset, find_labels(dataset, sheets, timeline), findings)
        self._repeats, self._days = find_repeats(dataset, sales, ids, found, findings), found.days
        self._traded = np.zeros(len(dates), bool)
        self._launches: list[pl.DataFrame] = []
        widest_first = sorted(levels, key=sizes.__getitem__) if sources.in_sales else []
        self._groups = [sizes[name] for name in widest_first]
        has_finer = timeline.summed or self.named.numbering.height > self.named.series.height
        self.layout = RunShape(
            dates=dates.astype("datetime64[ms]").astype(np.int64).tolist(),
            length=timeline.length,
            first=max(timeline.length - (dataset.history or timeline.length), 0),
            sheets=found.sheets,
            labelled=list(self._values.labels),
            in_sales=sources.in_sales,
            finer=[one for one in sources.in_sales if has_finer and one != dataset.drivers.in_stock],
            levels=[levels[name] for name in widest_first],
            spanning=[False] * len(widest_first),
            watched=watched_levels(dataset, self.named.series),
        )

    def layout_for(self, split: Split) -> RunShape:
        """The layout, with the levels marked whose groups span several partitions of the `split`."""
        spanning = [
            not set(split.keys) <= set(keys) and groups < self.named.series.height
            for keys, groups in zip(self.layout.levels, self._groups, strict=True)
        ]
        return replace(self.layout, spanning=spanning)

    def lines(self) -> Iterator[Rows]:
        sales, timeline = self.sources.tables.sales, self.sources.timeline
        for lines in read_lines(sales, self.layout, self.named, self._repeats, timeline, self._values):
            self._traded[lines[PERIOD]] = True
            yield lines

    @property
    def open_(self) -> Flags:
        """The periods of the history in which the business was open, once the `lines` are read."""
        open_ = self._traded[: self.layout.length] | (self.sources.dataset.rules.gaps == "zero")
        open_[0] &= not self.sources.timeline.partial_first
        return open_

    def tables(self) -> Iterator[TableRows]:
        """Yield the driver tables and then the plan. A later table overrides an earlier one."""
        dataset, tables = self.sources.dataset, self.sources.tables
        launching = bool(dataset.keys) and dataset.rules.new_in_plan == "forecast"
        reader = TableReader(self.named, self.sources.timeline, self._values, self.layout.in_sales, launching)
        self._launches = reader.launches
        yield from (reader.read(table, is_plan=False) for table in tables.drivers)
        yield from (reader.read(table, is_plan=True) for table in tables.plan)
        if dataset.plan and not reader.plans_ahead:
            self.sources.findings.add("stale_plan", dataset.plan.label, None, len(tables.plan))

    def files(self) -> dict[str, Any]:
        """The run's own files: the series, and what validation and the decisions need."""
        sources, series = self.sources, decoded(self.named.series)
        dataset, timeline = sources.dataset, sources.timeline
        planners = PlannerTables(
            dataset, without_dates(series, dataset), timeline, sources.planners, sources.findings
        )
        files: dict[str, Any] = {
            "series": series,
            "periods": summaries.period_places(self.layout, self._days),
            **decision_tables(planners, self._launches, sources.lookups),
        }
        if dataset.drivers.ahead:
            files["reading"] = describe_reading(timeline, self._values.labels, sources.in_sales)
            files["numbering"] = self._numbering(series)
        if dataset.elasticities:
            files["stated"] = stated_by_series(dataset, series, sources.findings)
        if dataset.validation.expectations:
            files["rows"] = summaries.expected_rows(sources.tables.sales, timeline, self._values)
        return files

    def _numbering(self, series: pl.DataFrame) -> pl.DataFrame:
        """The table from the sales' ids to series, as text. It reuses equal columns of `series`."""
        numbering, known = self.named.numbering, self.named.series
        same = [name for name in numbering.columns if name in known and numbering[name].equals(known[name])]
        return decoded(numbering.with_columns(series[name] for name in same))


def _series_ids(sources: Sources) -> SeriesIds:
    sales, ids, names = sources.tables.sales, sources.ids, sources.dataset.sales
    found = find_series_ids(sales, ids, names.quantity, sources.timeline)
    if found.ids.is_empty():
        empty = [column for column, values in sales[0].distinct(ids).items() if blank(values).all()] or ids
        raise UserError(
            f"{names.label}: no row up to the cutoff has {' and '.join(map(repr, empty))} filled in."
        )
    return with_one_spelling(found, ids, sales, sources.dataset, sources.timeline, sources.findings)


def _notice_unclear_stores(sources: Sources) -> None:
    dataset = sources.dataset
    if not dataset.store_keys and not only_products(dataset.hierarchy):
        examples = [f"{name}: {', '.join(keys)}" for name, keys in dataset.hierarchy.items()]
        sources.findings.add("unclear_stores", "hierarchy", None, len(examples), examples)
