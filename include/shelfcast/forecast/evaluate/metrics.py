"""Accuracy measures per node. They are NaN where undefined: no actual, or a scale of zero."""

from collections.abc import Sequence

import numpy as np

from shelfcast.core.arrays import Floats, observed_mean, ratio, row_blocks
from shelfcast.forecast.evaluate.windows import Window


def rmsse(window: Window, mean: Floats) -> Floats:
    actual, mean = window.actual, window.comparable(mean)
    squared = [observed_mean((actual[rows] - mean[rows]) ** 2) for rows in row_blocks(actual)]
    return np.sqrt(ratio(np.concatenate(squared) if squared else [], window.squared_scale))


def wrmsse(window: Window, mean: Floats) -> float:
    """The M5 competition's measure: RMSSE weighted within each level, and levels counted equally."""
    return float(ratio(*wrmsse_terms(window, mean)))


def wrmsse_terms(window: Window, mean: Floats) -> tuple[float, float]:
    """The numerator and denominator of the WRMSSE, which can be summed over partitions."""
    errors = rmsse(window, mean)
    return float(np.nansum(errors * window.weight)), float(window.weight[np.isfinite(errors)].sum())


def of_mean(window: Window, mean: Floats) -> dict[str, Floats]:
    miss = mean - window.actual
    absolute, squared, actual = observed_mean(np.abs(miss)), observed_mean(miss**2), _total(window.actual)
    return {
        "mae": absolute,
        "rmse": np.sqrt(squared),
        "cfe": _total(miss),
        "smape": observed_mean(ratio(2 * np.abs(miss), mean + window.actual)),
        "mase": ratio(absolute, window.absolute_scale),
        "msse": ratio(squared, window.squared_scale),
        "rmsse": np.sqrt(ratio(squared, window.squared_scale)),
        "ape": ratio(np.abs(_total(miss)), actual),
        "actual": actual,
        "absolute": _total(np.abs(miss)),
    }


def of_quantiles(window: Window, quantiles: Floats, probabilities: Sequence[float]) -> dict[str, Floats]:
    actual, loss = window.actual, np.zeros(window.actual.shape)
    for number, probability in enumerate(probabilities):
        miss = actual - quantiles[..., number]
        loss += np.maximum(probability * miss, (probability - 1) * miss) / len(probabilities)
    inside = (quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1])
    return {
        "pinball": ratio(observed_mean(loss), window.absolute_scale),
        "scaled_crps": ratio(2 * _total(loss), _total(actual)),
        "coverage": observed_mean(np.where(np.isnan(actual) | (len(probabilities) < 2), np.nan, inside)),
    }


def _total(values: Floats) -> Floats:
    return np.where(np.isnan(values).all(1), np.nan, np.nansum(values, 1))
