"""The panel of the aggregates, from that of the bottom series.

Sums can be summed again. So each partition sums its own series, and the shared nodes are made from those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Flags, Floats, ratio, row_blocks, trailing_mean
from shelfcast.core.config import Frequency
from shelfcast.core.hierarchy import common_value
from shelfcast.core.panel import Feature, Panel, unconstrained
from shelfcast.core.periods import Instants
from shelfcast.core.threads import in_parallel

_WEIGHT = "weight of "  # the prefix of the column that holds a driver's weights


@dataclass(frozen=True)
class Members:
    """A panel whose rows can be summed into aggregates, with the weights for averaging their drivers."""

    panel: Panel  # its demand has no gaps
    weights: dict[str, Floats]  # by driver: how much each row's value counts in a mean

    @classmethod
    def of(cls, bottom: Panel) -> Self:
        demand, drivers = np.empty(bottom.demand.shape, np.float32), [*bottom.known, *bottom.past]
        for rows in row_blocks(demand):
            demand[rows] = unconstrained(bottom.take(rows))
        weight = _volumes(bottom) if drivers else np.empty(0)
        return cls(replace(bottom, demand=demand), dict.fromkeys(drivers, weight))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        weights = {name: np.vstack([one.weights[name] for one in parts]) for name in parts[0].weights}
        return cls(Panel.joined([one.panel for one in parts]), weights)

    def summed(self, summing: sparse.csr_matrix) -> Self:
        """Aggregate the rows by the matrix `summing`.

        Sales add up, drivers are averaged, and a static feature is kept where all members agree.
        """
        panel, summing = self.panel, summing.astype(np.float32)
        drivers = panel.known | panel.past
        averages = in_parallel(lambda name: _averaged(drivers[name], self.weights[name], summing), drivers)
        means = {name: mean for name, (mean, _) in zip(drivers, averages, strict=True)}
        sums = replace(
            panel,
            start=np.minimum.reduceat(panel.start[summing.indices], summing.indptr[:-1]),
            sales=summing @ panel.sales,
            demand=summing @ panel.demand,
            revenue=None if panel.revenue is None else summing @ panel.revenue,
            known={name: means[name] for name in panel.known},
            past={name: means[name] for name in panel.past},
            static={name: common_value(feature, summing) for name, feature in panel.static.items()},
        )
        return type(self)(sums, {name: total for name, (_, total) in zip(drivers, averages, strict=True)})

    def as_panel(self, open_: Flags) -> Panel:
        """The panel, with NaN for demand before a node's start and when the business was not `open_`."""
        panel = self.panel
        observed = (np.arange(panel.length) >= panel.start[:, None]) & open_
        return replace(panel, demand=np.where(observed, panel.demand, np.float32("nan")))

    def to_frame(self) -> pl.DataFrame:
        return self.panel.to_frame().hstack([pl.Series(_WEIGHT + n, one) for n, one in self.weights.items()])

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, frequency: Frequency, dates: Instants) -> Self:
        names = [name for name in frame.columns if name.startswith(_WEIGHT)]
        panel = Panel.from_frame(frame.drop(names), frequency, dates)
        return cls(panel, {name.removeprefix(_WEIGHT): frame[name].to_numpy() for name in names})


def _volumes(bottom: Panel) -> Floats:
    """Each series' weight in a driver's mean, as series x dates: its mean demand up to a horizon earlier.

    With later demand, a backtest's drivers would give away the sales that it is to forecast.
    """
    weight = np.empty((len(bottom.start), len(bottom.dates)), np.float32)
    seen = np.maximum(np.arange(len(bottom.dates)) - bottom.horizon, 0)
    for rows in row_blocks(weight):
        weight[rows] = np.where(bottom.start[rows, None] <= seen, np.float32(1e-6), np.float32(1e-12))
        weight[rows, bottom.horizon :] += np.nan_to_num(trailing_mean(bottom.demand[rows], bottom.spans.year))
    return weight


def _averaged(feature: Feature, weights: Floats, summing: sparse.csr_matrix) -> tuple[Feature, Floats]:
    """A driver's weighted mean, and its total weight.

    For labels, it takes the one that has more than half of the weight, or else 0.
    """
    mean, totals = np.zeros((2, summing.shape[0], feature.values.shape[1]), np.float32)
    for periods in row_blocks(feature.values.T):
        values = np.ascontiguousarray(feature.values[:, periods])
        weight = weights[:, periods] * np.isfinite(values)
        total = totals[:, periods] = summing @ weight
        if not feature.categorical:
            mean[:, periods] = ratio(summing @ (weight * np.where(weight > 0, values, 0)), total)
            continue
        for code in np.unique(values[values > 0]):
            some = np.flatnonzero((values == code).any(0))
            share = summing @ (weight[:, some] * (values[:, some] == code))
            mean[:, periods.start + some] += code * (share > total[:, some] / 2)
    return Feature(mean, feature.categorical), totals
