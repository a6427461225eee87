"""The panel of the aggregates, from that of the bottom series.

Sums can be summed again. So each partition sums its own series, and the shared nodes are made from those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl
import pyarrow as pa
from scipy import sparse

from shelfcast.core.arrays import Flags, Floats, Indices, ratio, row_blocks, trailing_mean
from shelfcast.core.config import Frequency
from shelfcast.core.hierarchy import common_value
from shelfcast.core.panel import Feature, Panel, impute, unconstrained
from shelfcast.core.periods import Instants
from shelfcast.core.threads import in_parallel

_WEIGHT = "weight of "  # the prefix of the column that holds a driver's weights
_VOTES, _PLACES = "votes of ", "places of "  # and of those that hold a row's votes


@dataclass(frozen=True)
class Members:
    """A panel whose rows can be summed into aggregates, with the weights for averaging their drivers."""

    panel: Panel  # its demand has no gaps, and its price is the logarithm of each period's change
    weights: dict[str, Floats]  # by driver: how much each row's value counts in a mean
    # By driver of labels: the weight behind each label, as rows x (labels x dates). Sums that are summed
    # again need it, since the winners of several groups do not tell who wins in all of them together.
    votes: dict[str, sparse.csr_matrix] = field(default_factory=dict)

    @classmethod
    def of(cls, bottom: Panel, false: Flags | None = None) -> Self:
        """In a stock-out, demand was at least the sales. Where they are `false`, they tell nothing."""
        demand, drivers = np.empty(bottom.demand.shape, np.float32), [*bottom.known, *bottom.past]
        for rows in row_blocks(demand):
            demand[rows] = unconstrained(bottom.take(rows))
            if false is not None:
                np.copyto(
                    demand[rows], np.nan_to_num(impute(bottom.demand[rows], bottom.spans)), where=false[rows]
                )
        weight = _volumes(bottom) if drivers else np.empty(0)
        known = bottom.known | {
            name: _changes(one) for name, one in bottom.known.items() if name == bottom.price
        }
        return cls(replace(bottom, demand=demand, known=known), dict.fromkeys(drivers, weight))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        weights = {name: np.vstack([one.weights[name] for one in parts]) for name in parts[0].weights}
        votes = {name: _stacked([one.votes[name] for one in parts]) for name in parts[0].votes}
        return cls(Panel.joined([one.panel for one in parts]), weights, votes)

    def with_votes(self) -> Self:
        """Prepare bottom series for sums that will be summed again."""
        drivers = self.panel.known | self.panel.past
        labelled = {name: one.values for name, one in drivers.items() if one.categorical}
        return replace(self, votes={name: _votes(one, self.weights[name]) for name, one in labelled.items()})

    def summed(self, summing: sparse.csr_matrix) -> Self:
        """Aggregate the rows by the matrix `summing`.

        Sales add up, drivers are averaged, and a static feature is kept where all members agree.
        """
        panel, summing = self.panel, summing.astype(np.float32)
        drivers = panel.known | panel.past
        votes = {name: summing @ one for name, one in self.votes.items()}

        def averaged(name: str) -> tuple[Feature, Floats]:
            if name not in votes:
                return _averaged(drivers[name], self.weights[name], summing)
            totals = summing @ (self.weights[name] * np.isfinite(drivers[name].values))
            return _winners(votes[name], totals), totals

        averages = in_parallel(averaged, drivers)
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
        weights = {name: total for name, (_, total) in zip(drivers, averages, strict=True)}
        return type(self)(sums, weights, votes)

    def as_panel(self, open_: Flags, price: str | None) -> Panel:
        """The panel, with NaN for demand before a node's start and when the business was not `open_`."""
        panel = self.panel
        observed = (np.arange(panel.length) >= panel.start[:, None]) & open_
        index = {
            name: Feature(np.exp(np.nancumsum(one.values, 1)))
            for name, one in panel.known.items()
            if name == price
        }
        demand = np.where(observed, panel.demand, np.float32("nan"))
        return replace(panel, demand=demand, known=panel.known | index)

    def to_frame(self) -> pl.DataFrame:
        columns = [pl.Series(_WEIGHT + name, one) for name, one in self.weights.items()]
        for name, votes in self.votes.items():
            for prefix, values in ((_VOTES, votes.data), (_PLACES, votes.indices)):
                columns.append(pl.Series(prefix + name, pa.LargeListArray.from_arrays(votes.indptr, values)))
        return self.panel.to_frame().hstack(columns)

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, frequency: Frequency, dates: Instants) -> Self:
        weights, amounts, places = (
            {one.name.removeprefix(prefix): one for one in frame if one.name.startswith(prefix)}
            for prefix in (_WEIGHT, _VOTES, _PLACES)
        )
        own = [one for one in frame if not one.name.startswith((_WEIGHT, _VOTES, _PLACES))]
        return cls(
            Panel.from_frame(pl.DataFrame(own), frequency, dates),
            {name: one.to_numpy() for name, one in weights.items()},
            {name: _from_lists(one, places[name]) for name, one in amounts.items()},
        )


def _changes(price: Feature) -> Feature:
    """Chained, these give an aggregate a price index that does not move with the mix of its members."""
    found = np.empty(price.values.shape, np.float32)
    for rows in row_blocks(found):
        found[rows] = np.diff(np.log(price.values[rows]), prepend=np.float32("nan"))
    return Feature(found)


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


def _votes(labels: Floats, weights: Floats) -> sparse.csr_matrix:
    given, dates = labels > 0, labels.shape[1]
    places = labels[given].astype(np.int64) * dates + np.nonzero(given)[1]
    return _matrix(weights[given], places, given.sum(1))


def _winners(votes: sparse.csr_matrix, totals: Floats) -> Feature:
    """The label that has more than half of the weight, or else 0."""
    cast, found = votes.tocoo(), np.zeros(totals.shape, np.float32)
    label, date = np.divmod(cast.col, totals.shape[1])
    won = cast.data > totals[cast.row, date] / 2
    found[cast.row[won], date[won]] = label[won]
    return Feature(found, categorical=True)


def _from_lists(amounts: pl.Series, places: pl.Series) -> sparse.csr_matrix:
    amount, place = (one.to_arrow().flatten().to_numpy() for one in (amounts, places))
    return _matrix(amount, place, amounts.list.len().to_numpy())


def _matrix(amounts: Floats, places: Indices, per_row: Indices) -> sparse.csr_matrix:
    starts = np.append(0, per_row.cumsum(dtype=np.int64))
    return sparse.csr_matrix((amounts, places, starts), (len(per_row), places.max(initial=0) + 1))


def _stacked(parts: Sequence[sparse.csr_matrix]) -> sparse.csr_matrix:
    """Each is only as wide as its own highest label needs."""
    width = max(one.shape[1] for one in parts)
    widened = [sparse.csr_matrix((one.data, one.indices, one.indptr), (one.shape[0], width)) for one in parts]
    return sparse.vstack(widened, format="csr")
