"""Blend the models' forecasts, in every window."""

import numpy as np
import polars as pl

from shelfcast.catalog import SEGMENTS
from shelfcast.combine.weights import blend
from shelfcast.evaluate.windows import evidence
from shelfcast.stages.inputs import load_hierarchy, load_panel, load_windows, means_frame
from shelfcast.stages.plan import job_stage, jobs
from shelfcast.stages.run import Output, Run, stage


@stage
def combine(run: Run) -> Output:
    hierarchy, panel = load_hierarchy(run), load_panel(run)
    windows = load_windows(run, panel, hierarchy)
    models = sorted({job["model"] for job in jobs(run)})
    candidates = np.full((len(windows), len(models), *windows[0].actual.shape), np.nan, np.float32)
    for job in jobs(run):
        window, node, mean = (column.to_numpy() for column in run.read(job_stage(job), "forecasts"))
        candidates[window, models.index(job["model"]), node] = mean

    blends = [
        blend(
            candidates[n],
            window.segment,
            hierarchy.level,
            evidence(windows, n),
            evidence(list(candidates), n),
        )
        for n, window in enumerate(windows)
    ]
    means = [
        one.mean * ~panel.until(w.origin).usually_closed() for one, w in zip(blends, windows, strict=True)
    ]
    weights, segments = blends[-1].weights, windows[-1].segment
    typical = {
        segment: {m: round(float(w), 3) for m, w in zip(models, weights[members].mean(0), strict=True) if w}
        for code, segment in enumerate(SEGMENTS)
        if (members := segments == code).any()
    }
    return Output(
        ", ".join(models),
        files={
            "means": means_frame(means),
            "weights": pl.DataFrame(weights, schema=models, orient="row"),
        },
        summary={"mean_weights": typical},
    )
