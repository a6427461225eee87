"""The seasonal naive forecast, which is the benchmark reported beside every score."""

from collections.abc import Sequence

import numpy as np

from shelfcast.core.arrays import Floats, row_blocks
from shelfcast.core.panel import Panel, impute
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT


def seasonal_naive(panel: Panel) -> Floats:
    """Nodes x horizon. A node that was never observed gets 0."""
    parts = in_parallel(
        lambda rows: repeated(panel.evened(panel.demand[rows]), panel, panel.spans.season),
        row_blocks(panel.demand),
    )
    return panel.stretched(np.nan_to_num(np.vstack(parts)))


def naive_forecasts(panel: Panel, windows: Sequence[Window]) -> list[Floats]:
    """The benchmark in each window, for the nodes that were live at its origin."""
    return [seasonal_naive(panel.until(one.origin)) * (one.segment != DORMANT)[:, None] for one in windows]


def repeated(demand: Floats, panel: Panel, season: int) -> Floats:
    """The value one `season` ago, or the last value of a younger series."""
    lag = season if season <= panel.length else 1
    filled = demand[:, -lag:].copy()
    gapped = np.flatnonzero(np.isnan(filled).any(1))
    filled[gapped] = impute(demand[gapped], panel.spans)[:, -lag:]
    return np.where(np.isfinite(filled[:, :1]), filled[:, np.arange(panel.horizon) % lag], filled[:, -1:])
