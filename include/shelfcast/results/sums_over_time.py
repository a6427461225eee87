"""The tables of demand over several periods: `lead_times` and `rollups`.

Quantiles do not add up over time, so they come from sample paths. A partition also stores its paths summed
into the shared nodes, whose quantiles come from all partitions' sums.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.artifacts.decided import final_outlook, unlisted_means
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import PART_RESULTS
from shelfcast.artifacts.partitions import series_partitions, shared_partition
from shelfcast.artifacts.series import load_dates, load_sold
from shelfcast.artifacts.shared import added_up
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import quantile_column
from shelfcast.core.hierarchy import matching
from shelfcast.core.rollups import rollups
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Run, once
from shelfcast.forecast.uncertainty.paths import path_quantiles, summed_quantiles

Frames = dict[str, pl.DataFrame]


def lead_times(part: Partition) -> pl.DataFrame:
    return sums_over_time(part)[0]["lead_times"]


def rollup_table(part: Partition) -> pl.DataFrame:
    return sums_over_time(part)[0]["rollups"]


@once
def sums_over_time(part: Partition) -> tuple[Frames, Files]:
    """The partition's rows of the tables, and its working files."""
    run, outlook = part.run, final_outlook(part)
    dataset, live = run.dataset, np.flatnonzero(outlook.live)
    periods = sorted(set(dataset.uncertainty.lead_times))
    shares = (np.arange(dataset.horizon)[:, None] < np.array(periods)).astype(np.float64)
    if dataset.rollups:
        coarse = rollups(dataset, load_dates(run), run.summary(INGEST)["labelled_by_end"])
        past, ahead = np.split(coarse.shares, [-dataset.horizon])
        shares = np.hstack([shares, ahead])
    quantiles, files = _quantiles(part, shares)
    figures = {"mean": outlook.mean @ shares} | by_column(run, quantiles)

    labels = pl.DataFrame([pl.Series("periods", periods, pl.Int32)])
    tables = {
        "lead_times": _rows(part, live, labels, {n: one[:, : len(periods)] for n, one in figures.items()})
    }
    if dataset.rollups:
        begun = past.any(1)
        sold = outlook.of_history(np.nan_to_num(load_sold(part)[:, begun]) @ past[begun])
        totals: dict[str, Floats] = {name: sold + one[:, len(periods) :] for name, one in figures.items()}
        totals = {"sold": sold} | totals | {"unlisted_mean": unlisted_means(part) @ ahead}
        labels = pl.DataFrame({"span": coarse.spans, "date": coarse.starts, "complete": coarse.complete})
        # A series that has retired within a period is still part of its parents' sales.
        tables["rollups"] = _rows(part, np.flatnonzero(outlook.live | sold.any(1)), labels, totals)
    return tables, files


def by_column(run: Run, quantiles: Floats) -> dict[str, Floats]:
    return {quantile_column(p): quantiles[..., n] for n, p in enumerate(run.dataset.quantiles)}


def _rows(
    part: Partition, nodes: Indices, labels: pl.DataFrame, figures: Mapping[str, Floats]
) -> pl.DataFrame:
    """A row for each of the `nodes` and each row of the `labels`."""
    return (
        final_outlook(part)
        .hierarchy.nodes[nodes.repeat(labels.height)]
        .with_columns(
            *labels[np.tile(np.arange(labels.height), len(nodes))],
            *(pl.Series(name, values[nodes].ravel(), pl.Float64) for name, values in figures.items()),
        )
    )


def _quantiles(part: Partition, shares: Floats) -> tuple[Floats, Files]:
    """Nodes x sums x probabilities. `shares` says how much of each step goes into each sum."""
    dataset, outlook = part.run.dataset, final_outlook(part)
    if not shares.size:
        return np.empty((len(outlook.mean), 0, len(dataset.quantiles))), {}
    if part.is_shared:
        stored = (one.read(PART_RESULTS.paths) for one in series_partitions(part.run))
        return path_quantiles(added_up(stored, len(outlook.mean))["paths"], dataset.quantiles), {}
    own, links = outlook.hierarchy.summing[outlook.hierarchy.aggregates], None
    if shared := shared_partition(part.run):
        links = matching(final_outlook(shared).hierarchy.nodes, outlook.series, outlook.series.columns)
    nodes = np.flatnonzero(links.getnnz(1)) if links is not None else np.zeros(0, np.int64)
    summing = own if links is None else sparse.vstack([own, links[nodes]], format="csr")
    drawing = dataset.uncertainty.paths, dataset.seed, int(part.name)
    bottom, paths = summed_quantiles(outlook.predictive, summing, shares, dataset.quantiles, drawing)
    files = (
        {PART_RESULTS.paths: pl.DataFrame({"node": nodes, "paths": paths[own.shape[0] :]})} if shared else {}
    )
    return np.vstack([path_quantiles(paths[: own.shape[0]], dataset.quantiles), bottom]), files
