"""Carry out one training job: fit its model, and forecast with it in every window."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core import threads
from shelfcast.core.catalog import PRESETS
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.base import Files, Model, Setup, create_model
from shelfcast.forecast.models.rolling import TOO_SHORT, Rolled, fit_at_origins, roll
from shelfcast.runtime.forecasts import load_pooled_panel, load_structured_panel
from shelfcast.runtime.partition import Partition
from shelfcast.runtime.run import SCRATCH, Output, Run
from shelfcast.runtime.series import backtest_origins, load_clusters, load_segments
from shelfcast.runtime.training.jobs import Job, has_nodes, job_pool, job_record
from shelfcast.runtime.training.sample import load_sample

_MODEL = "model/"
_FORECASTS = pl.Schema({"window": pl.Int64, "node": pl.Int64, "fell_back": pl.Boolean})


def job_setup(run: Run, job: Job, tuned: Mapping[str, Any] | None = None) -> Setup:
    dataset, compute = run.dataset, run.dataset.compute
    return Setup(
        entry=dataset.model_entry(job["model"]),
        preset=PRESETS[dataset.preset],
        settings=dataset.settings_for(job["model"], tuned),
        share=job["share"],
        seed=dataset.seed,
        threads=threads.available(),
        device=compute.device,
        seconds=compute.fit_seconds,
    )


def job_model(run: Run, job: Job) -> Model:
    return create_model(job["model"], job_setup(run, job, job["tuned"] and job["tuned"]["settings"]))


def job_panel(part: Partition, job: Job) -> Panel:
    return (
        load_pooled_panel(part)
        if part.run.dataset.model_entry(job["model"]).pooled
        else load_structured_panel(part)
    )


def fitted_on_sample(run: Run, job: Job) -> bool:
    """Whether the job's model is fitted once on the sample, and not in each partition that it forecasts."""
    return run.partitioned and run.dataset.model_entry(job["model"]).pooled


def forecasts_record(part: Partition, record: str) -> str:
    """Where the job with that `record` has its forecasts for a partition."""
    return part.folder(record) if part.run.partitioned else record


def fit_on_sample(run: Run, job: Job) -> Output:
    """Fit a global model on the sample, and store it for each window. Several windows may share a fit."""
    model, sample, origins = job_model(run, job), load_sample(run), backtest_origins(run)
    pool = job_pool(job, sample.segments, sample.clusters)
    fits, files, windows = fit_at_origins(model, sample.panel, pool, origins), Files(), []
    for fit in fits:
        first = next(number for number, one in enumerate(fits) if one is fit)
        folder = _MODEL if first == len(fits) - 1 else f"{SCRATCH}{first}/"
        windows.append({"failed": fit} if isinstance(fit, str) else {"folder": folder})
        files |= {} if isinstance(fit, str) else {folder + name: content for name, content in fit.items()}
    nodes = pool.nodes(origins[-1])
    importance = model.importance(sample.panel, nodes) if len(nodes) and "folder" in windows[-1] else {}
    return Output(
        f"{job['name']}, fitted", files=files, summary={"windows": windows, "importance": importance}
    )


def forecast(part: Partition, job: Job) -> Output:
    """Forecast the job's nodes in every window, fitting its model unless that was done on the sample."""
    if not has_nodes(part, job):  # so that the model's library need not be imported
        nothing = {"series": 0, "fallbacks": {}, "backtest_fallbacks": {}, "importance": {}}
        return Output(files={"forecasts": pl.DataFrame(schema=_FORECASTS)}, summary=nothing)
    run, origins, panel = part.run, backtest_origins(part.run), job_panel(part, job)
    model, pool = job_model(run, job), job_pool(job, load_segments(part), load_clusters(part))
    fits = _stored_fits(run, job) if fitted_on_sample(run, job) else None
    rolled = list(roll(model, panel, pool, origins, job["budget"], fits))
    last = rolled[-1]
    fitted = {_MODEL + name: content for name, content in model.save().items()} if last.fitted else {}
    own = last.nodes[~last.fell_back]
    failures = "".join(f", {count:,} fell back ({reason})" for reason, count in last.fallbacks.items())
    earlier = sum((Counter(one.fallbacks) for one in rolled[:-1]), Counter[str]())
    del earlier[TOO_SHORT]  # early windows often are
    return Output(
        "" if run.partitioned else f"{job['name']}, {len(last.nodes):,} series{failures}",
        files={"forecasts": _table(rolled), **fitted},
        summary={
            "series": len(last.nodes),
            "fallbacks": last.fallbacks,
            "backtest_fallbacks": earlier,
            "importance": model.importance(panel, own) if len(own) and fits is None else {},
        },
    )


def _table(rolled: Sequence[Rolled]) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "window": np.repeat(np.arange(len(rolled)), [len(one.nodes) for one in rolled]),
            "node": np.concatenate([one.nodes for one in rolled]),
            "mean": np.vstack([one.means for one in rolled]),
            "fell_back": np.concatenate([one.fell_back for one in rolled]),
        }
    )


def _stored_fits(run: Run, job: Job) -> list[Files | str]:
    record = job_record(job)
    return [one.get("failed") or _files(run, record, one["folder"]) for one in run.summary(record)["windows"]]


def _files(run: Run, record: str, folder: str) -> Files:
    names = (file for file in run.record(record)["files"] if file.startswith(folder))
    return {file.removeprefix(folder): run.read_bytes(record, file) for file in names}


def stored_model(part: Partition, job: Job) -> Model:
    """Load the job's model as it was fitted at the cutoff."""
    run, record = part.run, job_record(job)
    model = job_model(run, job)
    model.load(_files(run, record if fitted_on_sample(run, job) else forecasts_record(part, record), _MODEL))
    return model
