"""How often sales fell below each quantile."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.evaluate.scores import Prediction
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT

_PARTS = "series", "aggregates"


def count_below(hierarchy: Hierarchy, window: Window, forecast: Prediction) -> Floats:
    """Count the actuals below each quantile, at or below it, and in all.

    The result is (series, aggregates) x those three counts x quantiles.
    """
    forecast = forecast.comparable(window)
    assert forecast.quantiles is not None
    counts = []
    for part in (hierarchy.bottom, hierarchy.aggregates):
        rows = part.start + np.flatnonzero(window.segment[part] != DORMANT)
        actual, quantiles = window.actual[rows, :, None], forecast.quantiles[rows]
        counts.append(
            [
                test.sum((0, 1))
                for test in (actual < quantiles, actual <= quantiles, np.isfinite(actual + quantiles))
            ]
        )
    return np.array(counts, np.float64)


def reliability(counts: Sequence[Floats], probabilities: Sequence[float]) -> pl.DataFrame:
    """The share of actuals below, and at or below, each quantile.

    With whole units ties are common, so a quantile is calibrated if its probability lies between the two
    shares.
    """
    rows = [
        (part, probability, below / total, at_or_below / total)
        for part, summed in zip(_PARTS, sum(counts, np.zeros((2, 3, len(probabilities)))), strict=True)
        for probability, (below, at_or_below, total) in zip(probabilities, summed.T, strict=True)
        if total
    ]
    schema = {"part": pl.String} | dict.fromkeys(("quantile", "below", "at_or_below"), pl.Float64)
    return pl.DataFrame(rows, schema, orient="row")
