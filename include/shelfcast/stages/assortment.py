"""Forecast the series that have no sales yet, end those that are delisted, and move their neighbours."""

from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import (
    established_means,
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
from shelfcast.core.hierarchy import matching, positions
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.planner.decision_inputs import without_dates
from shelfcast.decide.assortment import read_assortment
from shelfcast.decide.launches import forecast_launches, from_predecessors, shelf_keys
from shelfcast.decide.substitution import estimate_shares, shelf_changes
from shelfcast.decide.transfers import shelf_factors, shelf_totals
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import whole_run
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.segment.classify import DORMANT


@whole_run(ASSORTMENT)
def assortment(run: Run) -> Output:
    """Visit the partitions in turn in one task, since a row of the assortment may name series of any."""
    new, on_sale = _entries(run)
    new = _with_predecessors(run, new) if new.height else new
    home, launches, ends = _homes(run, new), {}, {}
    for part in series_partitions(run):
        own = on_sale[int(part.name)][in_perimeter(part)] if on_sale else np.ones((0, run.dataset.horizon))
        rows, coming = np.flatnonzero((own < 1).any(1)), new.filter(home == int(part.name))
        ends[part.name] = pl.DataFrame({"series": rows, "on_sale": own[rows]})
        launches[part.name] = _forecast(part, coming) if coming.height else new.clear()
    launched = pl.concat([one for one in launches.values() if one.height] or [new.clear()])
    ended = sum(one.height for one in ends.values())
    factors = _factors(run, launched, ends) if launched.height or ended else pl.DataFrame()
    for part in series_partitions(run):
        part.perform(
            PART_ASSORTMENT, partial(_of_partition, part, launches[part.name], ends[part.name], factors)
        )
    if shared := shared_partition(run):
        shared.perform(PART_ASSORTMENT, partial(_of_shared, shared, launched, ended + factors.height > 0))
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


def _factors(run: Run, launched: pl.DataFrame, ends: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """The `shelf_factors`, from the sums of all partitions, since a shelf may lie in several."""
    dataset, (store, category, _) = run.dataset, shelf_keys(run.dataset)
    shelf, changes, staying, ended = [*store, *category], [], [], []
    for part in series_partitions(run):
        series, bottom = load_series(part).select(dataset.keys), load_hierarchy(part).bottom
        means, rows = (
            load_reconciled(part, -1)[bottom].astype(np.float64),
            ends[part.name]["series"].to_numpy(),
        )
        lost = means[rows] * (1 - ends[part.name]["on_sale"].to_numpy())
        means[rows] -= lost
        changes.append(shelf_changes(load_sales(part).take(bottom), series, shelf))
        staying.append(shelf_totals(series, means, shelf))
        ended.append(series[rows].with_columns(_mean=lost))
    shares, gone = estimate_shares(changes, store, category), pl.concat(ended)
    return shelf_factors(
        pl.concat(staying), launched if launched.height else gone.clear(), gone, shares, dataset
    )


def _of_partition(
    part: Partition, launches: pl.DataFrame, ends: pl.DataFrame, factors: pl.DataFrame
) -> Output:
    transfers = pl.DataFrame()
    if factors.height:
        shelf = positions(load_series(part), factors, factors.drop("_factor").columns)
        rows = np.flatnonzero(shelf >= 0)
        transfers = pl.DataFrame({"series": rows, "factor": factors["_factor"].gather(shelf[rows])})
    return Output(
        files={
            PART_ASSORTMENT.launches: launches,
            PART_ASSORTMENT.ends: ends,
            PART_ASSORTMENT.transfers: transfers,
        },
        summary={"ended": ends.height},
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


def _of_shared(shared: Partition, launches: pl.DataFrame, moved: bool) -> Output:
    """Sum the launches into the shared nodes, and the established series too if any has `moved`."""
    before = load_hierarchy(shared).nodes
    after = with_new_series(shared, launches).nodes if launches.height else before
    means, planned = (np.zeros((one.height, shared.run.dataset.horizon)) for one in (before, after))
    for part in series_partitions(shared.run):
        if moved:
            outlook = reconciled_outlook(part)
            means += summed_into(before, outlook, established_means(part, outlook))
        if launches.height:
            planned += summed_into(after, model_outlook(part), planned_means(model_outlook(part)))
    ends = pl.DataFrame({"mean": means}) if moved else pl.DataFrame()
    return Output(
        files={
            PART_ASSORTMENT.launches: launches,
            PART_ASSORTMENT.ends: ends,
            PART_ASSORTMENT.planned: pl.DataFrame({"mean": planned}),
        }
    )
