"""Forecast a finished run's partitions again under another plan, from its stored models and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import PART_NODES
from shelfcast.artifacts.folders.forecast import JOBS, PART_BLEND, PART_STRUCTURE, RECONCILIATION
from shelfcast.artifacts.forecasts import load_base, load_reconciled, over_time, read_window
from shelfcast.artifacts.jobs import job_folder, load_forecasts, model_jobs, stored_model
from shelfcast.artifacts.joined import history_of, pose
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import (
    as_ingested,
    backtest_origins,
    in_perimeter,
    load_hierarchy,
    load_links,
    load_panel,
)
from shelfcast.artifacts.structure import (
    load_responses,
    load_structure,
    load_zeros,
    pooled,
    with_shared_closures,
)
from shelfcast.artifacts.windows import load_forecast_share
from shelfcast.core.arrays import Flags, Floats, coalesce
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.core.panel import Panel, Structure
from shelfcast.data.prepare.aggregate import Members
from shelfcast.decide.what_if import Replanned, reached, recent_members, replan
from shelfcast.engine.partition import SHARED, Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.combine.blend import Blend
from shelfcast.forecast.combine.candidates import Candidates
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.structural.origins import under_plan
from shelfcast.forecast.training.jobs import Job


@dataclass(frozen=True)
class Reforecast:
    """One partition's blended forecast under the new plan, before reconciliation."""

    base: Floats
    zeros: Flags
    panel: Panel | None  # with the new plan, if the networks of NND will want it


def replan_series(part: Partition, plan: Mapping[str, Floats]) -> Replanned:
    """Put the `plan` into the partition's panel. It has a row for each of the partition's ingested series."""
    rows = in_perimeter(part)
    prices = (
        as_ingested(part).read(PART_NODES.prices)[rows] if part.run.dataset.drivers.price else pl.DataFrame()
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
    """The blend under the new plan, by the run's own weights."""
    run, cutoff = part.run, len(backtest_origins(part.run)) - 1
    kept = replanned.panel if run.dataset.reconciliation in NEURAL_RECONCILIATIONS else None
    structure, zeros = _replanned_structure(part, replanned.panel, cutoff)
    if not replanned.changed.any():
        return Reforecast(read_window(part, PART_BLEND.means, cutoff), zeros, kept)
    panel = pooled(part, replace(replanned.panel, structure=structure)).without_one_offs()
    affected, weights = reached(panel, load_hierarchy(part), replanned.changed), part.read(PART_BLEND.weights)
    forecasts: dict[str, list[pl.DataFrame]] = {name: [] for name in weights.columns}
    for job in model_jobs(run):
        table = load_forecasts(part, job_folder(job)).filter(window=cutoff).with_columns(window=0)
        if job["model"] in run.summary(JOBS)["responding"]:
            table = _forecast_again(
                part, job, panel, table, affected & (weights[job["model"]].to_numpy() > 0)
            )
        forecasts[job["model"]].append(table)
    candidates = Candidates.of(forecasts, [load_forecast_share(part, cutoff)])
    return Reforecast(Blend.of(candidates.means[0], weights[candidates.models].to_numpy()).mean, zeros, kept)


def _forecast_again(
    part: Partition, job: Job, panel: Panel, stored: pl.DataFrame, wanted: Flags
) -> pl.DataFrame:
    """The job's `stored` forecasts, with new ones for the `wanted` nodes that it had not failed on."""
    nodes = stored["node"].to_numpy()
    if not (rows := wanted[nodes] & ~stored["fell_back"].to_numpy()).any():
        return stored
    means = stored["mean"].to_numpy().copy()
    means[rows] = np.maximum(coalesce(stored_model(part, job).predict(panel, nodes[rows]), means[rows]), 0)
    return stored.with_columns(mean=means)


def _replanned_structure(part: Partition, panel: Panel, cutoff: int) -> tuple[Structure | None, Flags]:
    """The structural forecast at the cutoff under the `panel`'s plan, and where nothing can sell."""
    if (stored := load_structure(part)) is None or not (responses := load_responses(part)):
        return stored, load_zeros(part, cutoff)
    factors = [one.to_numpy() for one in part.read(PART_STRUCTURE.factors)]
    found, closed = under_plan(stored, factors, responses, panel, load_hierarchy(part))
    return found, closed | part.read(PART_STRUCTURE.zeros)["silent"].to_numpy()


def reconciled_again(run: Run, again: Mapping[str, Reforecast]) -> dict[str, Floats]:
    """Reconcile the new blends by the run's own mix of methods. Returns the series' means by partition."""
    cutoff, methods = len(backtest_origins(run)) - 1, run.summary(RECONCILIATION)["weights"]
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
    for part in series_partitions(run):
        own = joined.scatter(part, mean)
        if not run.summary(RECONCILIATION)["repeatable"]:  # then only the change is added
            own = np.maximum(load_reconciled(part, -1) + own - reconciled(problem), 0)
        found[part.name] = own[load_hierarchy(part).bottom]
    return found
