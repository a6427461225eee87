"""Search one job's settings, and leave the best for later runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from shelfcast.core import threads
from shelfcast.core.catalog import MODELS
from shelfcast.core.errors import UserError
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.models.base import Setup, create_model
from shelfcast.forecast.models.rolling import roll
from shelfcast.runtime.loaders import windows_at
from shelfcast.runtime.run import Run, progress
from shelfcast.runtime.training.jobs import Job, job_key, job_pool, model_jobs, tuning_origins
from shelfcast.stages.train import job_panel, job_setup
from shelfcast.store import layout
from shelfcast.store.tuned import write_tuned


def tuning_jobs(run: Run) -> list[Job]:
    tunable = [job for job in model_jobs(run) if MODELS[job["model"]].tunable]
    if not tunable:
        names = ", ".join(name for name, entry in MODELS.items() if entry.tunable)
        raise UserError(f"None of this dataset's `models` has settings to tune. These have: {names}.")
    return tunable


def tune(run: Run, job: Job) -> dict[str, Any] | None:
    """Returns the result, or None if the job's series gave nothing to score. Each trial is stored as it
    ends, and stored ones are not run again."""
    from shelfcast.forecast.tuning import search, spaces

    dataset, panel, pool, origins = run.dataset, job_panel(run, job), job_pool(run, job), tuning_origins(run)
    windows = windows_at(run, origins)
    stated = dataset.model_settings.get(job["model"])
    space = spaces.search_space(job["model"], dataset.horizon)
    space = {name: one for name, one in space.items() if getattr(stated, name, None) is None}

    def score(parameters: dict[str, Any], effort: float) -> float:
        model = create_model(
            job["model"], _with_effort(job_setup(run, job, spaces.as_settings(parameters)), effort)
        )
        scores = []
        for window, rolled in zip(windows, roll(model, panel, pool, origins), strict=True):
            if rolled.fallbacks:
                return np.nan
            mean = np.full(window.actual.shape, np.nan)
            mean[rolled.nodes] = rolled.means
            scores.append(wrmsse(window, mean))
        return float(np.nanmean(scores)) if np.isfinite(scores).any() else np.nan

    trials: list[search.Trial] = []
    for number in range(dataset.tuning.trials):
        key = f"{run.folder}/trials/{job_key(job)}/{number:04}.json"
        if (trial := layout.read_json(run.store, key)) is None:
            with threads.limited(dataset.compute.threads):
                trial = search.next_trial(space, trials, score, dataset.seed)
            run.store.write(key, layout.encode(trial))
            outcome = f"WRMSSE {trial['scores'][-1]:.4f}" if search.best_trial([trial]) else "pruned"
            progress.info(
                "tune: %s, trial %d of %d: %s", job["name"], number + 1, dataset.tuning.trials, outcome
            )
        trials.append(trial)
        if not search.best_trial(trials):
            return None
    best = search.best_trial(trials) or trials[0]
    result = {
        "settings": spaces.as_settings(best["parameters"]),
        "wrmsse": best["scores"][-1],
        "untuned_wrmsse": trials[0]["scores"][-1],
        "trials": len(trials),
    }
    write_tuned(run.store, dataset, job_key(job), run.cutoff, result)
    return result


def _with_effort(setup: Setup, effort: float) -> Setup:
    steps = setup.settings.get("steps")
    return replace(
        setup,
        preset=replace(
            setup.preset,
            training_rows=int(setup.preset.training_rows * effort),
            neural_steps=max(int(setup.preset.neural_steps * effort), 1),
        ),
        settings={**setup.settings, **({"steps": max(int(steps * effort), 1)} if steps else {})},
    )
