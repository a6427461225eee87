"""Carry out one training job, and store its fitted model and its forecasts."""

from collections import Counter
from typing import Any

import polars as pl

from shelfcast.artifacts.folders.forecast import JOB, JobFolder
from shelfcast.artifacts.jobs import fitted_on_sample, job_folder, model_files
from shelfcast.artifacts.joined import history_of, join_all
from shelfcast.artifacts.sample import load_sample
from shelfcast.artifacts.series import backtest_origins, load_clusters, load_segments
from shelfcast.artifacts.structure import load_model_panel, load_pooled_panel
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.models.base import SavedFit
from shelfcast.forecast.models.rolling import TOO_SHORT, fit_at_origins, roll
from shelfcast.forecast.reconcile.across import disaggregating_networks
from shelfcast.forecast.training.fitting import forecast_table, job_model
from shelfcast.forecast.training.jobs import Job, job_pool
from shelfcast.stages.train.planning import has_nodes

_FORECASTS = pl.Schema({"window": pl.Int64, "node": pl.Int64, "fell_back": pl.Boolean})


def fit_on_sample(run: Run, job: Job) -> Output:
    """Fit a global model on the sample, and store it for each window. Several windows may share a fit."""
    model, sample, origins = job_model(run.dataset, job), load_sample(run), backtest_origins(run)
    pool = job_pool(job, sample.segments, sample.clusters)
    fits, files, windows = (
        fit_at_origins(model, sample.panel, pool, origins),
        dict[File[Any], bytes](),
        list[int | str](),
    )
    for fit in fits:
        first = next(number for number, one in enumerate(fits) if one is fit)
        windows.append(fit if isinstance(fit, str) else first)
        if not isinstance(fit, str):
            files |= {_fit_files(JOB, first, len(fits)).of(name): one for name, one in fit.items()}
    nodes = pool.nodes(origins[-1])
    importance = model.importance(sample.panel, nodes) if len(nodes) and not isinstance(fits[-1], str) else {}
    return Output(f"{job['name']}, fitted", files, {"fits": windows, "importance": importance})


def _fit_files(folder: JobFolder, window: int, count: int) -> File[bytes]:
    return folder.model if window == count - 1 else folder.earlier_model.of(f"{window}/{{}}")


def _stored_fits(run: Run, job: Job) -> list[SavedFit | str]:
    fits = run.summary(folder := job_folder(job))["fits"]
    return [
        one if isinstance(one, str) else model_files(run, _fit_files(folder, one, len(fits))) for one in fits
    ]


def forecast_nodes(part: Partition, job: Job) -> Output:
    """Forecast the job's nodes in every window, fitting its model unless that was done on the sample."""
    if not has_nodes(part, job):  # so that the model's library need not be imported
        nothing = {"series": 0, "fallbacks": {}, "backtest_fallbacks": {}, "importance": {}}
        return Output(files={JOB.forecasts: pl.DataFrame(schema=_FORECASTS)}, summary=nothing)
    run, origins = part.run, backtest_origins(part.run)
    panel = (
        load_pooled_panel(part) if run.dataset.model_entry(job["model"]).pooled else load_model_panel(part)
    )
    model, pool = job_model(run.dataset, job), job_pool(job, load_segments(part), load_clusters(part))
    fits = _stored_fits(run, job) if fitted_on_sample(run, job) else None
    rolled = list(roll(model, panel, pool, origins, job["budget"], fits))
    last = rolled[-1]
    fitted = {JOB.model.of(name): content for name, content in model.save().items()} if last.fitted else {}
    own = last.nodes[~last.fell_back]
    failures = "".join(f", {count:,} fell back ({reason})" for reason, count in last.fallbacks.items())
    earlier = sum((Counter(one.fallbacks) for one in rolled[:-1]), Counter[str]())
    del earlier[TOO_SHORT]  # early windows often have too little history, which is no fault
    return Output(
        "" if run.partitioned else f"{job['name']}, {len(last.nodes):,} series{failures}",
        files={JOB.forecasts: forecast_table(rolled), **fitted},
        summary={
            "series": len(last.nodes),
            "fallbacks": last.fallbacks,
            "backtest_fallbacks": earlier,
            "importance": model.importance(panel, own) if len(own) and fits is None else {},
        },
    )


def train_disaggregation(run: Run, method: str) -> Output:
    """A reconciliation method's networks need no base forecast, so they are trained beside the models."""
    origins, joined = backtest_origins(run), join_all(run)
    panel = history_of(run, joined, origins[-1]).whole()
    trained = disaggregating_networks(method, panel, joined.hierarchy, origins, run.dataset)
    return Output(
        f"hierarchy · {method}", {JOB.networks.of(f"{origin:07}"): one for origin, one in trained.items()}
    )
