"""Accuracy measures per node. They are NaN where undefined: no actual, or a scale of zero."""

from collections.abc import Sequence

import numpy as np

from shelfcast.evaluate.windows import Window
from shelfcast.panel import Floats, observed_mean, ratio


def rmsse(window: Window, mean: Floats) -> Floats:
    return np.sqrt(ratio(observed_mean((window.actual - mean) ** 2), window.squared_scale))


def mase(window: Window, mean: Floats) -> Floats:
    return ratio(observed_mean(np.abs(window.actual - mean)), window.absolute_scale)


def pinball(window: Window, quantiles: Floats, probabilities: Sequence[float]) -> Floats:
    """The mean pinball loss over steps and quantiles, scaled like MASE."""
    miss, tau = window.actual[..., None] - quantiles, np.asarray(probabilities)
    return ratio(observed_mean(np.maximum(tau * miss, (tau - 1) * miss).mean(2)), window.absolute_scale)


def wrmsse(window: Window, mean: Floats) -> float:
    """The M5 competition's measure: RMSSE weighted within each level, and levels counted equally."""
    errors = rmsse(window, mean)
    return float(ratio(np.nansum(errors * window.weight), window.weight[np.isfinite(errors)].sum()))
