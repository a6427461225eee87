"""Forecast again under another plan, from a run's stored models. Nothing is trained or published."""

import json
import time
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.catalog import MODELS
from shelfcast.core.config import Dataset, DriverTable
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.panel import Flags, Floats, coalesce
from shelfcast.data.prepare.drivers.what_if_plan import read_plan
from shelfcast.data.read.findings import Findings
from shelfcast.data.validate.reading import messages
from shelfcast.decide.what_if import Replanned, replan, uplift_by_level
from shelfcast.forecast.features.groups import STORE_GROUP, related_groups
from shelfcast.forecast.reconcile.methods import reconcile
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.runtime.decided import final_outlook, node_rows, reconciled_outlook, with_assortment
from shelfcast.runtime.loaders import (
    in_scope,
    load_forecast_shares,
    load_hierarchy,
    load_means,
    load_panel,
    load_series,
    load_zeros,
    pooled,
)
from shelfcast.runtime.manifest import seal
from shelfcast.runtime.results.decision_facts import largest_rows
from shelfcast.runtime.results.tables import with_cutoff
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.runtime.training.jobs import Job, job_stage, model_jobs
from shelfcast.stages.ingest import recording_fetch
from shelfcast.stages.overrides import overridden
from shelfcast.stages.reconcile import problems
from shelfcast.stages.structure import replanned_structure
from shelfcast.stages.train import stored_model
from shelfcast.store import layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.publishing import Publication, published


def what_if(
    dataset: Dataset,
    plan: DriverTable,
    cutoff: str | None = None,
    connections: Connections = environment_connection,
) -> Publication:
    """The `plan`'s values replace those of the run's own plan, which holds wherever it is silent."""
    started, store = time.perf_counter(), open_store(dataset.store, dataset.s3_connection, connections)
    base = published(store, dataset.name, cutoff).manifest
    run = Run(dataset, base["cutoff"], base["run_id"], store, connections=connections)
    run = Run.open(run.reference, connections)  # with the settings that it ran with
    inputs: dict[str, str] = {}
    replanned, warnings = _replan(run, plan, inputs)
    for warning in warnings:
        progress.warning("warning: %s", warning)

    before = final_outlook(run)
    after = _forecast(run, replanned) if replanned.changed.any() else before.mean
    live = np.flatnonzero(before.live | after.any(1))
    table = node_rows(run, before, live, published_mean=before.mean[live], mean=after[live])
    table = table.with_columns(uplift=pl.col("mean") - pl.col("published_mean"))
    tables = {"what_if": table, "uplift": uplift_by_level(table, before.series.columns)}
    changed = int(replanned.changed[load_hierarchy(run).bottom].sum())
    finest, moved = run.dataset.finest_keys, pl.col("uplift").abs()
    series = (
        table.drop_nulls(finest)
        .group_by(finest, maintain_order=True)
        .agg(pl.sum("published_mean", "mean", "uplift"))
    )
    shown = {
        "levels": tables["uplift"].to_dicts(),
        "rows": largest_rows(series.filter(moved > 1e-6), moved, finest),
    }
    output = Output(
        f"the plan differs for {changed:,} series",
        files={name: with_cutoff(run, one) for name, one in tables.items()},
        summary={"inputs": inputs, "plan": plan.label, "changed": changed, "warnings": warnings, **shown},
    )
    own = replace(run, id=layout.new_id(), kind="what_ifs", loaded={})
    own.save("what_if", output, started)
    return seal(own, ["what_if"], "what_if", base=run.id)


def plan_like(dataset: Dataset, path: str) -> DriverTable:
    """Read as the dataset's own plan is, if that is a file."""
    own = dataset.plan if dataset.plan and dataset.plan.path else DriverTable(path=path)
    return own.model_copy(update={"path": path})


def _responds(run: Run, job: Job) -> bool:
    entry = MODELS[job["model"]]
    return entry.sees_plan if run.has("structure") else "known" in entry.drivers


def _replan(run: Run, source: DriverTable, inputs: dict[str, str]) -> tuple[Replanned, list[str]]:
    dataset, findings, rows = run.dataset, Findings(), in_scope(run)
    if not (dataset.drivers.ahead and any(_responds(run, job) for job in model_jobs(run))):
        raise UserError(
            f"The run of {run.cutoff} cannot respond to a plan. It takes `drivers.price` or `drivers.known`, "
            "and a model that uses them, such as lightgbm."
        )
    fetch, reading = (
        recording_fetch(dataset, run.connections, inputs),
        json.loads(run.read_bytes("ingest", "reading.json")),
    )
    plan = read_plan(
        dataset,
        source,
        fetch,
        reading,
        run.read("ingest", "series"),
        run.read("ingest", "numbering"),
        findings,
    )
    found = messages(findings.to_frame(), dataset.validation.severity)
    if found["error"]:
        raise UserError("The plan failed validation:" + "".join(f"\n  {error}" for error in found["error"]))
    if not any(np.isfinite(values).any() for values in plan.values()):
        raise UserError(
            f"{source.label} has no value for this forecast's series in the {dataset.horizon} periods after "
            f"{run.cutoff}. Check its dates and keys."
        )
    prices = run.read("ingest", "prices")[rows] if dataset.drivers.price else pl.DataFrame()
    replanned = replan(
        load_panel(run), load_hierarchy(run), {name: one[rows] for name, one in plan.items()}, prices
    )

    def about(series: Flags, what: str, consequence: str) -> list[str]:
        named = key_columns(load_series(run).filter(series), dataset.keys).head(3).rows()
        examples = "; ".join(", ".join(map(repr, row)) or "the total" for row in named)
        return [f"{source.label}: series {what}: {series.sum():,} ({examples}). {consequence}"] * bool(
            series.any()
        )

    return replanned, [
        *found["warning"],
        *about(
            replanned.untried,
            "with a price outside the range they have sold at",
            "Their response is a guess.",
        ),
        *about(
            replanned.unusable,
            "whose models lack a driver that it sets",
            "That part of the plan has no effect.",
        ),
    ]


def _forecast(run: Run, replanned: Replanned) -> Floats:
    """Every node's mean, through the run's own weights, reconciliation, assortment and overrides."""
    hierarchy, (structure, zeros) = load_hierarchy(run), replanned_structure(run, replanned.panel)
    panel = pooled(run, replace(replanned.panel, structure=structure)).without_one_offs()
    affected = replanned.changed
    # Models see their relatives' plans too. Other stores' series are left alone: they would show only noise.
    above = hierarchy.level < hierarchy.level.max()
    for name, group in related_groups(panel.groups).items():
        related = (group.index >= 0) & np.isin(group.index, group.index[replanned.changed])
        affected = affected | (related & (above | (name == STORE_GROUP)))
    combined, weights = load_means(run, "combine"), run.read("combine", "weights")
    base, share = combined[-1].copy(), load_forecast_shares(run)[-1][hierarchy.level]
    # A period that the new plan opens had no forecast to change.
    was_open = ~load_zeros(run)[-1]
    for job in model_jobs(run):
        stored = run.read(job_stage(job), "forecasts").filter(~pl.col("fell_back"), window=len(combined) - 1)
        weight = weights[job["model"]].to_numpy()
        stored = stored.filter((affected & (weight > 0))[stored["node"]])
        nodes, before = stored["node"].to_numpy(), stored["mean"].to_numpy()
        if stored.height:
            after = stored_model(run, job).predict(panel, nodes) if _responds(run, job) else before
            change = np.maximum(coalesce(after, before), 0) - before * was_open[nodes]
            base[nodes] += weight[nodes, None] * share[nodes] * change

    problem, methods = (
        problems(run, combined, run.dataset.reconciliation)[-1],
        run.summary("reconcile")["weights"],
    )

    def reconciled(posed: Problem) -> Floats:
        return np.sum([weight * reconcile(method, posed) for method, weight in methods.items() if weight], 0)

    mean = reconciled(replace(problem, base=base.clip(0) * ~zeros, history=replanned.panel, zeros=zeros))
    # The first release measured the aggregates' errors otherwise, so only the change holds for its runs.
    if structure is None:
        mean = np.maximum(load_means(run, "reconcile")[-1] + mean - reconciled(problem), 0)
    outlook = with_assortment(run, reconciled_outlook(run).with_means(mean[hierarchy.bottom]))
    return outlook.hierarchy.summing @ overridden(run, outlook) if run.dataset.overrides else outlook.mean
