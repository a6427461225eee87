"""Blend the models' forecasts, in every window."""

from collections import Counter, defaultdict
from functools import partial

import numpy as np
import polars as pl

from shelfcast.core.catalog import MODELS, SEGMENTS
from shelfcast.core.errors import UserError
from shelfcast.core.panel import Flags, Floats
from shelfcast.core.periods import SPANS
from shelfcast.forecast.combine.blend import blend
from shelfcast.forecast.combine.single import by_own_evidence, earned_freedom, with_new_season, within_reach
from shelfcast.forecast.evaluate.windows import evidence
from shelfcast.forecast.models.rolling import TOO_SHORT
from shelfcast.runtime.loaders import (
    load_forecast_shares,
    load_hierarchy,
    load_means,
    load_windows,
    load_zeros,
    means_frame,
)
from shelfcast.runtime.run import Output, Run, progress, stage
from shelfcast.runtime.training.jobs import job_stage, model_jobs


@stage
def combine(run: Run) -> Output:
    fallbacks = _count_fallbacks(run)
    level, windows = load_hierarchy(run).level, load_windows(run)
    models, candidates, failed = load_candidates(run)
    # A failed model's stand-in, the recent mean, is only for a node that has nothing better.
    candidates[failed & (np.isfinite(candidates[..., 0]) & ~failed).any(1, keepdims=True)] = np.nan
    trust, means, dataset = [MODELS[name].trust for name in models], [], run.dataset
    dispersions, individuality = (
        load_means(run, "structure", file) for file in ("dispersions", "individuality")
    )
    backtests = [
        np.stack([*map(window.comparable, own)]) if window.unobserved else own
        for window, own in zip(windows, candidates, strict=True)
    ]
    free: list[Floats] = []
    held: list[Floats] = []
    for n, window in enumerate(windows):
        earlier = evidence(windows, n), evidence(backtests, n)
        blended = blend(
            candidates[n], window.segment, level, *earlier, dataset.combination, dataset.seed, trust
        )
        if dataset.combination.method == "least_squares":
            if "structural" in models:
                own = with_new_season(individuality[n], window.origin / SPANS[dataset.frequency].year)
                anchor = models.index("structural"), dispersions[n]
                freedom = earned_freedom(window.segment, windows, free, held)
                hold = partial(within_reach, blended, candidates[n], *anchor, own, window.segment)
                free.append(blended.mean)
                held.append(hold().mean)
                blended = hold(freedom)
            blended = by_own_evidence(blended, candidates[n], window.origin, *earlier)
        means.append(blended.mean)
    weights = blended.weights
    typical = {
        segment: {m: round(float(w), 3) for m, w in zip(models, weights[members].mean(0), strict=True) if w}
        for code, segment in enumerate(SEGMENTS)
        if (members := windows[-1].segment == code).any()
    }
    for text in (useless := _failed_everywhere(run)):
        progress.warning("warning: %s", text)
    return Output(
        ", ".join(models),
        files={"means": means_frame(means), "weights": pl.DataFrame(weights, schema=models, orient="row")},
        summary={"mean_weights": typical, "fallbacks": fallbacks, "failed": useless},
    )


def load_candidates(run: Run) -> tuple[list[str], Floats, Flags]:
    """The models, their forecasts as windows x models x nodes x horizon, and which of those fell back."""
    planned = model_jobs(run)
    models = sorted({job["model"] for job in planned})
    stages = ([job_stage(job) for job in planned if job["model"] == model] for model in models)
    means, failed = (
        np.stack(part, 1) for part in zip(*(load_forecasts(run, own) for own in stages), strict=True)
    )
    return models, means, failed


def load_forecasts(run: Run, stages: list[str]) -> tuple[Floats, Flags]:
    """From one model's training jobs: windows x nodes x horizon, NaN where it did not run, and for each
    window and node whether it fell back."""
    windows = load_windows(run)
    means = np.full((len(windows), *windows[0].actual.shape), np.nan, np.float32)
    failed = np.zeros(means.shape[:2], bool)
    for name in stages:
        stored = run.read(name, "forecasts")
        cells = stored["window"].to_numpy(), stored["node"].to_numpy()
        means[cells], failed[cells] = stored["mean"].to_numpy(), stored["fell_back"].to_numpy()
    for mean, share, zero in zip(means, load_forecast_shares(run), load_zeros(run), strict=True):
        mean *= share[load_hierarchy(run).level] * ~zero
    return means, failed


def _failed_everywhere(run: Run) -> list[str]:
    """A sentence for each model that gave no forecast at the cutoff."""
    reasons, series = defaultdict[str, Counter[str]](Counter), Counter[str]()
    for job in model_jobs(run):
        summary = run.summary(job_stage(job))
        reasons[job["model"]].update(summary["fallbacks"])
        series[job["model"]] += summary["series"]
    return [
        f"{model} failed on every series ({own.most_common(1)[0][0]}). "
        "Other models took its place, or else the recent mean."
        for model, own in reasons.items()
        if 0 < own.total() == series[model]
    ]


def _count_fallbacks(run: Run) -> dict[str, int]:
    """By model and reason. A history too short to train on is no fault, and counts against no limit."""
    counts: Counter[str] = Counter()
    forecasts = failed = 0
    for job in model_jobs(run):
        summary = run.summary(job_stage(job))
        forecasts += summary["series"]
        for reason, count in summary["fallbacks"].items():
            counts[f"{job['model']}: {reason}"] += count
            failed += count * (reason != TOO_SHORT)
        for reason, count in summary["backtest_fallbacks"].items():
            counts[f"{job['model']}, in backtest windows: {reason}"] += count
    if failed > run.dataset.fallback_limit * forecasts:
        reasons = "".join(f"\n  {count:,} x {reason}" for reason, count in counts.most_common(5))
        raise UserError(
            f"{failed:,} of {forecasts:,} model forecasts fell back to a recent mean, which is past the "
            f"`fallback_limit` of {run.dataset.fallback_limit:.0%}:{reasons}\n"
            "Choose other `models` or `model_settings`, or raise the limit."
        )
    return dict(counts)
