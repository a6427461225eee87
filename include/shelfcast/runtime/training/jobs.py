"""List the backtest windows and the training jobs."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np

from shelfcast.core.catalog import MODELS, NEURAL_RECONCILIATIONS, PRESETS, SEGMENTS
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.forecast.reconcile.methods import require_sample
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.segment.pools import Pool
from shelfcast.runtime.loaders import (
    backtest_origins,
    load_clusters,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.runtime.run import Output, Run
from shelfcast.stages.narrow import scope
from shelfcast.store.tuned import newest_tuned

_MAPPED_TASKS = 1024  # Airflow's default limit
_SLOW_SHARD = 100  # a fit of ETS takes about as long as this many of a model with nothing to estimate
_LEAST_SHARE = 0.1


class Job(TypedDict):
    name: str
    pool: str
    model: str
    neural: bool
    classes: list[str]
    cluster: int | None  # -1 for stores that have none
    shard: int
    shards: int
    share: float  # of the preset's training rows
    budget: int | None  # of a slow model
    tuned: dict[str, Any] | None
    alone: bool  # only for a backtest's comparison, and no part of the blend


def plan(run: Run) -> None:
    if run.dataset.rescoped:
        scope(run)
    run.perform("plan", lambda: _plan(run))


def jobs(run: Run) -> list[Job]:
    return list(run.summary("plan")["jobs"])


def model_jobs(run: Run) -> list[Job]:
    return [job for job in jobs(run) if job["model"] in MODELS and not job["alone"]]


def compared(run: Run) -> tuple[list[str], list[str]]:
    """The models to score alone, and the methods to reconcile by."""
    dataset = run.dataset
    if run.kind in ("runs", "tunings"):
        return [], [dataset.reconciliation]
    listed = dataset.models if isinstance(dataset.models, list) else []
    return dataset.backtest.models or listed, dataset.backtest.methods or [dataset.reconciliation]


def tuning_origins(run: Run) -> list[int]:
    """Windows that end where a run's reported ones begin, so that tuning does not flatter its report."""
    horizon, planned = run.dataset.horizon, run.summary("plan")["origins"]
    origins = [planned[0] - back * horizon for back in reversed(range(run.dataset.tuning.windows))]
    if not (origins := [origin for origin in origins if origin >= 2 * horizon and len(planned) > 1]):
        raise UserError(
            f"{planned[-1]} periods of history are too few to tune a horizon of {horizon} on. "
            "Use the default settings until there are more, or lower `backtest.windows`."
        )
    return origins


def job_key(job: Job) -> str:
    return f"{job['pool']}.{job['model']}" + (f".{job['shard']}" if job["shards"] > 1 else "")


def job_stage(job: Job) -> str:
    return f"train/{job_key(job)}{'.alone' * job['alone']}"


def job_pool(run: Run, job: Job) -> Pool:
    segments = load_segments(run)
    members = np.arange(len(segments)) % job["shards"] == job["shard"]
    if job["cluster"] is None:
        return Pool(segments, job["classes"], members)
    clusters, own = load_clusters(run), job["cluster"] + 1
    return Pool(
        segments, job["classes"], members & (clusters.values == own), members & (clusters.earlier == own)
    )


def _plan(run: Run) -> Output:
    dataset, (models, methods) = run.dataset, compared(run)
    origins = backtest_origins(run)
    if "mint_sample" in methods:
        require_sample(
            (len(origins) - 1) * dataset.horizon, int((load_segments(run)[:, -1] != DORMANT).sum())
        )
    planned, alone = _jobs(run, origins, {name: dataset.models_for(name) for name in SEGMENTS}), {}
    for model in models:
        own = _jobs(run, origins, {name: [model] for name in SEGMENTS})
        own = [job if job in planned else Job(**{**job, "alone": True}) for job in own]
        planned += [job for job in own if job["alone"]]
        alone[model] = [job_stage(job) for job in own]
    planned += [
        _job("hierarchy", method, neural=True) for method in methods if method in NEURAL_RECONCILIATIONS
    ]
    tuned = sum(job["tuned"] is not None for job in planned)
    note = f" ({tuned} tuned)" if tuned else ""
    return Output(
        f"{len(planned)} training jobs{note}, {len(origins) - 1} backtest windows",
        summary={"origins": origins, "jobs": planned, "alone": alone},
    )


def _jobs(run: Run, origins: list[int], models: dict[str, list[str]]) -> list[Job]:
    """`models` are listed by segment."""
    dataset, panel = run.dataset, load_panel(run)
    # As of the first origin, so that no window's budget depends on what followed it.
    volume = panel.sales[:, max(origins[0] - panel.spans.recent, 0) : origins[0]].sum(1, np.float64)
    bottom = volume[load_hierarchy(run).bottom].sum()
    unsharded, planned = list(_candidates(run, models)), []
    for job in unsharded:
        nodes = [job_pool(run, job).nodes(origin) for origin in origins]
        if not (size := max(map(len, nodes))):
            continue
        share = volume[nodes[0]].sum() / (bottom or 1)
        if job["cluster"] is not None:  # whose members were others then
            share = (job["cluster"] >= 0) / len(run.summary("cluster")["clusters"])
        job["share"] = round(float(np.clip(share, _LEAST_SHARE, 1)), 3)
        if MODELS[job["model"]].tunable and dataset.tuning.use:
            job["tuned"] = newest_tuned(run.store, dataset, job_key(job), run.cutoff)
        planned += _sharded(job, size, dataset, _MAPPED_TASKS // len(unsharded))
    return planned


def _candidates(run: Run, models: dict[str, list[str]]) -> Iterator[Job]:
    dataset = run.dataset
    for model in dict.fromkeys(name for names in models.values() for name in names):
        entry, classes = MODELS[model], [name for name in SEGMENTS if model in models[name]]
        pools: list[tuple[str, list[str], int | None]] = [(name, [name], None) for name in classes]
        bottom = [name for name in classes if name != "aggregates"]
        # Pooling only matters to a model that learns across series.
        per = "all" if entry.across_classes else dataset.train_per
        if (entry.pooled or entry.across_classes) and bottom and per != "class":
            count = len(run.summary("cluster")["clusters"]) if per == "cluster" else 0
            clusters = [(f"cluster_{n}" if n >= 0 else "no_cluster", bottom, n) for n in range(-1, count)]
            pools[: len(bottom)] = clusters if count else [("all", bottom, None)]
        for pool, members, cluster in pools:
            # A slow model is rationed only where another one covers the series it leaves out.
            rationed = entry.cost and any(not MODELS[name].cost for name in models[members[0]])
            budget = PRESETS[dataset.preset].local_points if rationed else None
            yield {
                **_job(pool, model, entry.neural),
                "classes": members,
                "cluster": cluster,
                "budget": budget,
            }


def _job(pool: str, model: str, neural: bool) -> Job:
    return Job(
        name=f"{pool} · {model}",
        pool=pool,
        model=model,
        neural=neural,
        classes=[],
        cluster=None,
        shard=0,
        shards=1,
        share=1,
        budget=None,
        tuned=None,
        alone=False,
    )


def _sharded(job: Job, series: int, dataset: Dataset, most: int) -> list[Job]:
    """A pooled or rationed job has a budget, and does not grow with its series."""
    entry = MODELS[job["model"]]
    work = (
        0
        if entry.pooled or entry.across_classes or job["budget"]
        else series * (entry.cost * _SLOW_SHARD or 1)
    )
    shards = min(-(-work // dataset.compute.shard_size), most, series)
    if shards <= 1:
        return [job]
    return [
        {**job, "name": f"{job['name']} · {shard + 1}/{shards}", "shard": shard, "shards": shards}
        for shard in range(shards)
    ]
