"""What a plan of prices and promotions does to each node's forecast, by the fitted responses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.drivers import Response, error_group, scaled
from shelfcast.forecast.structural.rivals import Rivals, pressure
from shelfcast.forecast.structural.terms import lookback


@dataclass(frozen=True)
class Effects:
    """Factors, as nodes x horizon."""

    during: dict[str, Floats]  # by driver: of a period's own value
    around: dict[str, Floats]  # by driver: of discounts and campaigns in the weeks before and after
    rivals: Floats

    def of_driver(self, name: str) -> Floats:
        return self.during[name] * self.around[name]

    @property
    def total(self) -> Floats:
        return math.prod(map(self.of_driver, self.during), start=self.rivals)


@dataclass(frozen=True)
class Shift:
    """How the effect of a change of plan moves if one source of error is off by a standard deviation."""

    source: str
    nodes: Indices
    causes: Indices  # for each of the `nodes`: the node whose driver it is
    logs: Floats  # those nodes x horizon: the change in log demand


@dataclass(frozen=True)
class Responses:
    """How every node responds to its own drivers and to its rivals'."""

    by_driver: dict[str, Response]
    rivals: Rivals

    def effects(self, panel: Panel) -> Effects:
        """Of the plan in the `panel`'s horizon."""
        panel = panel.since(max(panel.length - lookback(panel.spans), 0))
        length, spans, during, around = panel.length, panel.spans, {}, {}
        for name, response in self.by_driver.items():
            values = scaled(panel.known[name].values, name == panel.price)
            terms = zip(response.slopes, response.terms(values, length, spans, length), strict=False)
            logs, zero = [slope * term[length:] for slope, term in terms], np.zeros_like(values[length:])
            now = 2 if response.kind == "price" else len(logs)
            places, on = response.of_places(values, spans)[length:], values[length:] > 0.5
            own = (
                np.exp(sum(logs[:now], zero)) * response.of_labels(values[length:]) * np.where(on, places, 1)
            )
            during[name], around[name] = own.T, (np.exp(sum(logs[now:], zero)) * np.where(on, 1, places)).T
        logs = [matrix @ pressure[:, length:] for _, matrix, pressure in self.rivals.weights(panel)]
        return Effects(during, around, np.exp(sum(logs, np.zeros((len(panel.start), panel.horizon), "f4"))))

    def shifts(self, before: Panel, after: Panel) -> Iterator[Shift]:
        """Of the change from the plan `before` to that `after`. Two drivers may share a source."""
        before, after = (one.since(max(one.length - lookback(one.spans), 0)) for one in (before, after))
        length, spans = before.length, before.spans
        for name, response in self.by_driver.items():
            old, new = (one.known[name].values for one in (before, after))
            if not len(nodes := np.flatnonzero((np.abs(new - old)[:, length:] > 0).any(1))):
                continue
            own = response.take(nodes)
            terms = (
                own.terms(scaled(one[nodes], name == before.price), length, spans, length)
                for one in (old, new)
            )
            moved = [(now - was)[length:] for was, now in zip(*terms, strict=True)]
            for number, loadings in enumerate(own.by_source.swapaxes(0, 1)):
                logs = np.einsum("kn,ktn->nt", loadings, moved)
                yield Shift(f"{number}:{error_group(name, own.kind)}", nodes, nodes, logs)
            pairs = self.rivals.pairs.filter(pl.col("rival").is_in(nodes), pl.col("driver") == name)
            if pairs.height:
                node, rival, error = (pairs[one].to_numpy() for one in ("node", "rival", "error"))
                pressed = (pressure(after, name, nodes) - pressure(before, name, nodes))[length:].T
                yield Shift(
                    f"rivals:{name}", node, rival, error[:, None] * pressed[np.searchsorted(nodes, rival)]
                )

    def take(self, nodes: Indices) -> Self:
        """Of the ascending `nodes`, as if they had no other rivals."""
        ends = pl.col("node", "rival")
        pairs = self.rivals.pairs.filter(pl.all_horizontal(ends.is_in(nodes)))
        pairs = pairs.with_columns(
            pl.Series(one, np.searchsorted(nodes, pairs[one])) for one in ("node", "rival")
        )
        return type(self)({name: one.take(nodes) for name, one in self.by_driver.items()}, Rivals(pairs))
