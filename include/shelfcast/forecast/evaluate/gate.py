"""Reasons not to publish a forecast, and signs that the forecasts are drifting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, observed_mean, ratio
from shelfcast.core.config.forecasting import Drift, Gate
from shelfcast.core.panel import Panel
from shelfcast.forecast.evaluate.metrics import wrmsse_terms
from shelfcast.forecast.evaluate.windows import Window

_MARGIN = 0.1  # WRMSSE: where seasonal naive is all but perfect, a ratio to it says nothing
_FEW_UNITS = 4  # standard deviations of counting noise
_RECENT_FORECASTS = 3
_FEW_SERIES = 30


def worse_than_naive(ours: float | None, naive: float | None, settings: Gate) -> list[str]:
    if ours is None or naive is None or not ours > max(settings.against_naive * naive, naive + _MARGIN):
        return []
    return [f"its backtest WRMSSE is {ours:.3f}, against {naive:.3f} for seasonal naive"]


def failing_method(scores: Mapping[str, Any], settings: Gate) -> list[str]:
    """A reason to hold the forecast, from the backtest's `scores`. A missing plan is not held against it."""
    ours, theirs = scores["with_plan"], scores["seasonal_naive"]
    if not (more := scores["for_gate"]):
        return worse_than_naive(ours, theirs, settings)
    if not scores["windows"]:
        # The only window chose the weights, so its score is too good. If even that is bad, the run is.
        ours, theirs = more["first"], more["first_naive"]
    return worse_than_naive(more["distance"], theirs, settings) and worse_than_naive(ours, theirs, settings)


def too_early_to_judge(origin: int, length: int, year: int) -> bool:
    """Whether a backtest `origin` had too little seasonal history to represent accuracy at the cutoff."""
    return origin <= min(2.1 * year, 0.8 * length) and length > year


def distance_from_naive(panel: Panel, window: Window, mean: Floats, naive: Floats) -> tuple[float, float]:
    """The WRMSSE terms of `mean`, with the seasonal naive forecast in place of the actuals.

    Each node uses the closer of plain seasonal naive and one rescaled to the latest sales. A forecast that is
    close to seasonal naive cannot be much worse than it.
    """
    span = max(panel.spans.recent // 4, 2)
    now, then = (panel.demand[:, : panel.length - lag][:, -span:] for lag in (0, panel.spans.season))
    growth = ratio(observed_mean(now), observed_mean(then), 1)[:, None] if then.size else 1
    plain, grown = (((mean - one) ** 2).sum(1, keepdims=True) for one in (naive, naive * growth))
    return wrmsse_terms(replace(window, actual=np.where(grown < plain, naive * growth, naive)), mean)


def far_apart(units: Floats, other: Floats, factor: float) -> Flags:
    """Where they differ by more than the `factor`, and by more than counting noise."""
    low, high = np.minimum(units, other), np.maximum(units, other)
    return (high > factor * low) & (high - low > _FEW_UNITS * np.sqrt(high))


@dataclass(frozen=True)
class TopLevel:
    """The nodes of the highest level that one partition holds."""

    forecast: Floats  # with launches, listed or not
    demand: Floats
    reconciled: Floats  # of the nodes that have a history, as `events` is
    events: Floats  # by how much all events together move the forecast


def jump_in_total(
    tops: Sequence[TopLevel], panel: Panel, previous: pl.DataFrame, settings: Gate
) -> list[str]:
    """The `implausible_jump` of the whole business. `previous` has the last forecast's `mean` by `date`."""

    def known_sum(values: Floats) -> Floats:
        return np.where(np.isnan(values).all(0), np.nan, np.nansum(values, 0))

    history, trading = known_sum(np.stack([known_sum(one.demand) for one in tops])), ~panel.usually_closed()
    before = np.where(trading, _on_dates(previous, panel.dates[panel.length :]), np.nan)
    total = np.where(trading, np.sum([one.forecast.sum(0) for one in tops], 0), np.nan)
    weights = np.vstack([one.reconciled for one in tops]) + 1e-9
    events = np.average(np.vstack([one.events for one in tops]), 0, weights)
    return implausible_jump(total, history, panel.spans.year, before, settings, events)


def _on_dates(by_date: pl.DataFrame, dates: np.ndarray) -> Floats:
    """The earlier forecast on these `dates`. If it has none of them, its mean stands in for all."""
    known = dict(zip(by_date["date"].to_numpy().astype(dates.dtype), by_date["mean"], strict=True))
    found = np.array([known.get(date, np.nan) for date in dates])
    return found if np.isfinite(found).any() else np.full(len(dates), by_date["mean"].mean())


def implausible_jump(
    total: Floats,
    history: Floats,
    year: int,
    previous: Floats | None,
    settings: Gate,
    events: Floats | float = 1,
) -> list[str]:
    """A reason to hold the forecast if its total is far from both recent sales and the previous forecast.

    `total` and `previous` cover the same dates (NaN where there was none), and `history` is total demand. A
    jump is accepted if the same time last year or the multiplier `events` explains it.
    """
    if previous is None:
        return []

    def jumps(ours: Floats, other: Floats) -> bool:
        sums = [observed_mean(one) * len(ours) for one in (ours, other)]
        return bool(far_apart(sums[0], sums[1], settings.jump))

    recent, shared = history[np.isfinite(history)][-max(len(total), 4) :], np.isfinite(previous)
    year_ago = history[-year:][: len(total)] if len(history) >= year else recent
    if (usual := np.nanmedian(history)) > 0:  # limit the events' effect to the extremes seen in the history
        events = np.clip(events, np.nanmin(history) / usual, np.nanmax(history) / usual).clip(0.01)
    pairs = (total, recent), (total / events, recent), (total, year_ago), (total[shared], previous[shared])
    if not all(jumps(*pair) for pair in pairs):
        return []
    return [
        f"it forecasts {np.nanmean(total):,.1f} units a period in total, against {recent.mean():,.1f} sold "
        f"recently and {previous[shared].mean():,.1f} in the previous forecast"
    ]


def accuracy_drift(record: pl.DataFrame, bottom: str, expected: float | None, settings: Drift) -> list[str]:
    """`expected` is the previous run's backtest score at the `bottom` level."""

    def figures(metric: str) -> list[float]:
        return (
            record.filter(level=bottom, metric=metric).sort("forecast_cutoff")["value"].drop_nulls().to_list()
        )

    errors, biases, warnings = figures("wrmsse"), figures("bias")[-_RECENT_FORECASTS:], []
    recent, earlier = errors[-_RECENT_FORECASTS:], errors[:-_RECENT_FORECASTS]
    usual = float(np.median(earlier)) if len(earlier) >= _RECENT_FORECASTS else expected
    if recent and usual and np.mean(recent) > settings.accuracy * usual:
        warnings.append(
            f"accuracy: the latest published forecasts scored WRMSSE {np.mean(recent):.3f} at the level "
            f"{bottom}, where {usual:.3f} is usual"
        )
    if biases and abs(bias := np.mean(biases)) > settings.bias and len(set(np.sign(biases))) == 1:
        warnings.append(
            f"bias: the latest published forecasts were {abs(bias):.0%} too {'high' if bias > 0 else 'low'}"
        )
    return warnings


def class_drift(now: Mapping[str, int], before: Mapping[str, int], settings: Drift) -> list[str]:
    if min(sum(now.values()), sum(before.values())) < _FEW_SERIES:
        return []
    shares = [
        {name: count / sum(counts.values()) for name, count in counts.items()} for counts in (now, before)
    ]
    change = {name: shares[0].get(name, 0) - shares[1].get(name, 0) for name in sorted({*now, *before})}
    if (moved := sum(map(abs, change.values())) / 2) <= settings.class_mix:
        return []
    largest = max(change, key=lambda name: abs(change[name]))
    return [
        f"class mix: {moved:.0%} of the series have shifted since the previous run; {largest} went from "
        f"{shares[1].get(largest, 0):.0%} to {shares[0].get(largest, 0):.0%}"
    ]
