"""TPE search with median pruning, one trial at a time.

The study is rebuilt from the earlier trials on each call, so a search can stop and resume on any worker.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

import optuna
from optuna.trial import TrialState

from shelfcast.forecast.tuning.spaces import Space

# The shares of the training budget at which a trial is scored. It is pruned if its first score is worse than
# the median.
RUNGS = (0.25, 1.0)


class Trial(TypedDict):
    parameters: dict[str, Any]
    scores: list[float]  # one for each share of the training budget that it reached; lower is better


def next_trial(
    space: Space, earlier: Sequence[Trial], score: Callable[[dict[str, Any], float], float], seed: int
) -> Trial:
    """Run one more trial and return it. The first trial uses the default settings.

    `score` takes the parameters and a share of the training budget, and returns NaN if they fail.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=8, seed=(seed + len(earlier)) % 2**32),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
    )
    for one in earlier:
        complete = len(one["scores"]) == len(RUNGS)
        finished = optuna.trial.create_trial(
            state=TrialState.COMPLETE if complete else TrialState.PRUNED,
            value=one["scores"][-1] if complete else None,
            params=one["parameters"],
            distributions={name: space[name] for name in one["parameters"]},
            intermediate_values=dict(enumerate(one["scores"])),
        )
        study.add_trial(finished)
    trial, scores = study.ask(space if earlier else {}), []
    for rung, effort in enumerate(RUNGS):
        if not math.isfinite(value := score(trial.params, effort)):
            break
        scores.append(value)
        trial.report(value, rung)
        if trial.should_prune():
            break
    return Trial(parameters=trial.params, scores=scores)


def best_trial(trials: Sequence[Trial]) -> Trial | None:
    complete = [one for one in trials if len(one["scores"]) == len(RUNGS)]
    return min(complete, key=lambda one: one["scores"][-1], default=None)
