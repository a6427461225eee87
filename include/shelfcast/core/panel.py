"""The panel: every node's history and drivers, as arrays of nodes x periods."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import (
    Flags,
    Floats,
    Indices,
    carry_forward,
    coalesce,
    last_index,
    ratio,
    row_blocks,
    trailing_mean,
)
from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.periods import SPANS, Instants, Spans, relative_lengths

CLUSTER = "_cluster"  # the static feature that holds the store cluster; no user column starts with _


@dataclass(frozen=True)
class Feature:
    values: Floats  # NaN where unknown
    categorical: bool = False  # the values are codes of labels, and 0 is "none"
    # For a static feature derived from sales, the values to use in backtests, so that later sales do not
    # leak.
    earlier: Floats | None = None
    labels: int | None = None  # in a partitioned run: the number of labels across all partitions

    @property
    def label_count(self) -> int:
        return int(self.values.max()) if self.labels is None else self.labels


@dataclass(frozen=True)
class Group:
    """The series summed in one way, such as by store and category."""

    index: Indices  # each node's group; -1 if it spans several
    demand: Floats  # groups x history
    members: Floats  # groups x history: how many had started
    drivers: dict[str, tuple[Floats, Floats]]  # groups x dates: the members' sum of a known driver, and count
    structure: "Structure | None" = None  # the sum of the members'


@dataclass(frozen=True)
class OneOffs:
    """Outliers in sales that are not expected to recur. Arrays have an entry per outlier."""

    node: Indices
    period: Indices
    usual: Floats  # what would have sold without it

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.float32))

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Structure:
    """The structural model's forecasts from many origins, each made from the history before it alone."""

    origins: Indices  # ascending
    means: Floats  # nodes x origins x horizon, at the usual prices; NaN where a node was not live
    base_rates: Floats  # nodes x origins: the first step's forecast, without seasons, events or drivers
    one_offs: dict[int, OneOffs]  # by the origins of the windows
    price_factors: Floats | None = None  # by which the prices of those periods multiply the `means`

    def at(self, origin: int) -> Floats:
        return self.means[:, self.origins.tolist().index(origin)]

    def price_factor(self, origin: int) -> Floats:
        if self.price_factors is None:
            return np.ones((len(self.means), self.means.shape[2]), np.float32)
        return self.price_factors[:, self.origins.tolist().index(origin)]

    def priced(self) -> Self:
        """With the means at the actual prices."""
        if self.price_factors is None:
            return self
        return replace(self, means=self.means * self.price_factors, price_factors=None)

    def cut(self, rows: Indices | slice, length: int) -> Self:
        """Only the `rows` and the origins up to `length`.

        One-offs refer to nodes by row number, so they are dropped unless all rows are kept.
        """
        count = int(np.searchsorted(self.origins, length, "right"))
        whole = isinstance(rows, slice) and rows == slice(None)
        one_offs = {origin: one for origin, one in self.one_offs.items() if whole and origin <= length}
        return type(self)(
            self.origins[:count],
            self.means[rows, :count],
            self.base_rates[rows, :count],
            one_offs,
            None if self.price_factors is None else self.price_factors[rows, :count],
        )


@dataclass(frozen=True)
class Panel:
    frequency: Frequency
    dates: Instants  # the history, then the horizon
    start: Indices  # the period of each node's first row
    sales: Floats  # units as they were read
    demand: Floats  # sales, but NaN before the first row, in closures and while out of stock
    revenue: Floats | None = None
    known: dict[str, Feature] = field(default_factory=dict)  # history and horizon
    past: dict[str, Feature] = field(default_factory=dict)  # history
    static: dict[str, Feature] = field(default_factory=dict)  # one value per node
    groups: dict[str, Group] = field(default_factory=dict)
    price: str | None = None  # which known driver: in money for a series, and an index for an aggregate
    holidays: tuple[str, ...] = ()  # country codes
    structure: Structure | None = None
    fiscal: Fiscal | None = None  # set only if the periods are fiscal months or quarters
    trading: Flags | None = None  # of a partition: the periods in which any partition was open
    represents: Floats | None = None  # of a sample: how many nodes of the run each row stands for

    @property
    def length(self) -> int:
        return self.demand.shape[1]

    @property
    def horizon(self) -> int:
        return len(self.dates) - self.length

    @property
    def spans(self) -> Spans:
        return SPANS[self.frequency]

    @property
    def lengths(self) -> Floats:
        """The length of each date's period, relative to the usual length."""
        return relative_lengths(self.fiscal, self.frequency, self.dates)

    def evened(self, history: Floats) -> Floats:
        """What periods of equal length would have sold: for methods that know nothing of the calendar."""
        return history / self.lengths[: self.length] if self.fiscal else history

    def stretched(self, means: Floats) -> Floats:
        """Undo `evened`: scale a forecast to the true lengths of the horizon's periods."""
        return means * self.lengths[self.length :] if self.fiscal else means

    def until(self, origin: int) -> Self:
        """What was known after `origin` periods. Models only ever get such a view, so they cannot peek."""
        static = {
            name: one if one.earlier is None or origin == self.length else replace(one, values=one.earlier)
            for name, one in self.static.items()
        }
        return replace(
            self._sliced(slice(None), origin), dates=self.dates[: origin + self.horizon], static=static
        )

    def since(self, first: int) -> Self:
        """Without the periods before `first`."""
        return replace(
            self,
            dates=self.dates[first:],
            start=np.maximum(self.start - first, 0),
            sales=self.sales[:, first:],
            demand=self.demand[:, first:],
            revenue=None if self.revenue is None else self.revenue[:, first:],
            known=_cut(self.known, slice(None), slice(first, None)),
            past=_cut(self.past, slice(None), slice(first, None)),
            structure=None,
            trading=None if self.trading is None else self.trading[first:],
        )

    def without_one_offs(self) -> Self:
        """The panel that models learn from, with outliers replaced by their usual values.

        Forecasts are always scored against the original.
        """
        found = self.structure.one_offs.get(self.length) if self.structure else None
        if found is None or not len(found.node):
            return self
        demand = self.demand.copy()
        demand[found.node, found.period] = found.usual
        return replace(self, demand=demand)

    def without_planned_prices(self) -> Self:
        """The panel that models get. The price is a past driver in it, relative to its half-year mean.

        Models thus forecast sales at the usual prices, and the structural model's `price_factors` multiply
        the result. That is why a higher price can never sell more.
        """
        if self.price not in self.known:
            return self
        known = dict(self.known)
        history = Feature(relative_price(known.pop(self.price).values[:, : self.length], self.spans))
        return replace(self, known=known, past={self.price: history} | self.past, price=None)

    def usually_closed(self, planned: Iterable[str] = ()) -> Flags:
        """For each step: whether nothing was on sale at that time in any of the last few weeks.

        A step is open after all if one of the `planned` drivers marked those closures, and does not mark it.
        """
        week = {"hourly": 168, "daily": 7}.get(self.frequency)
        if week is None or self.length < 2 * week:
            return np.zeros(self.horizon, bool)
        weeks = min(self.length // week, 4)
        recent = slice(self.length - weeks * week, self.length)
        closed = ~self.open_periods(recent).reshape(weeks, week).max(0)
        closed = np.resize(closed & ~closed.all(), self.horizon)
        for name in planned if closed.any() else ():
            history, ahead = np.split(self.known[name].values[0].round(3), [self.length])
            while_open = history[self.open_periods()][-self.spans.year :]
            # It says "open" if it has one value on nearly all open periods, as a temperature has not.
            if np.mean(while_open == np.median(while_open)) > 0.9:
                marked = ~np.isin(history[recent], while_open).reshape(weeks, week).any(0)
                closed &= ~(np.resize(marked, self.horizon) & np.isin(ahead, while_open))
        return closed

    def open_periods(self, periods: slice = slice(None)) -> Flags:
        """Which of the history's `periods` the business was open in."""
        if self.trading is not None:
            return self.trading[: self.length][periods]
        return np.isfinite(self.demand[:, periods]).max(0, initial=False)

    def take(self, rows: Indices | slice) -> Self:
        return self._sliced(rows, self.length)

    def _sliced(self, rows: Indices | slice, length: int) -> Self:
        return replace(
            self,
            start=self.start[rows],
            sales=self.sales[rows, :length],
            demand=self.demand[rows, :length],
            revenue=None if self.revenue is None else self.revenue[rows, :length],
            known=_cut(self.known, rows, slice(length + self.horizon)),
            past=_cut(self.past, rows, slice(length)),
            static=_cut(self.static, rows),
            represents=None if self.represents is None else self.represents[rows],
            structure=self.structure and self.structure.cut(rows, length),
            groups={
                name: replace(
                    one,
                    index=one.index[rows],
                    demand=one.demand[:, :length],
                    members=one.members[:, :length],
                    structure=one.structure and one.structure.cut(slice(None), length),
                )
                for name, one in self.groups.items()
            },
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, without groups or structure."""

        def stacked(name: str) -> Floats:
            return np.concatenate([getattr(one, name) for one in parts])

        def features(role: str) -> dict[str, Feature]:
            return {
                name: replace(one, values=np.concatenate([getattr(p, role)[name].values for p in parts]))
                for name, one in getattr(parts[0], role).items()
            }

        return replace(
            parts[0],
            start=np.concatenate([one.start for one in parts]),
            sales=stacked("sales"),
            demand=stacked("demand"),
            revenue=None if parts[0].revenue is None else stacked("revenue"),
            known=features("known"),
            past=features("past"),
            static=features("static"),
            groups={},
            structure=None,
        )

    def to_frame(self) -> pl.DataFrame:
        """A row per node, with each matrix as an array column."""
        columns = {"start": self.start, "sales": self.sales, "demand": self.demand}
        if self.revenue is not None:
            columns["revenue"] = self.revenue
        for role, features in (("known", self.known), ("past", self.past), ("static", self.static)):
            for name, feature in features.items():
                columns[f"{role}:{'label' if feature.categorical else 'number'}:{name}"] = feature.values
        return pl.DataFrame([pl.Series(name, values) for name, values in columns.items()])

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, frequency: Frequency, dates: Instants) -> Self:
        arrays = {column.name: column.to_numpy() for column in frame}
        features: dict[str, dict[str, Feature]] = {"known": {}, "past": {}, "static": {}}
        for column, values in arrays.items():
            if ":" in column:
                role, kind, name = column.split(":", 2)
                features[role][name] = Feature(values, kind == "label")
        start, sales, demand = arrays["start"], arrays["sales"], arrays["demand"]
        known, past, static = features.values()
        return cls(frequency, dates, start, sales, demand, arrays.get("revenue"), known, past, static)


def _cut(features: dict[str, Feature], *index: Indices | slice) -> dict[str, Feature]:
    return {
        name: replace(
            one, values=one.values[index], earlier=None if one.earlier is None else one.earlier[index]
        )
        for name, one in features.items()
    }


def relative_price(price: Floats, spans: Spans) -> Floats:
    """The price over its trailing half-year mean, so that items compare."""
    found = np.empty(price.shape, np.float32)
    for rows in row_blocks(price):
        found[rows] = ratio(price[rows], trailing_mean(price[rows], max(spans.year // 2, 4)))
    return found


def regular_price(recent: Floats) -> Floats:
    """The last price, or the recent median where the last one is a markdown from it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about series that have no price
        return np.fmax(recent[:, -1], np.nanmedian(recent, 1))


def impute(demand: Floats, spans: Spans) -> Floats:
    """Fill masked periods from the same slot of earlier seasons, or else with the base rate before them.

    What precedes a series' first observation stays NaN.
    """
    gapped = np.flatnonzero((np.isnan(demand) & (last_index(np.isfinite(demand)) >= 0)).any(1))
    filled, masked = demand.copy(), demand[gapped]

    def base_rate(values: Floats, window: int) -> Floats:
        return carry_forward(np.where(np.isnan(values), np.nan, trailing_mean(values, window)))

    seasonal = np.full_like(masked, np.nan)
    for slot in range(spans.season) if spans.season <= spans.recent else ():
        seasonal[:, slot :: spans.season] = base_rate(masked[:, slot :: spans.season], 3)
    filled[gapped] = coalesce(masked, coalesce(seasonal, base_rate(masked, spans.recent)))
    return filled


def unconstrained(panel: Panel) -> Floats:
    """Demand with stock-outs imputed, so that an aggregate does not show them as a fall in demand.

    An item that stays out of stock for longer than `spans.recent` is taken as delisted, and not imputed.
    """
    listed = np.arange(panel.length) - last_index(np.isfinite(panel.demand)) <= panel.spans.recent
    return np.fmax(impute(panel.demand, panel.spans) * listed, panel.sales)
