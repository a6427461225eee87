"""Load a partition's series: their hierarchy, their panel, their classes and their stores' clusters."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import CLUSTERS, INGEST, INGESTED, INGESTION
from shelfcast.artifacts.folders.forecast import JOBS
from shelfcast.artifacts.partitions import classes_in, nodes_in, overview, partition, shared_partition
from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.hierarchy import Hierarchy, matching, positions
from shelfcast.core.panel import Feature, Panel, unconstrained
from shelfcast.core.partitions import Split
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.feed.faults import set_aside
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once
from shelfcast.forecast.evaluate.windows import backtest_windows
from shelfcast.forecast.segment.classify import Codes
from shelfcast.forecast.segment.stores import cluster_feature, clusters_of

CELL = "_cell"  # a series' row among its partition's cells: the combinations of the shared levels' keys


@once
def load_split(run: Run) -> Split:
    keys = run.summary(INGEST)["split"]
    return Split(keys, run.read(INGEST.homes) if keys else pl.DataFrame())


def levels_of(run: Run, source: str) -> dict[str, list[str]]:
    return run.dataset.chosen_levels if source == INGESTION else run.dataset.forecast_levels


def load_series(part: Partition) -> pl.DataFrame:
    """The bottom series' keys and attributes."""
    return part.read(nodes_in(part).series)


@once
def load_hierarchy(part: Partition) -> Hierarchy:
    """The hierarchy of the partition's own nodes. `load_links` connects it to the shared ones."""
    stored = pl.DataFrame() if part.is_shared else part.read(nodes_in(part).ancestors)
    ancestors = [column.to_numpy() for column in stored if column.name != CELL]
    return Hierarchy.from_ancestors(part.read(nodes_in(part).nodes), ancestors)


def ancestor_columns(hierarchy: Hierarchy) -> dict[str, Indices]:
    """The hierarchy as it is stored."""
    return {f"level_{n}": hierarchy.ancestors(name) for n, name in enumerate(hierarchy.level_names)}


@once
def load_links(part: Partition) -> Hierarchy | None:
    """The shared nodes, with the matrix that sums this partition's series into them."""
    if part.is_shared or not (shared := shared_partition(part.run, part.source)):
        return None
    nodes, cells = load_hierarchy(shared).nodes, part.read(nodes_in(part).cells)
    by_cell = Hierarchy(nodes, matching(nodes, cells.drop(CELL), cells.drop(CELL).columns))
    cell = part.read(nodes_in(part).ancestors, [CELL])[CELL].to_numpy()
    return Hierarchy.from_ancestors(nodes, [by_cell.ancestors(name)[cell] for name in by_cell.level_names])


@once
def level_numbers(part: Partition) -> Indices:
    """Each node's level, counted among the levels of all partitions."""
    names, hierarchy = list(levels_of(part.run, part.source)), load_hierarchy(part)
    return np.array([names.index(name) for name in hierarchy.level_names])[hierarchy.level]


@once
def load_dates(run: Run) -> Instants:
    """The dates of the history, followed by those of the horizon."""
    return run.read(INGEST.periods)["date"].to_numpy()


def history_length(run: Run) -> int:
    return len(load_dates(run)) - run.dataset.horizon


@once
def load_panel(part: Partition) -> Panel:
    return panel_from(part.run, part.read(nodes_in(part).panel), part.source)


@once
def load_sales(part: Partition) -> Panel:
    """The panel for stages that need no revenue or drivers, which take most of the time to load."""
    if not part.run.partitioned:  # then later stages will share the whole panel
        return load_panel(part)
    columns = ["start", "sales", "demand", "^static:(?s).*$"]
    return panel_from(part.run, part.read(nodes_in(part).panel, columns), part.source)


@once
def load_sold(part: Partition) -> Floats:
    """The sales, with estimates in the periods in which some were set aside."""
    run, panel = part.run, load_sales(part)
    if (faults := run.read(INGESTED.faults)).is_empty():
        return panel.sales
    doubted = set_aside(faults, pl.DataFrame(height=1), [], panel.dates[: panel.length])
    return np.where(doubted, unconstrained(panel), panel.sales)


def panel_from(run: Run, frame: pl.DataFrame, source: str | None = None) -> Panel:
    dataset = run.dataset
    panel = Panel.from_frame(frame, dataset.frequency, load_dates(run))
    panel = replace(
        panel,
        price=dataset.drivers.price if dataset.drivers.price in panel.known else None,
        holidays=tuple(dataset.holidays),
        fiscal=dataset.fiscal_periods,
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


@once
def load_segments(part: Partition) -> Codes:
    return part.read(classes_in(part.source).segments)["segment"].to_numpy()


def series_clusters(run: Run, series: pl.DataFrame) -> pl.Series:
    """The cluster of each row's store, or null where the store has none."""
    return clusters_of(series, run.read(CLUSTERS.clusters), run.dataset.store_keys)


def cluster_count(run: Run) -> int:
    return len(run.summary(CLUSTERS)["clusters"])


@once
def load_clusters(part: Partition) -> Feature:
    run, now = part.run, part.run.read(CLUSTERS.clusters)
    first = (
        run.read(CLUSTERS.first_clusters) if cluster_count(run) and run.has(CLUSTERS.first_clusters) else now
    )
    count = cluster_count(run) if run.partitioned else None
    return cluster_feature(load_hierarchy(part), now, first, run.dataset.store_keys, count)


@once
def backtest_origins(run: Run) -> list[int]:
    """The origin of each window, as a number of periods. The last one is the cutoff."""
    if run.has(JOBS):  # as stored, since presets change
        return list(run.summary(JOBS)["origins"])
    return backtest_windows(run.dataset, history_length(run))


def load_unplanned(run: Run) -> dict[str, list[bool]]:
    """By driver: the steps for which there is no plan."""
    return run.read(INGESTED.unplanned) if run.has(INGESTED.unplanned) else {}


@once
def load_stated(run: Run) -> pl.DataFrame | None:
    """The elasticities that the user states, for the series of all partitions."""
    return run.read(INGEST.stated) if run.dataset.elasticities else None


def date_type(run: Run) -> pl.DataType:
    return pl.Datetime("ms") if run.dataset.frequency == "hourly" else pl.Date()


def load_steps(run: Run) -> pl.DataFrame:
    """The horizon's `date` and `step`."""
    dates = run.read(INGEST.periods)["date"].tail(run.dataset.horizon).cast(date_type(run))
    return pl.DataFrame([dates, pl.Series("step", range(1, len(dates) + 1), pl.Int32)])


def as_ingested(part: Partition) -> Partition:
    """The same partition with all its stores, also those that are not forecast."""
    return part if part.source == INGESTION else partition(part.run, part.name, INGESTION)


def in_perimeter(part: Partition) -> Indices | slice:
    """The rows of the partition's ingested series that are forecast, in the order of its hierarchy."""
    if part.source == INGESTION:
        return slice(None)
    return positions(load_series(part), load_series(as_ingested(part)), part.run.dataset.keys)
