"""A series' base rate: what it usually sells in a period, as of an origin.

Global models divide by it, so that one model serves all sizes.
"""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, coalesce
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Spans
from shelfcast.forecast.features.running import Means


def base_rates(panel: Panel, rows: Indices, origins: Indices) -> Floats:
    return base_rate_from(Means(panel.demand, rows), sale_rates(panel.demand, rows), origins, panel.spans)


def sale_rates(demand: Floats, rows: Indices) -> Means:
    return Means(np.sign(demand), rows)


def base_rate_from(means: Means, sold: Means, origins: Indices, spans: Spans) -> Floats:
    """A blend of the lifetime, long-run and recent mean demand; 1 for a series that has not sold.

    Each shorter span is weighted by the number of sales expected in it, which keeps a sparse series'
    base rate steady.
    """
    base_rate = lifetime = np.nan_to_num(means.before(origins, origins))
    rate = np.nan_to_num(sold.before(origins, origins))
    for span, most in ((4 * spans.recent, 1.0), (spans.recent, 0.8)):
        share = most * rate * span / (rate * span + 2)
        base_rate = share * coalesce(means.before(origins, span), base_rate) + (1 - share) * base_rate
    return np.where(lifetime > 0, base_rate, 1)
