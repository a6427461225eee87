"""Carry out a training job: fit its model, and forecast with it in every window."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core import threads
from shelfcast.core.catalog import PRESETS
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import CLUSTER, Feature, Panel
from shelfcast.forecast.features.groups import build_groups
from shelfcast.forecast.models.base import Forecaster, Setup, create_model
from shelfcast.forecast.models.rolling import Rolled, roll
from shelfcast.forecast.segment.classify import Codes
from shelfcast.forecast.segment.pools import Pool
from shelfcast.forecast.training.jobs import (
    Job,
    blend_choices,
    job_pool,
    measure_pools,
    possible_jobs,
    sized_jobs,
)


def job_setup(dataset: Dataset, job: Job, tuned: Mapping[str, Any] | None = None) -> Setup:
    return Setup(
        entry=dataset.model_entry(job["model"]),
        preset=PRESETS[dataset.preset],
        settings=dataset.settings_for(job["model"], tuned),
        share=job["share"],
        seed=dataset.seed,
        threads=threads.available(),
        device=dataset.compute.device,
        seconds=dataset.compute.fit_seconds,
        listed=job["alone"] or any(dataset.listed_models(one) for one in job["classes"]),
    )


def job_model(dataset: Dataset, job: Job) -> Forecaster:
    return create_model(job["model"], job_setup(dataset, job, job["tuned"] and job["tuned"]["settings"]))


def with_relatives(
    panel: Panel, hierarchy: Hierarchy, clusters: Feature | None, grouped_by: list[str], dataset: Dataset
) -> Panel:
    """Add what only global models use: the stores' clusters, and the sums of related series."""
    static = panel.static | ({CLUSTER: clusters} if clusters else {})
    return replace(panel, static=static, groups=build_groups(dataset, panel, hierarchy, grouped_by))


def forecast_table(rolled: Sequence[Rolled]) -> pl.DataFrame:
    """A job's forecasts, with a row for each window and node."""
    return pl.DataFrame(
        {
            "window": np.repeat(np.arange(len(rolled)), [len(one.nodes) for one in rolled]),
            "node": np.concatenate([one.nodes for one in rolled]),
            "mean": np.vstack([one.means for one in rolled]),
            "fell_back": np.concatenate([one.fell_back for one in rolled]),
        }
    )


def train_models(
    panel: Panel,
    hierarchy: Hierarchy,
    segments: Codes,
    clusters: Feature,
    origins: Sequence[int],
    dataset: Dataset,
) -> dict[str, list[pl.DataFrame]]:
    """By model: the `forecast_table` of each of its jobs. A run does the same with a task for each job."""
    possible = list(possible_jobs(dataset, blend_choices(dataset), clusters.label_count))
    sizes, found = (
        measure_pools(possible, panel, hierarchy.bottom, segments, clusters, origins),
        defaultdict(list),
    )
    for job in sized_jobs(possible, [sizes], dataset, clusters.label_count):
        pool = job_pool(job, segments, clusters)
        found[job["model"]].append(forecast_job(job_model(dataset, job), panel, pool, origins, job["budget"]))
    return found


def forecast_job(
    model: Forecaster, panel: Panel, pool: Pool, origins: Sequence[int], budget: int | None
) -> pl.DataFrame:
    return forecast_table(list(roll(model, panel, pool, origins, budget)))
