"""A series' level at an origin. Global models divide by it, so that one model serves all sizes."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, coalesce
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Spans
from shelfcast.forecast.features.running import Means


def levels(panel: Panel, rows: Indices, origins: Indices) -> Floats:
    return level_from(Means(panel.demand, rows), sale_rates(panel.demand, rows), origins, panel.spans)


def sale_rates(demand: Floats, rows: Indices) -> Means:
    return Means(np.sign(demand), rows)


def level_from(means: Means, sold: Means, origins: Indices, spans: Spans) -> Floats:
    """A blend of the lifetime, long-run and recent mean demand; 1 for a series that has not sold.

    Each shorter span is weighted by the number of sales expected in it, which keeps a sparse series' level
    steady.
    """
    level = lifetime = np.nan_to_num(means.before(origins, origins))
    rate = np.nan_to_num(sold.before(origins, origins))
    for span, most in ((4 * spans.recent, 1.0), (spans.recent, 0.8)):
        share = most * rate * span / (rate * span + 2)
        level = share * coalesce(means.before(origins, span), level) + (1 - share) * level
    return np.where(lifetime > 0, level, 1)
