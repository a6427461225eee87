"""Tune each job's hyperparameters, and store the best for later runs."""

import time
from collections.abc import Sequence
from typing import Any

from shelfcast.artifacts.folders.results import TUNED
from shelfcast.artifacts.jobs import model_jobs
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.sample import load_sample, sample_window
from shelfcast.artifacts.series import backtest_origins
from shelfcast.artifacts.windows import window_at
from shelfcast.core import threads
from shelfcast.core.catalog import MODELS
from shelfcast.core.errors import UserError
from shelfcast.engine.phases import Mapped
from shelfcast.engine.run import Output, Run, progress
from shelfcast.forecast.models.base import create_model
from shelfcast.forecast.training.fitting import job_setup
from shelfcast.forecast.training.jobs import Job, job_key, job_pool
from shelfcast.forecast.training.trials import trial_score, tuning_origins, with_effort
from shelfcast.store import layout
from shelfcast.store.tuned import write_tuned


def tuning_jobs(run: Run) -> list[Job]:
    tunable = [job for job in model_jobs(run) if run.dataset.model_entry(job["model"]).tunable]
    if not tunable:
        names = ", ".join(name for name, entry in MODELS.items() if entry.tunable)
        raise UserError(f"None of this dataset's `models` has settings to tune. These have: {names}.")
    return tunable


def _search(run: Run, names: Sequence[str]) -> None:
    for job in (job for job in tuning_jobs(run) if job["name"] in names):
        started = time.perf_counter()
        run.save(TUNED / job_key(job), Output(summary={"result": _tune(run, job)}), started)


search = Mapped(lambda run: {job["name"]: job["neural"] for job in tuning_jobs(run)}, _search)


def results(run: Run) -> dict[str, dict[str, Any] | None]:
    return {job["name"]: run.summary(TUNED / job_key(job))["result"] for job in tuning_jobs(run)}


def _tune(run: Run, job: Job) -> dict[str, Any] | None:
    """Returns the result, or None if the job's series gave nothing to score. Each trial is stored as it
    ends, and stored ones are not run again."""
    from shelfcast.forecast.tuning import search as searching
    from shelfcast.forecast.tuning import spaces

    dataset, sample, origins = (
        run.dataset,
        load_sample(run),
        tuning_origins(backtest_origins(run), run.dataset),
    )
    panel, pool = sample.panel, job_pool(job, sample.segments, sample.clusters)
    windows = [
        sample_window(sample, one) if run.partitioned else window_at(only_partition(run), one)
        for one in origins
    ]
    stated = dataset.model_settings.get(job["model"])
    space = spaces.search_space(job["model"], dataset.horizon)
    space = {name: one for name, one in space.items() if getattr(stated, name, None) is None}

    def score(parameters: dict[str, Any], effort: float) -> float:
        setup = with_effort(job_setup(dataset, job, spaces.as_settings(parameters)), effort)
        return trial_score(create_model(job["model"], setup), panel, pool, windows)

    trials: list[searching.Trial] = []
    for number in range(dataset.tuning.trials):
        key = f"{run.folder}/trials/{job_key(job)}/{number:04}.json"
        if (trial := layout.read_json(run.store, key)) is None:
            with threads.limited(dataset.compute.threads):
                trial = searching.next_trial(space, trials, score, dataset.seed)
            run.store.write(key, layout.encode(trial))
            outcome = f"WRMSSE {trial['scores'][-1]:.4f}" if searching.best_trial([trial]) else "pruned"
            progress.info(
                "tune: %s, trial %d of %d: %s", job["name"], number + 1, dataset.tuning.trials, outcome
            )
        trials.append(trial)
        if not searching.best_trial(trials):
            return None
    best = searching.best_trial(trials) or trials[0]
    result = {
        "settings": spaces.as_settings(best["parameters"]),
        "wrmsse": best["scores"][-1],
        "untuned_wrmsse": trials[0]["scores"][-1],
        "trials": len(trials),
    }
    write_tuned(run.store, dataset, job_key(job), run.cutoff, result)
    return result
