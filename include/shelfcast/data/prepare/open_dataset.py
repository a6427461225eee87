"""Open the sources and settle the cutoff: all that must be known before a run can be named."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.config import Dataset, Source
from shelfcast.core.errors import UserError
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.feed.strays import without_stray_tail
from shelfcast.data.prepare.limits import refuse_stray_dates, refuse_stray_weekdays
from shelfcast.data.prepare.sales.series import Lookup, plan_joins
from shelfcast.data.prepare.timeline import Timeline, later_periods, lay_out
from shelfcast.data.read.dataset_sheets import Fetch, Tables, open_tables
from shelfcast.data.read.files.folders import SourceFile
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.dates import INSTANT


@dataclass(frozen=True)
class Sources:
    dataset: Dataset
    tables: Tables
    planners: Fetch  # gives the planners' files, which are already fetched
    ids: list[str]  # the columns of the sales that identify a series
    lookups: list[Lookup]
    in_sales: list[str]  # the drivers that stand in the sales
    timeline: Timeline
    findings: Findings
    later: int  # periods of sales after the cutoff

    @property
    def cutoff(self) -> str:
        return self.timeline.calendar.text(self.timeline.length - 1)


def open_sources(
    dataset: Dataset, fetch: Fetch, cutoff: datetime | None = None, as_of: datetime | None = None
) -> Sources:
    """Every file of the dataset has been fetched when this returns."""
    findings, names = Findings(), dataset.sales
    tables = open_tables(dataset, fetch, findings)
    sales, (instants, rows) = tables.sales, _instants(tables.sales)
    ids, lookups = plan_joins(dataset, sales[0], tables.attributes)
    elsewhere = {column for table in tables.drivers for column in table.sheet.schema}
    in_sales = [column for column in dataset.drivers.columns if column not in elsewhere]
    for sheet in sales:
        sheet.require([names.quantity, *filter(None, [names.revenue]), *ids, *in_sales])
    refuse_stray_dates(dataset, sales, instants, cutoff)
    if cutoff is None:
        instants = without_stray_tail(dataset, sales, instants, rows, as_of, findings)
    timeline = lay_out(instants, dataset, cutoff, as_of)
    refuse_stray_weekdays(dataset, sales, instants, timeline)
    planners = [dataset.assortment, dataset.overrides, *dataset.order_sources]
    fetched = _fetched_now(fetch, filter(None, planners))
    # A day ago, since the shops' clock may be behind ours.
    later = later_periods(timeline, instants, rows[: len(instants)], datetime.now() - timedelta(days=1))
    return Sources(dataset, tables, fetched, ids, lookups, in_sales, timeline, findings, later)


def _fetched_now(fetch: Fetch, sources: Iterable[Source]) -> Fetch:
    """Fetch the `sources` now, so that their checksums are known. The returned `Fetch` replays them."""
    held = {}
    for source in sources:
        noticed = Findings()
        held[id(source)] = list(fetch(source, noticed)), noticed

    def files(source: Source, findings: Findings) -> list[SourceFile]:
        found, noticed = held[id(source)]
        findings.extend(noticed.to_frame())
        return found

    return files


def _instants(sheets: Sequence[Sheet]) -> tuple[Instants, Indices]:
    """The distinct instants in order, and the number of rows at each."""
    counts = [pl.DataFrame(schema={"instant": INSTANT, "len": pl.Int64})]
    for sheet in sheets:
        parts = [batch.group_by(spelt=sheet.date).len() for batch in sheet.batches([sheet.date])]
        if parts:
            found = pl.concat(parts).group_by("spelt").agg(pl.col("len").cast(pl.Int64).sum())
            counts.append(found.select(instant=sheet.instants(found["spelt"].alias(sheet.date)), len="len"))
    found = pl.concat(counts).drop_nulls().group_by("instant").sum().sort("instant")
    if found.height:
        return found["instant"].to_numpy(), found["len"].to_numpy()
    for sheet in sheets:
        if (rows := sheet.collect([sheet.date])).height:
            raise UserError(
                f"{sheet.name}, column {sheet.date!r}: none of the {rows.height:,} values is a date "
                f"({'; '.join(sheet.examples(rows, sheet.date))}). Name another column with `date`, or give "
                'the pattern, such as `date_format: "%d%b%Y"`.'
            )
    raise UserError(f"{sheets[0].name} has a header but no rows. Export it again.")
