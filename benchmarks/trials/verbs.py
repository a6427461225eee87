"""The method, with its slow verbs answered from the cache."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from unittest.mock import patch

from shelfcast.core.config import Dataset
from shelfcast.forecast import pipeline
from shelfcast.forecast.models.base import Forecaster
from shelfcast.forecast.models.rolling import Rolled
from shelfcast.forecast.training import fitting
from trials.cache import Cache


def forecast(cache: Cache, observed: pipeline.Observed, dataset: Dataset) -> pipeline.Outcome:
    with (
        patch.object(pipeline, "run_structural", partial(_verb, cache, "fits", pipeline.run_structural)),
        patch.object(
            pipeline, "structural_spreads", partial(_verb, cache, "spreads", pipeline.structural_spreads)
        ),
        patch.object(fitting, "roll", partial(_job, cache, fitting.roll)),
    ):
        return pipeline.forecast(observed, dataset)


def _verb(cache: Cache, kind: str, verb: Callable[..., Any], *given: Any, **named: Any) -> Any:
    return cache.get(kind, [verb.__module__, __name__], [given, named], lambda: verb(*given, **named))


def _job(
    cache: Cache, roll: Callable[..., Iterable[Rolled]], model: Forecaster, *given: Any, **named: Any
) -> list[Rolled]:
    def compute() -> list[Rolled]:
        return list(roll(model, *given, **named))

    if model.entry.source:  # a user's own model, whose imports cannot be followed
        return compute()
    # Models are imported by name, so no import leads to theirs.
    modules = [roll.__module__, type(model).__module__, __name__]
    inputs = [type(model).__qualname__, model.name, model.setup, given, named]
    return cache.get("jobs", modules, inputs, compute, _worked)


def _worked(windows: list[Rolled]) -> bool:
    """A model that failed on every series may have lacked memory or a download, and is tried again."""
    return not any(len(one.nodes) and one.fell_back.all() for one in windows)
