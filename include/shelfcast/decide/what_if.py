"""Put another plan into a panel, and set its forecast beside the published one."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.panel import Panel
from shelfcast.decide.money import UNITS, Prices, amounts
from shelfcast.forecast.structural.plan import Effects

_UNITS = "published_mean", "mean", "uplift"
CAUSES = "own", "dip", "rivals"  # in the order in which their factors are applied


@dataclass(frozen=True)
class Replanned:
    """The flags have an entry for each bottom series."""

    panel: Panel  # whose aggregates keep the old plan
    changed: Flags
    unusable: Flags  # the plan names a driver that it has no history of
    untried: Flags  # a new price lies outside those it has sold at


def replan(panel: Panel, bottom: slice, plan: Mapping[str, Floats]) -> Replanned:
    """`plan` is by driver, bottom series x horizon, and NaN where the run's own plan stands."""
    future, known = slice(panel.length, None), dict(panel.known)
    changed, unusable, untried = np.zeros((3, len(panel.start[bottom])), bool)
    for name, stated in plan.items():
        given, before = np.isfinite(stated), known[name].values[bottom, future]
        if name == panel.price:  # a negative one is a change: see `price_changes`
            given, stated = given & (stated != 0), np.where(stated < 0, -stated * before, stated)
        differs = given & np.isfinite(before) & (stated != before)
        unusable |= (given & np.isnan(before)).any(1)
        if not differs.any():
            continue
        changed |= differs.any(1)
        if name == panel.price:
            history = known[name].values[bottom, : panel.length]
            lowest, highest = (extreme.reduce(history, 1)[:, None] for extreme in (np.fmin, np.fmax))
            untried = (differs & ((stated < 0.999 * lowest) | (stated > 1.001 * highest))).any(1)
        known[name] = replace(known[name], values=known[name].values.copy())
        known[name].values[bottom, future] = np.where(differs, stated, before)
    return Replanned(replace(panel, known=known), changed, unusable, untried)


def respond(mean: Floats, undriven: Floats, before: Effects, after: Effects) -> dict[str, Floats]:
    """How another plan moves the `mean`, by cause. It is multiplied by the change in the plan's effects.

    Where the old plan closed a node, there is no mean to multiply. It then gets the structural forecast,
    which is `undriven` before any driver.
    """
    during, around = (
        [math.prod(getattr(one, name).values(), start=np.ones(1)) for one in (before, after)]
        for name in ("during", "around")
    )
    closed = before.total == 0
    own = np.where(closed, undriven * after.total, mean * ratio(during[1], during[0], 0))
    dipped = own * np.where(closed, 1, ratio(around[1], around[0], 1))
    rivalled = dipped * np.where(closed, 1, ratio(after.rivals, before.rivals, 1))
    return dict(zip(CAUSES, (own - mean, dipped - own, rivalled - dipped), strict=True))


@dataclass(frozen=True)
class Change:
    """What a plan does to some series. Arrays are series x horizon."""

    before: Floats  # as published
    model: Floats  # the same, before the overrides
    moves: dict[str, Floats]  # of `model`, by cause
    after: Floats  # with the overrides
    old: Prices
    new: Prices

    @property
    def columns(self) -> dict[str, Floats]:
        """The figures of the table `what_if` that add up over series."""
        published = {f"published_{name}": one for name, one in amounts(self.before, self.old).items()}
        return {"uplift": self.after - self.before} | published | amounts(self.after, self.new)

    @property
    def stakes(self) -> dict[str, Floats]:
        """As `deviations` takes them. What an override holds still has nothing at stake."""
        held = np.isclose(self.after, self.before, rtol=1e-9, atol=0) & (sum(self.moves.values()) != 0)
        return {name: self.after * ~held * weight for name, weight in self.new.weights.items()}

    @property
    def totals(self) -> pl.DataFrame:
        """A row for each measure. The own lift bears the change of price on what would have sold anyway."""
        rows, unknown = [], {name: np.isnan(one) for name, one in self.new.per_unit.items()}
        for (name, new), old in zip(self.new.weights.items(), self.old.weights.values(), strict=True):
            parts = {cause: (units * new).sum() for cause, units in self.moves.items()}
            parts["own"] += (self.model * (new - old)).sum()
            held = self.after - sum(self.moves.values(), self.model)
            parts["overrides"] = (held * new - (self.before - self.model) * old).sum()
            sums = {"published": (self.before * old).sum(), "what_if": (self.after * new).sum()}
            blind = name != UNITS and (unknown[name] & self._touched).any()
            rows.append({"measure": name, **sums, **parts, "_blind": bool(blind)})
        return pl.DataFrame(rows)

    @property
    def _touched(self) -> Flags:
        repriced = self.new.weights["revenue"] != self.old.weights["revenue"]
        return (self.after != self.before) | (repriced & (self.after > 0))


def payoff(totals: Iterable[pl.DataFrame], half_widths: Mapping[str, float]) -> pl.DataFrame:
    """From the partitions' `Change.totals`. A measure is null if it leaves out a series that moves."""
    table = pl.concat(totals).group_by("measure", maintain_order=True).sum()
    net, width = pl.col("what_if") - pl.col("published"), pl.col("measure").replace_strict(half_widths)
    figures = "published", "what_if", "own", "rivals", "dip", "overrides"
    table = table.select("measure", "_blind", *figures, net=net, low=net - width, high=net + width)
    return table.select("measure", pl.when(pl.col("_blind") == 0).then(pl.exclude("measure", "_blind")))


def uplift_by_level(what_if: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The uplift over the whole horizon, by level.

    The net uplift is the same at every level, but the gains and losses that make it up differ.
    """
    money = [one for one in what_if.columns if one not in ("level", *keys, "date", "step", *_UNITS)]
    nodes, uplift = (
        what_if.group_by("level", *keys, maintain_order=True).agg(pl.sum(*_UNITS, *money)),
        pl.col("uplift"),
    )
    moved = uplift.abs() > 0.01 * pl.col("published_mean") + 1e-9
    return nodes.group_by("level", maintain_order=True).agg(
        pl.sum(*_UNITS),
        gained=uplift.clip(0).sum(),
        lost=(-uplift).clip(0).sum(),
        nodes_up=(moved & (uplift > 0)).sum().cast(pl.Int64),
        nodes_down=(moved & (uplift < 0)).sum().cast(pl.Int64),
        **{one.rpartition("/")[2]: pl.sum(one) for one in money},  # this table has no keys to make way for
    )
