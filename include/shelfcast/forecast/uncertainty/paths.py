"""Sample paths that add up, and the quantiles of demand over several periods.

Each bottom series and step gets evenly spaced quantiles of its own distribution. They are reordered by the
ranks of backtest errors resampled jointly for all series (an empirical copula). So the paths keep the
published quantiles, and series with correlated errors move together.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.threads import in_parallel_lazily
from shelfcast.forecast.uncertainty.predictive import Predictive

_BLOCK = 2_000_000  # values held at once
# Noise, in standard deviations, that breaks ties between the few errors independently per series.
_JITTER = 0.3
_WILDEST = 5


def path_blocks(
    predictive: Predictive,
    bottom: slice,
    paths: int,
    seed: int,
    partition: int = 0,
    only: Indices | None = None,
) -> Iterator[tuple[slice, Floats]]:
    """Blocks of bottom series with their paths, as series x horizon x paths.

    An aggregate's paths are the sums of its series'. Every partition resamples the same periods, so that
    their paths can be added; only the added noise differs. `only` chooses some of the series.
    """
    rng, horizon, first = np.random.default_rng(seed), predictive.mean.shape[1], bottom.start
    scores = np.clip(predictive.scores[bottom], -_WILDEST, _WILDEST)
    lasting = _persistence(scores, predictive.segment[bottom])[:, None, None].astype(np.float32)
    only = np.arange(len(scores)) if only is None else only
    scores, lasting = scores[only], lasting[only]
    residuals = scores.reshape(len(scores), scores.shape[1] * horizon)
    periods = max(residuals.shape[1], 1)
    # One draw for what lasts the whole horizon, and one for each step.
    if predictive.method == "gaussian":
        mixture = rng.normal(size=(periods, (horizon + 1) * paths)).astype(np.float32) / np.float32(
            periods**0.5
        )
    else:
        mixture = np.eye(periods, dtype=np.float32)[:, rng.integers(periods, size=(horizon + 1) * paths)]
    rng = np.random.default_rng([seed, partition]) if partition else rng
    grid, size = (np.arange(paths) + 0.5) / paths, max(_BLOCK // (horizon * paths), 1)

    def draw(start: int) -> tuple[slice, Floats, Floats]:
        rows = slice(start, min(start + size, len(scores)))
        standard = _standardised(residuals[rows], rng)
        return rows, standard, rng.standard_normal((len(standard), horizon + 1, paths), np.float32)

    def deal(drawn: tuple[slice, Floats, Floats]) -> tuple[slice, Floats]:
        rows, standard, noise = drawn
        draws = (standard @ mixture).reshape(noise.shape)
        draws += _JITTER * noise
        order = np.argsort(np.sqrt(lasting[rows]) * draws[:, :1] + np.sqrt(1 - lasting[rows]) * draws[:, 1:])
        values = predictive.quantiles(grid, first + only[rows])
        dealt = np.empty_like(values)
        np.put_along_axis(dealt, order, values, 2)
        return rows, dealt

    # The random numbers are drawn in turn, so that the paths do not depend on the number of threads.
    return in_parallel_lazily(deal, map(draw, range(0, len(scores), size)))


def summed_quantiles(
    predictive: Predictive,
    summing: sparse.csr_matrix,
    shares: Floats,
    probabilities: Sequence[float],
    drawing: tuple[int, int, int],
) -> tuple[Floats, Floats]:
    """The distribution of total demand over several steps. `shares` is steps x sums: what goes into each.

    Returns the series' quantiles (series x sums x probabilities) and the aggregates' paths (aggregates
    x sums x paths). `summing` adds the series, which are the last nodes, into aggregates. `drawing` is
    (number of paths, seed, partition).
    """
    upper, series = summing.astype(np.float32).tocsc(), slice(len(predictive.mean) - summing.shape[1], None)
    sums, bottom = np.zeros((upper.shape[0], shares.shape[1], drawing[0]), np.float32), []
    for rows, block in path_blocks(predictive, series, *drawing):
        totals = shares.T.astype(block.dtype) @ block
        bottom.append(path_quantiles(totals, probabilities))
        above = upper[:, rows].tocsr()
        touched = np.flatnonzero(np.diff(above.indptr))
        sums[touched] += (above[touched] @ totals.reshape(len(totals), -1)).reshape(-1, *sums.shape[1:])
    return np.vstack(bottom), sums


def path_quantiles(totals: Floats, probabilities: Sequence[float]) -> Floats:
    return np.moveaxis(np.quantile(totals, probabilities, 2, method="inverted_cdf"), 0, 2)


def _standardised(residuals: Floats, rng: np.random.Generator) -> Floats:
    """Standardise each series' residuals, filling missing ones with normal noise."""
    if not residuals.size:
        return np.zeros((len(residuals), 1), np.float32)
    filled = np.where(np.isnan(residuals), rng.normal(size=residuals.shape), residuals)
    filled -= filled.mean(1, keepdims=True)
    # The floor keeps the tiny errors of a series that never sold in the backtest from being scaled up into
    # spurious correlation.
    return (filled / np.maximum(filled.std(1, keepdims=True), 0.5)).astype(np.float32)


def _persistence(scores: Floats, segment: Indices) -> Floats:
    """The correlation of two steps' errors in one window, pooled by class: a series has too few windows."""
    steps, squares = np.isfinite(scores).sum(2), np.nansum(scores**2, 2)
    products, pairs = (np.nansum(scores, 2) ** 2 - squares).sum(1), (steps * (steps - 1)).sum(1)
    codes = segment.astype(np.int64) + 1
    covariance = ratio(np.bincount(codes, products), np.bincount(codes, pairs), 0)
    variance = ratio(np.bincount(codes, squares.sum(1)), np.bincount(codes, steps.sum(1)), 0)
    return np.clip(ratio(covariance, variance, 0), 0, 0.95)[codes]
