"""The report's lists of series to look at first. Each partition offers its own, and the largest are shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook
from shelfcast.artifacts.folders.forecast import PART_STRUCTURE
from shelfcast.artifacts.folders.results import MONITOR
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.jobs import forecasts_folder, job_folder, model_jobs
from shelfcast.artifacts.published import pieces_with
from shelfcast.artifacts.series import load_hierarchy, load_panel, load_steps
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats, coalesce, observed_mean, ratio
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.core.periods import label_text
from shelfcast.engine.partition import Partition
from shelfcast.report import exceptions
from shelfcast.report.exceptions import Priced
from shelfcast.results.track_record import unless_damaged
from shelfcast.store.publishing import open_run

Lists = dict[str, exceptions.Rows]


def partition_exceptions(part: Partition) -> Lists:
    run, hierarchy, finest = part.run, load_hierarchy(part), part.run.dataset.finest_keys
    windows, bottom, prices, found = load_windows(part)[:-1], hierarchy.bottom, _prices(part), {}
    series = Priced(key_columns(hierarchy.nodes[bottom], finest), prices[bottom])
    actuals, means = (
        [one.actual[bottom] for one in windows],
        [load_reconciled(part, n)[bottom] for n in range(len(windows))],
    )
    if (folder := run.summary(MONITOR)["previous"]) and not part.is_shared:
        previous, outlook = unless_damaged(_previous_means, part, folder), final_outlook(part)
        if previous is not None and previous.height:
            own, now = outlook.hierarchy.bottom, outlook.predictive
            listed = Priced(
                key_columns(outlook.series, finest), outlook.of_history(prices[:, None], own, np.nan)[:, 0]
            )
            found["changes"] = exceptions.changes(listed, now.mean[own], now.variance[own], previous)
    if len(actuals) > 1:
        found["errors"] = exceptions.errors(series, actuals[-1], means[-1])
    if len(actuals) > 2:
        found["bias"] = exceptions.persistent_bias(series, actuals, means)
    failed = np.zeros(hierarchy.nodes.height)
    for job_files in (forecasts_folder(part, job_folder(job)) for job in model_jobs(run)):
        if run.summary(job_files)["fallbacks"]:
            failed[run.read(job_files.forecasts).filter("fell_back", window=len(windows))["node"]] += 1
    volume = load_reconciled(part, -1).sum(1)
    nodes = Priced(hierarchy.nodes.drop("level"), prices)
    found["fallbacks"] = nodes.largest(volume * (failed > 0), models=failed, after=volume)
    return found | {"one_offs": _one_offs(part, series)}


def largest_exceptions(offered: Sequence[Lists]) -> dict[str, Any]:
    names = dict.fromkeys(name for lists in offered for name in lists)
    return {
        name: exceptions.merged([row for lists in offered for row in lists.get(name, ())]) for name in names
    }


def _prices(part: Partition) -> Floats:
    """What a unit of each node sells for: by the plan, or else by the last year's revenue."""
    panel, bottom = load_panel(part), load_hierarchy(part).bottom
    found = np.full(len(panel.start), np.nan)
    if panel.revenue is not None:
        found = ratio(*(one[:, -panel.spans.year :].sum(1, float) for one in (panel.revenue, panel.sales)))
    if panel.price:  # an aggregate's is only an index
        planned = observed_mean(panel.known[panel.price].values[bottom, panel.length :])
        found[bottom] = coalesce(planned, found[bottom])
    return np.where(found > 0, found, np.nan)


def _previous_means(part: Partition, folder: str) -> pl.DataFrame | None:
    """What the run in `folder` forecast for today's bottom series, on the dates that both horizons have."""
    keys, series, found = part.run.dataset.keys, final_outlook(part).series, []
    for piece in pieces_with(open_run(part.run.store, folder), series, [*keys, "date", "mean"]):
        table = piece.drop_nulls(keys).join(load_steps(part.run), "date")
        found.append(
            table.select("step", "mean", series=positions(table, series, keys)).filter(pl.col("series") >= 0)
        )
    return pl.concat(found).sort("series", "step") if found else None


def _one_offs(part: Partition, series: Priced) -> exceptions.Rows:
    """Periods that follow each other, as in a stock-out, make one entry."""
    first, panel = load_hierarchy(part).bottom.start, load_panel(part)
    found = part.read(PART_STRUCTURE.one_offs).filter(pl.col("node") >= first, origin=panel.length)
    found = found.with_columns(sold=panel.demand[found["node"].to_numpy(), found["period"].to_numpy()])
    episodes = (
        found.sort("node", "period")
        .group_by("node", episode=pl.col("period") - pl.int_range(pl.len()), maintain_order=True)
        .agg(pl.sum("sold", "usual"), start=pl.min("period"), end=pl.max("period"))
    )
    node, start, end, sold, usual = (
        episodes[name].to_numpy() for name in ("node", "start", "end", "sold", "usual")
    )
    labels = np.array([label_text(date, panel.frequency) for date in panel.dates])
    return series.largest(
        np.abs(sold - usual), node - first, date=labels[start], until=labels[end], before=sold, after=usual
    )
