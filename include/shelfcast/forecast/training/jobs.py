"""The training jobs that a dataset calls for. A job is one model on one pool of series."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from shelfcast.core.catalog import NEURAL_RECONCILIATIONS, PRESETS, SEGMENTS
from shelfcast.core.config import Dataset
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.segment.classify import Codes
from shelfcast.forecast.segment.pools import Pool

_MOST_SHARDS = 256  # of one job
_SLOW_SHARD = 100  # a fit of ETS takes about as long as this many of a model with nothing to estimate
_LEAST_SHARE = 0.1

Choices = Mapping[str, Sequence[str]]  # the models of each segment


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


class PoolSizes(TypedDict):
    pools: dict[str, dict[str, float]]  # by `pool_name`: its `nodes`, and the `volume` that they sell
    volume: float  # of all series


def blend_choices(dataset: Dataset) -> Choices:
    return {segment: dataset.models_for(segment) for segment in SEGMENTS}


def responding_models(dataset: Dataset, models: Iterable[str], drivers: Collection[str]) -> list[str]:
    """Those whose forecasts depend on the plan for these `drivers`. The price multiplies every model's."""
    return [
        name for name in models if dataset.drivers.price in drivers or dataset.model_entry(name).sees_plan
    ]


def possible_jobs(dataset: Dataset, models: Choices, clusters: int) -> Iterator[Job]:
    """Every job that the `models` call for, whether or not its pool has nodes."""
    for model in dict.fromkeys(name for names in models.values() for name in names):
        entry, classes = dataset.model_entry(model), [name for name in SEGMENTS if model in models[name]]
        pools: list[tuple[str, list[str], int | None]] = [(name, [name], None) for name in classes]
        bottom = [name for name in classes if name != "aggregates"]
        # Pooling only matters to a model that learns across series.
        per = "all" if entry.across_classes else dataset.train_per
        if (entry.pooled or entry.across_classes) and bottom and per != "class":
            count = clusters if per == "cluster" else 0
            each = [(f"cluster_{n}" if n >= 0 else "no_cluster", bottom, n) for n in range(-1, count)]
            pools[: len(bottom)] = each if count else [("all", bottom, None)]
        for pool, members, cluster in pools:
            # A slow model is limited to the largest series only where another model covers the rest.
            rationed = entry.cost and any(not dataset.model_entry(name).cost for name in models[members[0]])
            budget = PRESETS[dataset.preset].local_points if rationed else None
            yield {
                **new_job(pool, model, entry.neural),
                "classes": members,
                "cluster": cluster,
                "budget": budget,
            }


def measure_pools(
    jobs: Iterable[Job],
    panel: Panel,
    bottom: slice,
    segments: Codes,
    clusters: Feature,
    origins: Sequence[int],
) -> PoolSizes:
    """How many of the panel's nodes each job would have, and how much they sell."""
    # As of the first origin, so that no window's budget depends on what followed it.
    volume, pools = (
        panel.sales[:, max(origins[0] - panel.spans.recent, 0) : origins[0]].sum(1, np.float64),
        {},
    )
    for job in jobs:
        if (name := pool_name(job)) not in pools:
            nodes = list(map(job_pool(job, segments, clusters).nodes, origins))
            pools[name] = {"nodes": max(map(len, nodes)), "volume": float(volume[nodes[0]].sum())}
    return PoolSizes(pools=pools, volume=float(volume[bottom].sum()))


def sized_jobs(
    jobs: Iterable[Job], sizes: Sequence[PoolSizes], dataset: Dataset, clusters: int
) -> Iterator[Job]:
    """The jobs that have nodes in some partition's `sizes`, with their share of training rows, in shards."""
    whole = sum(one["volume"] for one in sizes)
    for job in jobs:
        pools = [one["pools"][pool_name(job)] for one in sizes]
        if not (size := int(max(pool["nodes"] for pool in pools))):
            continue
        share = sum(pool["volume"] for pool in pools) / (whole or 1)
        if job["cluster"] is not None:  # the clusters had other members at the first origin
            share = (job["cluster"] >= 0) / clusters
        yield from _sharded({**job, "share": round(float(np.clip(share, _LEAST_SHARE, 1)), 3)}, size, dataset)


def is_model(job: Job) -> bool:
    """The other jobs train the networks of a reconciliation method."""
    return job["model"] not in NEURAL_RECONCILIATIONS


def job_key(job: Job) -> str:
    return f"{job['pool']}.{job['model']}" + (f".{job['shard']}" if job["shards"] > 1 else "")


def pool_name(job: Job) -> str:
    return f"{job['pool']}: {', '.join(job['classes'])}"


def job_pool(job: Job, segments: Codes, clusters: Feature) -> Pool:
    members = np.arange(len(segments)) % job["shards"] == job["shard"]
    if job["cluster"] is None:
        return Pool(segments, job["classes"], members)
    own = job["cluster"] + 1
    return Pool(
        segments, job["classes"], members & (clusters.values == own), members & (clusters.earlier == own)
    )


def new_job(pool: str, model: str, neural: bool) -> Job:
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

    A global model, or a slow one with a budget, does a fixed amount of work, so its job stays whole.
    """
    entry = dataset.model_entry(job["model"])
    work = (
        0
        if entry.pooled or (entry.across_classes and not entry.cost) or job["budget"]
        else series * (entry.cost * _SLOW_SHARD or 1)
    )
    shards = min(-(-work // dataset.compute.shard_size), _MOST_SHARDS, series)
    if shards <= 1:
        return [job]
    return [
        {**job, "name": f"{job['name']} · {shard + 1}/{shards}", "shard": shard, "shards": shards}
        for shard in range(shards)
    ]
