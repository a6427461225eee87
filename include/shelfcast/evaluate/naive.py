"""The benchmark that every score stands beside."""

import numpy as np

from shelfcast.panel import Floats, Panel, impute, row_blocks


def seasonal_naive(panel: Panel) -> Floats:
    """For all nodes at once: the value one season ago, or the last value of a younger series."""
    season, means = panel.spans.season, []
    for rows in row_blocks(panel.demand):
        filled = impute(panel.demand[rows], panel.spans)
        lag = season if season <= panel.length else 1
        seasonal = filled[:, np.arange(panel.horizon) % lag - lag]
        old_enough = np.isfinite(filled[:, -lag, None])
        means.append(np.nan_to_num(np.where(old_enough, seasonal, filled[:, -1:])))
    return np.vstack(means)
