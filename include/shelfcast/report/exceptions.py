"""The series to look at first. Each list is ranked by the units at stake."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.report.cards import node_name

SHOWN, _ONE_OFFS = 8, 20
_BIASED, _CHANCE = 0.15, 2  # the least bias to list: as a share of sales, and in Poisson standard deviations
Rows = list[dict[str, Any]]


def largest(series: pl.DataFrame, stake: Floats, **columns: Floats) -> Rows:
    stake = np.nan_to_num(stake)
    rows = [row for row in np.argsort(-stake, kind="stable")[:SHOWN].tolist() if stake[row] > 1e-6]
    return [
        {
            "name": node_name(series.row(row, named=True)),
            "node": _node(series, row),
            **{name: float(one[row]) for name, one in columns.items()},
        }
        for row in rows
    ]


def merged(name: str, rows: Rows) -> Rows:
    """The largest of several partitions' rows of the list with that `name`."""
    rows = sorted(rows, key=lambda row: -abs(row["after"] - row.get("before", 0)))
    return rows[: _ONE_OFFS if name == "one_offs" else SHOWN]


def changes(series: pl.DataFrame, means: Floats, previous: pl.DataFrame) -> Rows:
    """The series whose forecast changed most since the last run.

    `previous` has that run's `mean` by `series` and `step`, where the horizons overlap.
    """
    row, step, earlier = (previous[name].to_numpy() for name in ("series", "step", "mean"))
    before, now = (
        np.bincount(row, values, len(means)).astype(float) for values in (earlier, means[row, step - 1])
    )
    return largest(series, np.abs(now - before), before=before, after=now)


def errors(series: pl.DataFrame, actual: Floats, mean: Floats) -> Rows:
    """The series with the largest total error in one window."""
    sold, forecast = _totals(actual, mean)
    return largest(series, np.abs(forecast - sold), before=sold, after=forecast)


def persistent_bias(series: pl.DataFrame, actuals: Sequence[Floats], means: Sequence[Floats]) -> Rows:
    """The series that were off in the same direction in every window, and by more than chance."""
    sold, forecast = np.swapaxes([_totals(*window) for window in zip(actuals, means, strict=True)], 0, 1)
    miss, total = forecast - sold, sold.sum(0)
    steady = (miss > 0).all(0) | (miss < 0).all(0)
    size = np.abs(miss.sum(0))
    marked = steady & (size > _BIASED * total) & (size > _CHANCE * np.sqrt(total + 1))
    return largest(series, size * marked, before=total, after=forecast.sum(0))


def set_aside(series: pl.DataFrame, dates: Sequence[str], sold: Floats, usual: Floats) -> Rows:
    """The largest one-offs that were removed from the training data.

    All arguments have an entry per one-off.
    """
    rows = np.argsort(-np.abs(sold - usual), kind="stable")[:_ONE_OFFS].tolist()
    return [
        {
            "name": f"{node_name(series.row(row, named=True))}, {dates[row]}",
            "node": _node(series, row),
            "date": dates[row],
            "before": float(sold[row]),
            "after": float(usual[row]),
        }
        for row in rows
    ]


def _node(series: pl.DataFrame, row: int) -> dict[str, str]:
    return {key: value for key, value in series.row(row, named=True).items() if value is not None}


def _totals(actual: Floats, mean: Floats) -> tuple[Floats, Floats]:
    return np.nansum(actual, 1), np.where(np.isnan(actual), 0, mean).sum(1)
