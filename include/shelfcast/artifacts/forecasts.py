"""Load a partition's forecasts: the structural model's, the blend's and the reconciled one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.artifacts.series import backtest_origins, load_clusters, load_hierarchy, load_links, load_panel
from shelfcast.artifacts.windows import load_forecast_share
from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.panel import CLUSTER, OneOffs, Panel, Structure
from shelfcast.engine.partition import Partition, once, overview, shared_partition
from shelfcast.forecast.features.groups import build_groups
from shelfcast.forecast.reconcile.choose import mixed
from shelfcast.forecast.uncertainty.variance import Baseline

TEMPORAL = "temporal"  # the record of temporal reconciliation


def means_frame(means: Sequence[Floats]) -> pl.DataFrame:
    """A row per node, and an array column per window."""
    return pl.DataFrame([pl.Series(f"window_{n}", mean) for n, mean in enumerate(means)])


def load_means(part: Partition, stage: str, file: str = "means") -> list[Floats]:
    return [np.asarray(column.to_numpy()) for column in part.read(stage, file)]


def load_mean(part: Partition, stage: str, number: int, file: str = "means") -> Floats:
    """Load the forecast of one window only."""
    return np.asarray(part.read(stage, file, [f"window_{number}"]).to_series().to_numpy())


def over_time(part: Partition, number: int, blend: Floats) -> Floats:
    """A window's `blend` after temporal reconciliation, in a run that has it."""
    if not part.run.dataset.temporal_reconciliation:
        return blend
    return blend * load_mean(part, TEMPORAL, number, "factors")


def load_base(part: Partition, number: int) -> Floats:
    """A window's base forecasts: what is reconciled across the hierarchy."""
    return over_time(part, number, load_mean(part, "combine", number))


def load_bases(part: Partition) -> list[Floats]:
    return [over_time(part, number, blend) for number, blend in enumerate(load_means(part, "combine"))]


@once
def load_structure(part: Partition) -> Structure | None:
    """The structural model's forecasts at all origins. None if the run predates that model."""
    if not part.has("structure"):
        return None
    summary, one_offs = part.summary("structure"), part.read("structure", "one_offs")
    return structure_from(
        part.read("structure", "forecasts"), one_offs, summary["origins"], summary["fitted"]
    )


def structure_frame(structure: Structure) -> pl.DataFrame:
    return pl.DataFrame(
        {"mean": structure.means.reshape(len(structure.means), -1), "level": structure.levels}
    )


def one_offs_frame(by_origin: dict[int, OneOffs]) -> pl.DataFrame:
    return pl.concat(pl.DataFrame(vars(one)).with_columns(origin=origin) for origin, one in by_origin.items())


def structure_from(
    frame: pl.DataFrame, one_offs: pl.DataFrame, origins: Sequence[int], fitted: Sequence[int]
) -> Structure:
    means, levels = frame["mean"].to_numpy(), frame["level"].to_numpy()
    by_origin = {
        origin: OneOffs(*(column.to_numpy() for column in one_offs.filter(origin=origin).drop("origin")))
        for origin in fitted
    }
    return Structure(np.array(origins), means.reshape(*levels.shape, -1), levels, by_origin)


def load_structured_panel(part: Partition) -> Panel:
    return replace(load_panel(part), structure=load_structure(part))


@once
def load_pooled_panel(part: Partition) -> Panel:
    return pooled(part, load_structured_panel(part))


def pooled(part: Partition, panel: Panel) -> Panel:
    """Add what only global models use: the stores' clusters, and the sums of related series."""
    run = part.run
    static = panel.static | ({CLUSTER: load_clusters(part)} if run.summary("cluster")["clusters"] else {})
    labels = overview(run).get("grouped_by", [])  # the first release's models were trained without them
    return replace(
        panel, static=static, groups=build_groups(run.dataset, panel, load_hierarchy(part), labels)
    )


@once
def load_zeros(part: Partition, number: int) -> Flags:
    """Nodes x horizon: where nothing can sell in a window, whatever a model says."""
    if not part.has("structure"):
        return np.zeros((load_hierarchy(part).nodes.height, part.run.dataset.horizon), bool)
    own, shared = (
        part.read("structure", "zeros", [f"window_{number}"]).to_series().to_numpy(),
        shared_partition(part.run),
    )
    return (
        own if part.is_shared or not shared else with_shared_closures(part, own, load_zeros(shared, number))
    )


def with_shared_closures(part: Partition, own: Flags, shared: Flags) -> Flags:
    """Mark a series as closed wherever a shared node above it is.

    A slow seller's own sales cannot show that its shop is closed on Sundays, but the shop's total can.
    """
    links, bottom, found = load_links(part), load_hierarchy(part).bottom, own.copy()
    if links and shared.any():
        found[bottom] |= links.summing.T @ shared > 0
    return found


@once
def load_baselines(part: Partition) -> list[Baseline]:
    """The structural forecast and its spread in each window, from which the quantiles are built."""
    stored = (load_means(part, "structure", file) for file in ("means", "dispersions", "shapes"))
    return [
        Baseline(mean * ~load_zeros(part, n) * load_forecast_share(part, n), dispersion, shapes)
        for n, (mean, dispersion, shapes) in enumerate(zip(*stored, strict=True))
    ]


def event_factors(part: Partition) -> Floats:
    """Nodes x horizon: by how much all events together move the forecast at the cutoff."""
    factors = part.read("structure", "factors")
    events = (one.to_numpy() for one in factors if one.name.startswith("event:"))
    return math.prod(
        events, start=np.ones((load_hierarchy(part).nodes.height, part.run.dataset.horizon), np.float32)
    )


def reconciled_record(number: int) -> str:
    return f"reconcile/window_{number}"


def load_reconciled_column(part: Partition, number: int, column: str) -> Floats:
    """Load a window's means by one method or HiFoReAd stage, or its `unlisted`. Dormant nodes get 0."""
    run, record = part.run, reconciled_record(number)
    found = np.zeros((load_hierarchy(part).nodes.height, run.dataset.horizon))
    # A window in which nothing was live has none of HiFoReAd's stages.
    if (
        column in run.summary(record)["columns"]
        and (stored := run.read(record, part.name, ["node", column])).height
    ):
        found[stored["node"]] = stored[column].to_numpy()
    return found


@once
def load_reconciled(part: Partition, number: int) -> Floats:
    """A window's coherent means, mixed from the reconciliation methods. Window -1 is the cutoff's."""
    number %= len(backtest_origins(part.run))
    if not part.name:
        return load_mean(part, "reconcile", number)
    summary = part.run.summary("reconcile")
    tried = [load_reconciled_column(part, number, method) for method in summary["weights"]]
    return mixed(summary["by_window"][number], tried)


def load_unlisted(part: Partition, number: int) -> Floats:
    """Nodes x horizon: what series that begin after a window's origin are expected to add."""
    return load_reconciled_column(part, number % len(backtest_origins(part.run)), "unlisted")
