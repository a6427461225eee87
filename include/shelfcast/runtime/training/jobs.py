"""The training jobs of a run. A job is one model on one pool of series."""

from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np

from shelfcast.core.catalog import NEURAL_RECONCILIATIONS, PRESETS, SEGMENTS
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Feature
from shelfcast.forecast.segment.classify import Codes
from shelfcast.forecast.segment.pools import Pool
from shelfcast.runtime.partition import Partition, is_first_release, partitions
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.series import (
    backtest_origins,
    load_clusters,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.store.tuned import newest_tuned

POOLS = "pools"
_MOST_SHARDS = 256  # of one job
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
    budget: int | None  # limits how many series a slow model forecasts; the largest come first
    tuned: dict[str, Any] | None
    alone: bool  # only for a backtest's comparison, and no part of the blend


def jobs(run: Run) -> list[Job]:
    return list(run.summary("plan" if is_first_release(run) else "jobs")["jobs"])


def model_jobs(run: Run) -> list[Job]:
    """The jobs whose forecasts go into the blend."""
    return [job for job in jobs(run) if job["model"] not in NEURAL_RECONCILIATIONS and not job["alone"]]


def model_names(run: Run) -> list[str]:
    """The names of the models that go into the blend."""
    return sorted({job["model"] for job in model_jobs(run)})


def compared(run: Run) -> tuple[list[str], list[str]]:
    """The models to score alone, and the methods to reconcile by."""
    dataset = run.dataset
    if not run.kind.startswith("backtests"):
        return [], [dataset.reconciliation]
    listed = dataset.models if isinstance(dataset.models, list) else []
    return dataset.backtest.models or listed, dataset.backtest.methods or [dataset.reconciliation]


def tuning_origins(run: Run) -> list[int]:
    """Windows that end where a run's reported ones begin, so that tuning does not flatter its report."""
    horizon, planned = run.dataset.horizon, backtest_origins(run)
    origins = [planned[0] - back * horizon for back in reversed(range(run.dataset.tuning.windows))]
    if not (origins := [origin for origin in origins if origin >= 2 * horizon and len(planned) > 1]):
        raise UserError(
            f"{planned[-1]} periods of history are too few to tune a horizon of {horizon} on. "
            "Use the default settings until there are more, or lower `backtest.windows`."
        )
    return origins


def job_key(job: Job) -> str:
    return f"{job['pool']}.{job['model']}" + (f".{job['shard']}" if job["shards"] > 1 else "")


def job_record(job: Job) -> str:
    """The folder of the job's fitted model and, unless the run is partitioned, of its forecasts."""
    return f"train/{job_key(job)}{'.alone' * job['alone']}"


def job_pool(job: Job, segments: Codes, clusters: Feature) -> Pool:
    members = np.arange(len(segments)) % job["shards"] == job["shard"]
    if job["cluster"] is None:
        return Pool(segments, job["classes"], members)
    own = job["cluster"] + 1
    return Pool(
        segments, job["classes"], members & (clusters.values == own), members & (clusters.earlier == own)
    )


def measure_pools(part: Partition) -> Output:
    """How many of the partition's nodes each job would have, and how much they sell."""
    run, panel, origins, found = part.run, load_panel(part), backtest_origins(part.run), {}
    # As of the first origin, so that no window's budget depends on what followed it.
    volume = panel.sales[:, max(origins[0] - panel.spans.recent, 0) : origins[0]].sum(1, np.float64)
    for job in (job for models in _choices(run).values() for job in _candidates(run, models)):
        if (name := _pool_name(job)) not in found:
            nodes = list(map(job_pool(job, load_segments(part), load_clusters(part)).nodes, origins))
            found[name] = {"nodes": max(map(len, nodes)), "volume": float(volume[nodes[0]].sum())}
    return Output(summary={"pools": found, "volume": float(volume[load_hierarchy(part).bottom].sum())})


def has_nodes(part: Partition, job: Job) -> bool:
    """Whether the job has a node of this partition to forecast in any window."""
    return bool(part.summary(POOLS)["pools"][_pool_name(job)]["nodes"])


def list_jobs(run: Run) -> Output:
    measured, choices = [part.summary(POOLS) for part in partitions(run)], _choices(run)
    planned, alone = _jobs(run, choices.pop(""), measured), {}
    for model, models in choices.items():
        own = [
            job if job in planned else Job(**{**job, "alone": True}) for job in _jobs(run, models, measured)
        ]
        planned += [job for job in own if job["alone"]]
        alone[model] = [job_record(job) for job in own]
    methods = compared(run)[1]
    planned += [_job("hierarchy", name, neural=True) for name in methods if name in NEURAL_RECONCILIATIONS]
    tuned = sum(job["tuned"] is not None for job in planned)
    note = f" ({tuned} tuned)" if tuned else ""
    return Output(
        f"{len(planned)} training jobs{note}, {len(backtest_origins(run)) - 1} backtest windows",
        summary={"origins": backtest_origins(run), "jobs": planned, "alone": alone},
    )


def _choices(run: Run) -> dict[str, dict[str, list[str]]]:
    """The models of each segment: under "" for the blend, and under its name for each model scored alone."""
    alone = {model: {name: [model] for name in SEGMENTS} for model in compared(run)[0]}
    return {"": {name: run.dataset.models_for(name) for name in SEGMENTS}} | alone


def _pool_name(job: Job) -> str:
    return f"{job['pool']}: {', '.join(job['classes'])}"


def _jobs(run: Run, models: dict[str, list[str]], measured: list[dict[str, Any]]) -> list[Job]:
    """The jobs that have nodes to forecast, with their share of training rows, tuned settings and shards.

    `models` are listed by segment, and `measured` has each partition's result of `measure_pools`.
    """
    dataset, bottom, planned = run.dataset, sum(one["volume"] for one in measured), []
    for job in _candidates(run, models):
        pools = [one["pools"][_pool_name(job)] for one in measured]
        if not (size := max(pool["nodes"] for pool in pools)):
            continue
        share = sum(pool["volume"] for pool in pools) / (bottom or 1)
        if job["cluster"] is not None:  # the clusters had other members at the first origin
            share = (job["cluster"] >= 0) / len(run.summary("cluster")["clusters"])
        job["share"] = round(float(np.clip(share, _LEAST_SHARE, 1)), 3)
        if dataset.model_entry(job["model"]).tunable and dataset.tuning.use:
            job["tuned"] = newest_tuned(run.store, dataset, job_key(job), run.cutoff)
        planned += _sharded(job, size, dataset)
    return planned


def _candidates(run: Run, models: dict[str, list[str]]) -> Iterator[Job]:
    """Every job that the `models` call for, whether or not its pool has nodes."""
    dataset = run.dataset
    for model in dict.fromkeys(name for names in models.values() for name in names):
        entry, classes = dataset.model_entry(model), [name for name in SEGMENTS if model in models[name]]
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
            rationed = entry.cost and any(not dataset.model_entry(name).cost for name in models[members[0]])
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


def _sharded(job: Job, series: int, dataset: Dataset) -> list[Job]:
    """Split a job with many series into shards that can run on different workers.

    A global or rationed model has a fixed budget however many series it has, so its job stays whole.
    """
    entry = dataset.model_entry(job["model"])
    work = (
        0
        if entry.pooled or entry.across_classes or job["budget"]
        else series * (entry.cost * _SLOW_SHARD or 1)
    )
    shards = min(-(-work // dataset.compute.shard_size), _MOST_SHARDS, series)
    if shards <= 1:
        return [job]
    return [
        {**job, "name": f"{job['name']} · {shard + 1}/{shards}", "shard": shard, "shards": shards}
        for shard in range(shards)
    ]
