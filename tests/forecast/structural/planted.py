"""Sales with a known mean, and the structural model's forecast of them."""

from dataclasses import dataclass, replace

import numpy as np

from shelfcast.core.panel import Panel
from shelfcast.core.periods import Calendar
from shelfcast.forecast.structural.origins import Decomposition, Nodes, run_structural
from tests.shop import flat_hierarchy

WEEK = np.array([0.7, 0.9, 0.9, 1.0, 1.3, 1.6, 0.6])


def periods(frequency, first, count):
    return Calendar(frequency, np.datetime64(first)).labels(np.arange(count))


def until(frequency, last, count):
    step = np.timedelta64(7 if frequency == "weekly" else 1, "D")
    return periods(frequency, np.datetime64(last) - (count - 1) * step, count)


def days(dates):
    return dates.astype("datetime64[D]")


def weekday(dates):
    return (days(dates).astype(int) + 3) % 7


def on(dates, events, first=0, last=0):
    """Whether each date is from `first` to `last` days after one of the `events`."""
    gaps = (days(dates)[:, None] - np.array(events, "datetime64[D]")).astype(int)
    return ((gaps >= first) & (gaps <= last)).any(1)


def among_ordinary(*planted, shape=1.0, count=10):
    """The `planted` means first, then some that only follow the `shape`."""
    ordinary = np.linspace(40, 130, count)[:, None] * shape * np.ones(len(planted[0]))
    return np.vstack([*planted, ordinary])


def with_total(frequency, dates, sold, **features):
    demand = np.vstack([np.nansum(sold, 0), sold]).astype(np.float32)
    return Panel(frequency, dates, np.isfinite(demand).argmax(1), np.nan_to_num(demand), demand, **features)


def decomposition_of(panel, windows=None, events=()):
    """The first node is the total of the others."""
    hierarchy = flat_hierarchy(len(panel.start) - 1)
    live = np.arange(panel.length) >= panel.start[:, None]
    nodes = Nodes(hierarchy, hierarchy.level[None], live)
    return run_structural(panel, nodes, windows or [panel.length], events)


@dataclass
class Result:
    """Arrays are series x horizon."""

    decomposition: Decomposition
    mean: np.ndarray
    truth: np.ndarray

    @property
    def errors(self):
        """WAPE against the true mean."""
        return np.abs(self.mean - self.truth).sum(1) / np.maximum(self.truth.sum(1), 1)

    @property
    def set_aside(self):
        (found,) = self.decomposition.structure.one_offs.values()
        return {(node - 1, period) for node, period in zip(found.node, found.period, strict=True) if node}


def forecast_of(frequency, dates, means, horizon, accidents=None, events=(), **features):
    sold = np.random.default_rng(0).poisson(means[:, :-horizon]).astype(float)
    for cell, units in (accidents or {}).items():
        sold[cell] = units
    panel = replace(with_total(frequency, dates, sold), **features)
    decomposition = decomposition_of(panel, events=events)
    return Result(decomposition, decomposition.structure.priced().at(panel.length)[1:], means[:, -horizon:])
