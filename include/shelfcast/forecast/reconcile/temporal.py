"""Temporal reconciliation: let forecasts of weekly or monthly totals correct the periods within them.

As in temporal hierarchies (Athanasopoulos et al., 2017), the history is summed into coarse periods that end
at the origin, and forecast at that frequency. Scaling the fine forecast to those totals gives one candidate
for each frequency, and a weighted average of the candidates adds up over time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.config import Frequency
from shelfcast.core.config.events import OwnEvent
from shelfcast.core.config.temporal import covered_periods
from shelfcast.core.panel import Feature, Panel, impute
from shelfcast.core.periods import Calendar
from shelfcast.forecast.structural.origins import Nodes, forecast_once

_LEAST_HISTORY = 4  # coarse periods in which a node was observed
_FURTHEST = 2.0  # the largest factor by which a coarse forecast may move the fine one, up or down


@dataclass(frozen=True)
class Coarse:
    """A panel at a coarser frequency. Its demand is that of a coarse period of the usual length."""

    panel: Panel
    ahead: Indices  # the step at which each future coarse period begins, and the step after the last one
    length: float  # of the usual coarse period, in fine ones


def coarsened(panel: Panel, frequency: Frequency, length: float) -> Coarse:
    """Sum the `panel` into periods that are `length` of its own long, counted both ways from its origin.

    Months are then four or five weeks long, so each is scaled to the usual length.
    """
    before, after = int(panel.length / length), covered_periods(panel.horizon, length)
    edges = np.round(length * np.arange(-before, after + 1)).astype(np.int64) + panel.length
    edges = np.minimum(edges, len(panel.dates))
    past = edges[: before + 1]
    # A stock-out is filled in, but a period in which the whole business was closed is left out.
    is_open, filled = panel.open_periods(), impute(panel.demand, panel.spans)
    counted = np.isfinite(filled) & is_open
    exposure = _sums(counted * panel.lengths[: panel.length], past)
    demand = length * ratio(_sums(np.where(counted, filled, 0), past), exposure)
    demand[2 * _sums(np.isfinite(panel.demand), past) <= _sums(is_open[None], past)] = np.nan
    demand = demand.astype(np.float32)
    # A month is named after its middle, so that it stands for the calendar month that it overlaps most.
    first = panel.length + (edges[before + 1] - panel.length) // 2 * (length % 1 > 0)
    dates = Calendar(frequency, panel.dates[first]).labels(np.arange(-before, after))
    found = Panel(
        frequency,
        dates,
        np.maximum(np.searchsorted(past, panel.start, "right") - 1, 0),
        np.nan_to_num(demand),
        demand,
        known={name: _averaged(one, edges) for name, one in panel.known.items()},
        holidays=panel.holidays,
        trading=_sums(is_open[None], past)[0] > 0,
    )
    return Coarse(found, edges[before:] - panel.length, length)


def _sums(values: Floats | Flags, edges: Indices) -> Floats:
    """Each row's sums between neighbouring `edges`."""
    return np.add.reduceat(values[:, : edges[-1]], edges[:-1], 1, np.float64)


def _averaged(driver: Feature, edges: Indices) -> Feature:
    """A driver's mean in each coarse period. Labels become the share of the periods that have one."""
    given = np.isfinite(driver.values)
    values = np.where(given, driver.values > 0 if driver.categorical else driver.values, 0)
    return Feature(ratio(_sums(values, edges), _sums(given, edges)).astype(np.float32))


def coarse_rates(coarse: Coarse, nodes: Nodes, own: Sequence[OwnEvent]) -> Floats:
    """Nodes x future coarse periods: the demand in each of their fine periods. NaN without enough history."""
    known = nodes.live[:, -1] & (np.isfinite(coarse.panel.demand).sum(1) >= _LEAST_HISTORY)
    return forecast_once(coarse.panel, nodes, known, own) / coarse.length


def unusual_closures(panel: Panel, fine: Floats) -> Flags:
    """Nodes x horizon: where the `fine` forecast is zero on a weekday on which the node has lately sold."""
    week = {"hourly": 168, "daily": 7}.get(panel.frequency, 1)
    if not (weeks := min(panel.length // week, 4)):
        return fine == 0
    sold = (panel.demand[:, panel.length - weeks * week :] > 0).reshape(len(fine), weeks, week).max(1)
    return (fine == 0) & sold[:, np.arange(panel.horizon) % week]


def scaling(fine: Floats, exposure: Floats, closed: Flags, rates: Floats, ahead: Indices) -> Floats:
    """Nodes x horizon: the factors that bring the `fine` forecast to the coarse totals.

    `exposure` is what a rate of 1 would sell in each step. Steps after the last period keep its factor.
    A coarse forecast knows nothing of the steps that are `closed`, so a period with one is left as it is.
    """
    factors = ratio(rates * _sums(exposure, ahead), _sums(fine, ahead))
    usable = np.isfinite(factors) & (_sums(closed, ahead) == 0)
    period = np.searchsorted(ahead[1:-1], np.arange(fine.shape[1]), "right")
    return np.where(usable, factors, 1).clip(1 / _FURTHEST, _FURTHEST)[:, period]
