"""The series to look at first. Each list is ranked by the money at stake or, without prices, by the units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices, coalesce
from shelfcast.report.cards import node_name

_KEPT = 100  # of each list
_BIASED = 0.15  # the least bias to list, as a share of sales
# Standard deviations within which a change is noise. A bias needs more, since thousands of series are tested.
_CHANGED, _STEADY = 2, 3.5
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Priced:
    """Some nodes, and what a unit of each sells for. That is NaN where it is unknown."""

    nodes: pl.DataFrame
    price: Floats

    def largest(self, stake: Floats, rows: Indices | None = None, **columns: Any) -> Rows:
        """`stake` is in units. It and the `columns` have an entry for each node, or each of the `rows`."""
        rows, known = np.arange(len(stake)) if rows is None else rows, np.isfinite(self.price)
        # Without a price, a unit ranks as a typical one.
        typical = np.asarray(np.median(self.price[known]) if known.any() else 1.0)
        rank = np.multiply(np.nan_to_num(stake), coalesce(self.price, typical)[rows])
        found = []
        for place in (one for one in np.argsort(-rank, kind="stable")[:_KEPT].tolist() if rank[one] > 1e-6):
            node = self.nodes.row(int(rows[place]), named=True) if self.nodes.width else {}
            node = {key: value for key, value in node.items() if value is not None}
            found.append(
                {"name": node_name(node), "node": node, "rank": float(rank[place])}
                | {"money": float(rank[place]) if known[rows[place]] else None}
                | {name: one[place].item() for name, one in columns.items()}
            )
        return found


def merged(rows: Rows) -> Rows:
    """The largest of several partitions' rows of one list."""
    return sorted(rows, key=lambda row: -row["rank"])[:_KEPT]


def changes(series: Priced, means: Floats, variances: Floats, previous: pl.DataFrame) -> Rows:
    """The series whose forecast has changed since the last run by more than its usual error.

    `previous` has that run's `mean` by `series` and `step`, where the horizons overlap.
    """
    row, step, earlier = (previous[name].to_numpy() for name in ("series", "step", "mean"))
    before, now, variance = (
        np.bincount(row, values, len(means)).astype(float)
        for values in (earlier, means[row, step - 1], variances[row, step - 1])
    )
    size = np.abs(now - before)
    clear = size > _CHANGED * np.sqrt(np.maximum.reduce([variance, before, now]))
    return series.largest(size * clear, before=before, after=now)


def errors(series: Priced, actual: Floats, mean: Floats) -> Rows:
    """The series with the largest total error in one window."""
    sold, forecast = _totals(actual, mean)
    return series.largest(np.abs(forecast - sold), before=sold, after=forecast)


def persistent_bias(series: Priced, actuals: Sequence[Floats], means: Sequence[Floats]) -> Rows:
    """The series that were off in the same direction in every window, and by more than their noise."""
    sold, forecast = np.swapaxes([_totals(*window) for window in zip(actuals, means, strict=True)], 0, 1)
    miss, total = forecast - sold, sold.sum(0)
    steady, size = (miss > 0).all(0) | (miss < 0).all(0), np.abs(miss.sum(0))
    # Successive differences measure the noise, and leave the bias out.
    noise = np.nansum(np.diff(np.hstack(means) - np.hstack(actuals)) ** 2, 1) / 2
    noise = np.maximum.reduce([noise, total, forecast.sum(0)])
    marked = steady & (size > _BIASED * total) & (size > _STEADY * np.sqrt(noise))
    return series.largest(size * marked, before=total, after=forecast.sum(0))


def _totals(actual: Floats, mean: Floats) -> tuple[Floats, Floats]:
    return np.nansum(actual, 1), np.where(np.isnan(actual), 0, mean).sum(1)
