"""Load what the training jobs forecast for a partition: the candidates of the blend."""

import numpy as np

from shelfcast.artifacts.forecasts import load_zeros
from shelfcast.artifacts.jobs import job_record, model_jobs, model_names
from shelfcast.artifacts.models import forecasts_record
from shelfcast.artifacts.series import backtest_origins, load_hierarchy
from shelfcast.artifacts.windows import load_forecast_share
from shelfcast.core.arrays import Flags, Floats
from shelfcast.engine.partition import Partition


def load_candidates(part: Partition) -> tuple[list[str], Floats, Flags]:
    """The models, their forecasts as windows x models x nodes x horizon, and which of those fell back."""
    planned, models = model_jobs(part.run), model_names(part.run)
    records = ([job_record(job) for job in planned if job["model"] == model] for model in models)
    means, failed = (
        np.stack(one, 1) for one in zip(*(load_forecasts(part, own) for own in records), strict=True)
    )
    return models, means, failed


def load_forecasts(part: Partition, records: list[str]) -> tuple[Floats, Flags]:
    """From one model's training jobs: windows x nodes x horizon, NaN where it did not run, and for each
    window and node whether it fell back."""
    run = part.run
    shape = len(backtest_origins(run)), load_hierarchy(part).nodes.height, run.dataset.horizon
    means, failed = np.full(shape, np.nan, np.float32), np.zeros(shape[:2], bool)
    for record in records:
        if (stored := run.read(forecasts_record(part, record), "forecasts")).height:
            cells = stored["window"].to_numpy(), stored["node"].to_numpy()
            means[cells], failed[cells] = stored["mean"].to_numpy(), stored["fell_back"].to_numpy()
    for number, mean in enumerate(means):
        mean *= load_forecast_share(part, number) * ~load_zeros(part, number)
    return means, failed
