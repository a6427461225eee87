"""Load a partition's series: their hierarchy, their panel, their classes and their stores' clusters."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.catalog import PRESETS
from shelfcast.core.hierarchy import Hierarchy, matching, positions
from shelfcast.core.panel import Feature, Panel, unconstrained
from shelfcast.core.partitions import Split
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.feed.faults import set_aside
from shelfcast.engine.partition import INGESTED, Partition, once, overview, partition, shared_partition
from shelfcast.engine.run import Run
from shelfcast.forecast.evaluate.windows import origins
from shelfcast.forecast.segment.classify import Codes

CELL = "_cell"  # a series' row among its partition's cells: the combinations of the shared levels' keys


@once
def load_split(run: Run) -> Split:
    keys = run.summary("ingest").get("split", [])
    return Split(keys, run.read("ingest", "homes") if keys else pl.DataFrame())


def levels_of(run: Run, source: str) -> dict[str, list[str]]:
    return run.dataset.chosen_levels if source == "ingest" else run.dataset.forecast_levels


def load_series(part: Partition) -> pl.DataFrame:
    """The bottom series' keys and attributes."""
    return part.read(part.source, "series")


@once
def load_hierarchy(part: Partition) -> Hierarchy:
    """The hierarchy of the partition's own nodes. `load_links` connects it to the shared ones."""
    if not part.name:
        return Hierarchy.build(load_series(part), levels_of(part.run, part.source))
    stored = pl.DataFrame() if part.is_shared else part.read(part.source, "ancestors")
    ancestors = [column.to_numpy() for column in stored if column.name != CELL]
    return Hierarchy.from_ancestors(part.read(part.source, "nodes"), ancestors)


@once
def load_links(part: Partition) -> Hierarchy | None:
    """The shared nodes, with the matrix that sums this partition's series into them."""
    if part.is_shared or not (shared := shared_partition(part.run, part.source)):
        return None
    nodes, cells = load_hierarchy(shared).nodes, part.read(part.source, "cells")
    by_cell = Hierarchy(nodes, matching(nodes, cells.drop(CELL), cells.drop(CELL).columns))
    cell = part.read(part.source, "ancestors", [CELL])[CELL].to_numpy()
    return Hierarchy.from_ancestors(nodes, [by_cell.ancestors(name)[cell] for name in by_cell.level_names])


@once
def level_numbers(part: Partition) -> Indices:
    """Each node's level, counted among the levels of all partitions."""
    names, hierarchy = list(levels_of(part.run, part.source)), load_hierarchy(part)
    return np.array([names.index(name) for name in hierarchy.level_names])[hierarchy.level]


@once
def load_dates(run: Run) -> Instants:
    """The dates of the history, followed by those of the horizon."""
    return run.read("ingest", "periods")["date"].to_numpy()


def history_length(run: Run) -> int:
    return len(load_dates(run)) - run.dataset.horizon


@once
def load_panel(part: Partition) -> Panel:
    return panel_from(part.run, part.read(part.source, "panel"), part.source)


@once
def load_sales(part: Partition) -> Panel:
    """The panel for stages that need no revenue or drivers, which take most of the time to load."""
    if not part.run.partitioned:  # then later stages will share the whole panel
        return load_panel(part)
    columns = ["start", "sales", "demand", "^static:(?s).*$"]
    return panel_from(part.run, part.read(part.source, "panel", columns), part.source)


@once
def load_sold(part: Partition) -> Floats:
    """The sales, with estimates in the periods in which some were set aside."""
    run, panel = part.run, load_sales(part)
    if not run.has(INGESTED, "faults.parquet") or (faults := run.read(INGESTED, "faults")).is_empty():
        return panel.sales
    doubted = set_aside(faults, pl.DataFrame(height=1), [], panel.dates[: panel.length])
    return np.where(doubted, unconstrained(panel), panel.sales)


def panel_from(run: Run, frame: pl.DataFrame, source: str | None = None) -> Panel:
    dataset = run.dataset
    panel = Panel.from_frame(frame, dataset.frequency, load_dates(run))
    panel = replace(
        panel, price=dataset.drivers.price, holidays=tuple(dataset.holidays), fiscal=dataset.fiscal_periods
    )
    if not run.partitioned:
        return panel
    labels = overview(run, source)["labels"]
    static = {name: replace(one, labels=labels.get(name)) for name, one in panel.static.items()}
    return replace(panel, static=static, trading=trading_periods(run, source))


def trading_periods(run: Run, source: str | None = None) -> Flags:
    """Which periods any partition was open in."""
    trading = np.ones(history_length(run), bool)
    trading[overview(run, source)["closed"]] = False
    return trading


def classified_in(part: Partition) -> str:
    """The stage folder that holds the partition's classes. The first release called `narrow` "scope"."""
    return {"ingest": "classify", "narrow": "narrow/classes"}.get(part.source, part.source)


@once
def load_segments(part: Partition) -> Codes:
    return part.read(classified_in(part), "segments")["segment"].to_numpy()


def series_clusters(run: Run, series: pl.DataFrame, file: str = "clusters") -> pl.Series:
    """The cluster of each row's store, or null where the store has none."""
    if not (keys := run.dataset.store_keys):
        return pl.repeat(None, series.height, dtype=pl.Int64, eager=True)
    return series.select(keys).join(run.read("cluster", file), keys, "left", maintain_order="left")["cluster"]


@once
def load_clusters(part: Partition) -> Feature:
    """Each node's cluster plus one, or 0 for none. A shared node has one only if it lies in one store."""
    run, hierarchy = part.run, load_hierarchy(part)

    def codes(file: str) -> Floats:
        rows = hierarchy.nodes if part.is_shared else hierarchy.nodes[hierarchy.bottom]
        found = (series_clusters(run, rows, file).fill_null(-1).to_numpy() + 1).astype(np.float32)
        return found if part.is_shared else hierarchy.inherit(Feature(found, categorical=True)).values

    now = codes("clusters")
    earlier = codes("first_clusters") if run.has("cluster", "first_clusters.parquet") else now
    count = len(run.summary("cluster")["clusters"]) if run.partitioned else int(now.max())
    # Jobs exist only for today's clusters, so any further cluster of the first origin joins the last one.
    return Feature(now, True, np.minimum(earlier, count), count)


@once
def backtest_origins(run: Run) -> list[int]:
    """The origin of each window, as a number of periods. The last one is the cutoff."""
    for record in ("jobs", "plan"):  # as stored, since presets change. The first release's record was `plan`.
        if run.has(record):
            return list(run.summary(record)["origins"])
    dataset = run.dataset
    return origins(
        history_length(run), dataset.horizon, dataset.backtest.windows or PRESETS[dataset.preset].windows
    )


def date_type(run: Run) -> pl.DataType:
    return pl.Datetime("ms") if run.dataset.frequency == "hourly" else pl.Date()


def load_steps(run: Run) -> pl.DataFrame:
    """The horizon's `date` and `step`."""
    dates = run.read("ingest", "periods")["date"].tail(run.dataset.horizon).cast(date_type(run))
    return pl.DataFrame([dates, pl.Series("step", range(1, len(dates) + 1), pl.Int32)])


def as_ingested(part: Partition) -> Partition:
    """The same partition before the perimeter narrowed it."""
    return part if part.source == "ingest" else partition(part.run, part.name, "ingest")


def in_perimeter(part: Partition) -> Indices | slice:
    """The rows of the partition's ingested series that are forecast, in the order of its hierarchy."""
    if part.source == "ingest":
        return slice(None)
    return positions(load_series(part), load_series(as_ingested(part)), part.run.dataset.keys)
