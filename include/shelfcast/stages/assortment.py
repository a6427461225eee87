"""Forecast the series that have no sales yet, and end those that are delisted."""

from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import (
    after_ends,
    model_outlook,
    planned_means,
    reconciled_outlook,
    summed_into,
    with_new_series,
)
from shelfcast.artifacts.folders.data import INGEST, PART_NODES
from shelfcast.artifacts.folders.decisions import ASSORTMENT, PART_ASSORTMENT
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.partitions import ingested_partitions, overview, series_partitions, shared_partition
from shelfcast.artifacts.series import (
    as_ingested,
    in_perimeter,
    load_hierarchy,
    load_sales,
    load_segments,
    load_series,
    load_split,
    series_clusters,
)
from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import matching
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.planner.decision_inputs import without_dates
from shelfcast.decide.assortment import read_assortment
from shelfcast.decide.launches import forecast_launches, from_predecessors
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.segment.classify import DORMANT


@whole_run(ASSORTMENT)
def assortment(run: Run) -> Output:
    """Visit the partitions in turn in one task, since a row of the assortment may name series of any."""
    new, on_sale = _entries(run)
    new, launches, ended = _with_predecessors(run, new) if new.height else new, [], 0
    home = _homes(run, new)
    for part in series_partitions(run):
        own = on_sale[int(part.name)][in_perimeter(part)] if on_sale else np.ones((0, run.dataset.horizon))
        part.perform(PART_ASSORTMENT, partial(_of_partition, part, new.filter(home == int(part.name)), own))
        launches.append(part.read(PART_ASSORTMENT.launches))
        ended += part.summary(PART_ASSORTMENT)["ended"]
    launched = pl.concat([one for one in launches if one.height] or launches[:1])
    if shared := shared_partition(run):
        shared.perform(PART_ASSORTMENT, partial(_of_shared, shared, launched, ended))
    return Output(
        f"{launched.height:,} new series, {ended:,} ended",
        files={ASSORTMENT.launches: launched},
        summary={"new": launched.height, "ended": ended},
    )


def _entries(run: Run) -> tuple[pl.DataFrame, dict[int, Floats]]:
    """Returns the new series and, by partition, for how much of each step each ingested series sells."""
    dataset, entries = run.dataset, run.read(INGEST.assortment)
    if entries.is_empty():
        return pl.DataFrame(), {}
    # Read against all series, so that a row outside the perimeter is not taken for a launch.
    whole = without_dates(run.read(INGEST.series), dataset)
    number, (live, sold) = load_split(run).partition_of(whole), np.zeros((2, whole.height), bool)
    for part in ingested_partitions(run):
        rows, bottom = number == int(part.name), load_hierarchy(part).bottom
        live[rows], sold[rows] = (
            load_segments(part)[bottom, -1] != DORMANT,
            load_sales(part).sales[bottom].max(1) > 0,
        )
    new_for = dataset.classification.new_for or load_sales(part).spans.new_for
    found = read_assortment(entries, whole, live, sold, dataset, new_for)
    new = found.new.with_columns(_cluster=series_clusters(run, found.new))
    if dataset.perimeter:
        stores = pl.concat(load_series(part)[dataset.store_keys].unique() for part in series_partitions(run))
        new = new.join(stores, dataset.store_keys, "semi", maintain_order="left")
    if dataset.clustering.as_level:
        new = new.with_columns(cluster=pl.col("_cluster").cast(pl.String).fill_null("none"))
    return new, {int(n): found.on_sale[number == n] for n in np.unique(number)}


def _homes(run: Run, new: pl.DataFrame) -> np.ndarray:
    """Each new series' partition, or a neighbouring one if the perimeter has emptied that partition."""
    kept = np.array([int(name) for name in overview(run)["partitions"] if name.isdigit()])
    wanted = load_split(run).partition_of(new) if new.height else np.zeros(0, np.int64)
    return kept[np.minimum(np.searchsorted(kept, wanted), len(kept) - 1)]


def _with_predecessors(run: Run, new: pl.DataFrame) -> pl.DataFrame:
    """Add `_inherited`, the forecast that a new series takes from its predecessor in any partition."""
    finest, found = run.dataset.finest_keys, list[tuple[pl.DataFrame, Panel, Floats]]()
    likes = new.select(pl.col(f"like_{key}").alias(key) for key in finest)
    likes = likes.filter(pl.any_horizontal(pl.all().is_not_null())).unique()
    for part in series_partitions(run):
        series, first = load_series(part).select(finest), load_hierarchy(part).bottom.start
        rows = np.unique(matching(likes, series, finest).indices)
        if len(rows) or not found:
            found.append(
                (series[rows], load_sales(part).take(first + rows), load_reconciled(part, -1)[first + rows])
            )
    keys, panels, means = zip(*found, strict=True)
    inherited = from_predecessors(Panel.joined(panels), np.vstack(means), pl.concat(keys), new, run.dataset)
    return new.with_columns(_inherited=inherited)


def _of_partition(part: Partition, new: pl.DataFrame, on_sale: Floats) -> Output:
    ended = np.flatnonzero((on_sale < 1).any(1))
    ends = pl.DataFrame({"series": ended, "on_sale": on_sale[ended]})
    launches = _forecast(part, new) if new.height else new.clear()
    return Output(
        files={PART_ASSORTMENT.launches: launches, PART_ASSORTMENT.ends: ends}, summary={"ended": ends.height}
    )


def _forecast(part: Partition, new: pl.DataFrame) -> pl.DataFrame:
    """Forecast the `new` series from their predecessors, or else from earlier launches in this partition."""
    run, dataset, bottom = part.run, part.run.dataset, load_hierarchy(part).bottom
    series = without_dates(load_series(part), dataset)
    history, means = load_sales(part).take(bottom), load_reconciled(part, -1)[bottom]
    price = pl.lit(None, pl.Float64)
    if dataset.drivers.price:
        price = pl.lit(as_ingested(part).read(PART_NODES.prices)["usual"][in_perimeter(part)])
    series = series.with_columns(_price=price, _cluster=series_clusters(run, series))
    return forecast_launches(history, load_segments(part)[bottom] != DORMANT, means, series, new, dataset)


def _of_shared(shared: Partition, launches: pl.DataFrame, ended: int) -> Output:
    """Sum the partitions' end dates and launches into the shared nodes."""
    before = load_hierarchy(shared).nodes
    after = with_new_series(shared, launches).nodes if launches.height else before
    means, planned = (np.zeros((one.height, shared.run.dataset.horizon)) for one in (before, after))
    for part in series_partitions(shared.run):
        if ended:
            outlook = reconciled_outlook(part)
            bottom = after_ends(outlook.mean[outlook.hierarchy.bottom], part.read(PART_ASSORTMENT.ends))
            means += summed_into(before, outlook, bottom)
        if launches.height:
            planned += summed_into(after, model_outlook(part), planned_means(model_outlook(part)))
    ends = pl.DataFrame({"mean": means}) if ended else pl.DataFrame()
    return Output(
        files={
            PART_ASSORTMENT.launches: launches,
            PART_ASSORTMENT.ends: ends,
            PART_ASSORTMENT.planned: pl.DataFrame({"mean": planned}),
        }
    )
