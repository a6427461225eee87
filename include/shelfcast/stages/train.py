"""Run one training job: one model on one segment, in every window."""

import os

import numpy as np
import polars as pl

from shelfcast.catalog import MODELS, PRESETS
from shelfcast.models.base import create_model
from shelfcast.models.rolling import roll
from shelfcast.stages.inputs import load_clustered_panel, load_segments
from shelfcast.stages.plan import Job, job_stage
from shelfcast.stages.run import Output, Run


def train(run: Run, job: Job) -> None:
    run.perform(job_stage(job), lambda: _train(run, job))


def _train(run: Run, job: Job) -> Output:
    dataset, preset = run.dataset, PRESETS[run.dataset.preset]
    model = create_model(job["model"], preset, dataset.seed, dataset.compute.threads or _cores())
    # A slow model is rationed only where another one covers the series it leaves out.
    covered = any(not MODELS[name].rationed for name in dataset.models_for(job["segment"]))
    budget = preset.local_points if MODELS[job["model"]].rationed and covered else None
    origins = run.summary("plan")["origins"]
    rolled = roll(model, load_clustered_panel(run), load_segments(run), job["segment"], origins, budget)
    forecasts = pl.DataFrame(
        {
            "window": np.repeat(np.arange(len(origins)), [len(nodes) for nodes in rolled.nodes]),
            "node": np.concatenate(rolled.nodes),
            "mean": np.vstack(rolled.means),
        }
    )
    failures = "".join(f", {count:,} fell back ({reason})" for reason, count in rolled.fallbacks.items())
    return Output(
        f"{job['name']}, {len(rolled.nodes[-1]):,} series{failures}",
        files={"forecasts": forecasts},
        summary={"series": len(rolled.nodes[-1]), "fallbacks": dict(rolled.fallbacks)},
    )


def _cores() -> int:
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(limit):
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
