"""What some methods need to know of the history. It is a few numbers for each node, so a partitioned run can
work them out one partition at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from shelfcast.core.arrays import Floats, observed_mean, ratio, row_blocks
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.seasons import dominant_periods


class HistoryStatistics(Protocol):
    def mean_demand(self) -> Floats:
        """Each series' mean over its own observed periods, so that a young one does not look small."""

    def average_proportions(self, level: str, last_year: bool = False) -> Floats:
        """Each series' mean share of its node in `level`, over the periods in which that node sold."""

    def seasonal_sets(self) -> Floats:
        """Each node's distinct dominant periods, rounded up and padded with NaN."""

    def whole(self) -> Panel:
        """Every node's history at once. Only the networks of NND need that."""


@dataclass(frozen=True)
class PanelHistory:
    panel: Panel  # up to the origin
    hierarchy: Hierarchy

    def mean_demand(self) -> Floats:
        demand = self.panel.demand[self.hierarchy.bottom]
        return np.concatenate([observed_mean(demand[rows], 0) for rows in row_blocks(demand)])

    def average_proportions(self, level: str, last_year: bool = False) -> Floats:
        demand = self.panel.demand[:, -self.panel.spans.year if last_year else 0 :]
        bottom, parents = demand[self.hierarchy.bottom], self.hierarchy.ancestors(level)
        return np.concatenate(
            [observed_mean(ratio(bottom[r], demand[parents[r]]), 0) for r in row_blocks(bottom)]
        )

    def seasonal_sets(self) -> Floats:
        demand, spans = self.panel.demand, self.panel.spans
        sets = np.sort(
            np.ceil(np.vstack([dominant_periods(demand[rows], spans) for rows in row_blocks(demand)]))
        )
        sets[:, 1:][np.diff(sets) == 0] = np.nan
        return sets

    def whole(self) -> Panel:
        return self.panel.without_planned_prices()
