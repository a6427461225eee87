"""Top-down features: the structural forecast of a series' groups, split by the series' share of sales.

A group's season and promotion response are estimated from many more sales than one member's.
"""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.running import Means


def relatives_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, base_rate: Floats
) -> dict[str, Floats]:
    """For each group, its forecast over its base rate, and the series' part of that forecast.

    The part is a multiple of the series' base rate. It comes twice: by its share of the group's sales in a
    short span, and in a long one.
    """
    spans = {"short_share": panel.spans.recent, "long_share": 4 * panel.spans.recent}
    first = max(int(origins.min()) - max(spans.values()), 0)
    columns, own = {}, Means(panel.demand[:, first:], rows)
    sold = {label: own.before(origins - first, span) / base_rate for label, span in spans.items()}
    for name, group in panel.groups.items():
        if (structure := group.structure) is None:
            continue
        index, place = group.index[rows], np.searchsorted(structure.origins, origins)
        used, member = np.unique(np.maximum(index, 0), return_inverse=True)
        mean = np.where(index >= 0, structure.means[index, place, steps], np.nan)
        columns[f"{name}:factor"], whole = (
            ratio(mean, structure.base_rates[index, place]),
            Means(group.demand[used, first:], member),
        )
        for label, span in spans.items():
            columns[f"{name}:{label}"] = mean * ratio(sold[label], whole.before(origins - first, span))
    return columns
