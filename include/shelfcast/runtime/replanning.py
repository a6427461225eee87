"""Forecast a finished run's partitions again under another plan, from its stored models and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, coalesce
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.core.panel import Panel
from shelfcast.data.prepare.aggregate import Members
from shelfcast.decide.what_if import Replanned, recent_members, replan
from shelfcast.forecast.features.groups import STORE_GROUP, related_groups
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.runtime.forecasts import (
    load_base,
    load_mean,
    load_reconciled,
    load_zeros,
    over_time,
    pooled,
    with_shared_closures,
)
from shelfcast.runtime.partition import SHARED, Partition, partitions
from shelfcast.runtime.reconciling import history_of, pose
from shelfcast.runtime.run import Run
from shelfcast.runtime.series import (
    as_ingested,
    backtest_origins,
    in_perimeter,
    load_hierarchy,
    load_links,
    load_panel,
)
from shelfcast.runtime.training.fitting import forecasts_record, stored_model
from shelfcast.runtime.training.jobs import Job, job_record, model_jobs
from shelfcast.runtime.training.structural import replanned_structure
from shelfcast.runtime.windows import load_forecast_share


@dataclass(frozen=True)
class Reforecast:
    """One partition's blended forecast under the new plan, before reconciliation."""

    base: Floats
    zeros: Flags
    panel: Panel | None  # with the new plan, if the networks of NND will want it


def responds(run: Run, job: Job) -> bool:
    """Whether the job's forecast depends on the plan."""
    entry = run.dataset.model_entry(job["model"])
    return entry.sees_plan if run.has("structure") else "known" in entry.drivers


def replan_series(part: Partition, plan: Mapping[str, Floats]) -> Replanned:
    """Put the `plan` into the partition's panel. It has a row for each of the partition's ingested series."""
    rows = in_perimeter(part)
    prices = (
        as_ingested(part).read("ingest", "prices")[rows] if part.run.dataset.drivers.price else pl.DataFrame()
    )
    return replan(
        load_panel(part), load_hierarchy(part), {name: one[rows] for name, one in plan.items()}, prices
    )


class SharedPlan:
    """Averages the partitions' new drivers into the shared nodes, one partition at a time."""

    def __init__(self, shared: Partition) -> None:
        self._shared, self._changed = shared, np.zeros(load_hierarchy(shared).nodes.height, bool)
        self._nodes, self._sums = np.zeros(0, np.int64), list[Members]()

    def add(self, part: Partition, replanned: Replanned) -> None:
        links, bottom = load_links(part), load_hierarchy(part).bottom
        assert links
        self._changed |= links.summing @ replanned.changed[bottom] > 0
        own = np.flatnonzero(links.summing.getnnz(1))
        self._sums.append(
            recent_members(replanned.panel, replanned.panel.known, bottom)
            .with_votes()
            .summed(links.summing[own])
        )
        self._nodes, codes = np.unique(np.append(self._nodes, own), return_inverse=True)
        self._sums = [Members.joined(self._sums).summed(grouping_matrix(codes))]

    def replanned(self) -> Replanned:
        panel, known, none = load_panel(self._shared), {}, np.zeros(0, bool)
        for name, driver in panel.known.items():
            known[name] = replace(driver, values=driver.values.copy())
            new = self._sums[0].panel.known[name].values
            known[name].values[self._changed, panel.length :] = new[self._changed, -panel.horizon :]
        return Replanned(replace(panel, known=known), self._changed, none, none)


def reforecast(part: Partition, replanned: Replanned) -> Reforecast:
    """The blend under the new plan. Only the nodes that the plan can reach are forecast again."""
    run, hierarchy, cutoff = part.run, load_hierarchy(part), len(backtest_origins(part.run)) - 1
    kept = replanned.panel if run.dataset.reconciliation in NEURAL_RECONCILIATIONS else None
    base, (structure, zeros) = (
        load_mean(part, "combine", cutoff).copy(),
        replanned_structure(part, replanned.panel),
    )
    if not replanned.changed.any():
        return Reforecast(base, zeros, kept)
    panel = pooled(part, replace(replanned.panel, structure=structure)).without_one_offs()
    affected, above = replanned.changed, np.arange(len(base)) < hierarchy.bottom.start
    # Models see their relatives' plans too. Other stores' series are left alone: they would show only noise.
    for name, group in related_groups(panel.groups).items():
        related = (group.index >= 0) & np.isin(group.index, group.index[replanned.changed])
        affected = affected | (related & (above | (name == STORE_GROUP)))
    weights, share = part.read("combine", "weights"), load_forecast_share(part, cutoff)
    was_open = ~load_zeros(part, cutoff)  # a period that the new plan opens had no forecast to change
    for job in model_jobs(run):
        stored = run.read(forecasts_record(part, job_record(job)), "forecasts")
        stored, weight = stored.filter(~pl.col("fell_back"), window=cutoff), weights[job["model"]].to_numpy()
        if (stored := stored.filter((affected & (weight > 0))[stored["node"]])).height:
            nodes, before = stored["node"].to_numpy(), stored["mean"].to_numpy()
            after = stored_model(part, job).predict(panel, nodes) if responds(run, job) else before
            change = np.maximum(coalesce(after, before), 0) - before * was_open[nodes]
            base[nodes] += weight[nodes, None] * share[nodes] * change
    return Reforecast(base, zeros, kept)


def reconciled_again(run: Run, again: Mapping[str, Reforecast]) -> dict[str, Floats]:
    """Reconcile the new blends by the run's own mix of methods. Returns the series' means by partition."""
    cutoff, methods = len(backtest_origins(run)) - 1, run.summary("reconcile")["weights"]
    joined, _, problem = pose(run, cutoff, load_base, run.dataset.reconciliation)

    def closed(part: Partition) -> Flags:
        own = again[part.name].zeros
        return with_shared_closures(part, own, again[SHARED].zeros) if SHARED in again else own

    def reconciled(posed: Problem) -> Floats:
        return np.sum([weight * reconcile(method, posed) for method, weight in methods.items() if weight], 0)

    zeros = joined.load(run, closed)
    # The coarser forecasts are not made again, so the response to the plan is the blend's own.
    base = joined.load(run, lambda part: over_time(part, cutoff, again[part.name].base))
    history = history_of(
        run, joined, backtest_origins(run)[-1], lambda part: again[part.name].panel or load_panel(part)
    )
    mean, found = (
        reconciled(replace(problem, base=base.clip(0) * ~zeros, history=history, zeros=zeros)),
        dict[str, Floats](),
    )
    for part in partitions(run, shared=False):
        own = joined.scatter(part, mean)
        # A first-release run was reconciled with other error estimates, so only the change is added to it.
        if not run.has("structure"):
            own = np.maximum(load_reconciled(part, -1) + own - reconciled(problem), 0)
        found[part.name] = own[load_hierarchy(part).bottom]
    return found
