"""Run one training job: one model on one pool of series, in every window."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core import threads
from shelfcast.core.catalog import MODELS, PRESETS
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.base import Model, Setup, create_model
from shelfcast.forecast.models.rolling import TOO_SHORT, roll
from shelfcast.runtime.loaders import load_pooled_panel, load_structured_panel
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.training.disaggregation import train_disaggregation
from shelfcast.runtime.training.jobs import Job, job_pool, job_stage

_MODEL = "model/"


def train(run: Run, job: Job) -> None:
    if job["model"] in MODELS:
        run.perform(job_stage(job), lambda: _train(run, job))
    else:
        run.perform(job_stage(job), lambda: train_disaggregation(run, job["model"]))


def job_setup(run: Run, job: Job, tuned: Mapping[str, Any] | None = None) -> Setup:
    dataset, compute = run.dataset, run.dataset.compute
    return Setup(
        preset=PRESETS[dataset.preset],
        settings=dataset.settings_for(job["model"], tuned),
        share=job["share"],
        seed=dataset.seed,
        threads=threads.available(),
        device=compute.device,
        seconds=compute.fit_seconds,
    )


def job_panel(run: Run, job: Job) -> Panel:
    return load_pooled_panel(run) if MODELS[job["model"]].pooled else load_structured_panel(run)


def stored_model(run: Run, job: Job) -> Model:
    """As it was fitted at the cutoff."""
    model, stage = job_model(run, job), job_stage(job)
    files = (file for file in run.record(stage)["files"] if file.startswith(_MODEL))
    model.load({file.removeprefix(_MODEL): run.read_bytes(stage, file) for file in files})
    return model


def job_model(run: Run, job: Job) -> Model:
    return create_model(job["model"], job_setup(run, job, job["tuned"] and job["tuned"]["settings"]))


def _train(run: Run, job: Job) -> Output:
    model, origins = job_model(run, job), run.summary("plan")["origins"]
    rolled = list(roll(model, job_panel(run, job), job_pool(run, job), origins, job["budget"]))
    forecasts = pl.DataFrame(
        {
            "window": np.repeat(np.arange(len(origins)), [len(one.nodes) for one in rolled]),
            "node": np.concatenate([one.nodes for one in rolled]),
            "mean": np.vstack([one.means for one in rolled]),
            "fell_back": np.concatenate([one.fell_back for one in rolled]),
        }
    )
    last = rolled[-1]
    fitted = {_MODEL + name: content for name, content in model.save().items()} if last.fitted else {}
    forecast = last.nodes[~last.fell_back]
    importance = model.importance(job_panel(run, job), forecast) if len(forecast) else {}
    failures = "".join(f", {count:,} fell back ({reason})" for reason, count in last.fallbacks.items())
    earlier = sum((Counter(one.fallbacks) for one in rolled[:-1]), Counter[str]())
    del earlier[TOO_SHORT]  # early windows often are
    return Output(
        f"{job['name']}, {len(last.nodes):,} series{failures}",
        files={"forecasts": forecasts, **fitted},
        summary={
            "series": len(last.nodes),
            "fallbacks": last.fallbacks,
            "backtest_fallbacks": earlier,
            "importance": importance,
        },
    )
