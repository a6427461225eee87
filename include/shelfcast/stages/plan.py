"""List the backtest windows and the training jobs."""

from typing import TypedDict

import numpy as np

from shelfcast.catalog import MODELS, PRESETS, SEGMENTS
from shelfcast.evaluate import windows
from shelfcast.stages.inputs import load_segments
from shelfcast.stages.run import Output, Run, stage


class Job(TypedDict):
    name: str
    segment: str
    model: str
    neural: bool


@stage
def plan(run: Run) -> Output:
    dataset, segments = run.dataset, load_segments(run)
    wanted = dataset.backtest.windows or PRESETS[dataset.preset].windows
    origins = windows.origins(segments.shape[1], dataset.horizon, wanted)
    present = np.unique(segments[:, np.array(origins) - 1])
    planned = [
        Job(name=f"{segment} · {model}", segment=segment, model=model, neural=MODELS[model].neural)
        for code, segment in enumerate(SEGMENTS)
        if code in present
        for model in dataset.models_for(segment)
    ]
    return Output(
        f"{len(planned)} training jobs, {len(origins) - 1} backtest windows",
        summary={"origins": origins, "jobs": planned},
    )


def jobs(run: Run) -> list[Job]:
    return list(run.summary("plan")["jobs"])


def job_stage(job: Job) -> str:
    return f"train/{job['segment']}.{job['model']}"
