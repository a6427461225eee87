"""The forecast at the cutoff, which each decision stage adjusts and hands to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.hierarchy import Hierarchy, matching, positions
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.uncertainty.predictive import Predictive


@dataclass(frozen=True)
class Outlook:
    hierarchy: Hierarchy
    predictive: Predictive
    source: Indices  # each node's row in the run's panel; -1 for one that has no history

    @property
    def mean(self) -> Floats:
        return self.predictive.mean

    @property
    def live(self) -> Flags:
        return self.predictive.segment != DORMANT

    @property
    def series(self) -> pl.DataFrame:
        return self.hierarchy.nodes[self.hierarchy.bottom].drop("level")

    def of_history(self, values: Floats, nodes: Indices | slice = slice(None), new: float = 0) -> Floats:
        """The `nodes`' rows of `values`, which has the panel's rows. A node without history gets `new`."""
        source = self.source[nodes]
        return np.where(source[:, None] < 0, new, values[source])

    def with_means(self, bottom: Floats) -> Self:
        """A copy with new means for the bottom series, summed up to the aggregates."""
        return self.with_node_means(self.hierarchy.summing @ bottom)

    def with_node_means(self, mean: Floats) -> Self:
        """A copy with new means for all nodes. Each node keeps its ratio of variance to mean."""
        known = self.predictive
        variance = np.where(known.mean > 0, known.variance * ratio(mean, known.mean, 0), mean * (1 + mean))
        return self._with(mean, variance)

    def with_launches(self, hierarchy: Hierarchy, new: pl.DataFrame, mean: Floats, variance: Floats) -> Self:
        """`mean` and `variance` are added to the `new` series and their aggregates. The `hierarchy` has their
        nodes as well as the present ones."""
        known, source = (
            self.predictive,
            positions(hierarchy.nodes, self.hierarchy.nodes, hierarchy.nodes.columns),
        )
        unseen, added = source < 0, matching(hierarchy.nodes, new, self.series.columns)
        taken = replace(known.take(source), level=hierarchy.level)
        taken.mean[unseen], taken.variance[unseen], taken.scores[unseen] = 0, 0, np.nan
        taken.counts[unseen], taken.segment[unseen] = known.counts.all(), DORMANT
        # Launch errors are correlated, mostly through the item's popularity. Assume a correlation of 0.5.
        spread = (added @ variance + (added @ np.sqrt(variance)) ** 2) / 2
        wider = type(self)(hierarchy, taken, np.where(unseen, -1, self.source[source]))
        return wider._with(taken.mean + added @ mean, taken.variance + spread)

    def _with(self, mean: Floats, variance: Floats) -> Self:
        segment, bottom = self.predictive.segment.copy(), self.hierarchy.bottom
        woken = np.flatnonzero(~self.live & mean.any(1))
        segment[woken] = np.where(
            woken < bottom.start, SEGMENTS.index("aggregates"), SEGMENTS.index("cold_start")
        )
        return replace(
            self, predictive=replace(self.predictive, mean=mean, variance=variance, segment=segment)
        )
