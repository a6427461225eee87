"""Score one choice of a model's settings, for tuning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Panel
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.models.base import Forecaster, Setup
from shelfcast.forecast.models.rolling import roll
from shelfcast.forecast.segment.pools import Pool


def tuning_origins(backtest: Sequence[int], dataset: Dataset) -> list[int]:
    """Windows that end where the `backtest`'s begin, so that tuning does not flatter a run's report."""
    horizon = dataset.horizon
    origins = [backtest[0] - back * horizon for back in reversed(range(dataset.tuning.windows))]
    if not (origins := [origin for origin in origins if origin >= 2 * horizon and len(backtest) > 1]):
        raise UserError(
            f"{backtest[-1]} periods of history are too few to tune a horizon of {horizon} on. "
            "Use the default settings until there are more, or lower `backtest.windows`."
        )
    return origins


def trial_score(model: Forecaster, panel: Panel, pool: Pool, windows: Sequence[Window]) -> float:
    """The model's mean WRMSSE in the `windows`, or NaN if it failed on any series."""
    scores = []
    for window, rolled in zip(
        windows, roll(model, panel, pool, [one.origin for one in windows]), strict=True
    ):
        if rolled.fallbacks:
            return np.nan
        mean = np.full(window.actual.shape, np.nan)
        mean[rolled.nodes] = rolled.means
        scores.append(wrmsse(window, mean))
    return float(np.nanmean(scores)) if np.isfinite(scores).any() else np.nan


def with_effort(setup: Setup, effort: float) -> Setup:
    """Scale the training down to the share `effort`, so that a poor trial can be pruned early."""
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
