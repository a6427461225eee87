"""Put another plan into a panel, and set its forecast beside the published one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.plan import Effects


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


def respond(mean: Floats, undriven: Floats, before: Effects, after: Effects) -> Floats:
    """The `mean` under another plan: it is multiplied by the change in the plan's effects.

    Where the old plan closed a node, there is no mean to multiply. It then gets the structural forecast,
    which is `undriven` before any driver.
    """
    old, new = before.total, after.total
    return np.where(old > 0, mean * ratio(new, old, 0), undriven * new)


def uplift_by_level(what_if: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The uplift over the whole horizon, by level.

    The net uplift is the same at every level, but the gains and losses that make it up differ.
    """
    nodes, uplift = (
        what_if.group_by("level", *keys, maintain_order=True).agg(pl.sum("published_mean", "mean", "uplift")),
        pl.col("uplift"),
    )
    moved = uplift.abs() > 0.01 * pl.col("published_mean") + 1e-9
    return nodes.group_by("level", maintain_order=True).agg(
        pl.sum("published_mean", "mean", "uplift"),
        gained=uplift.clip(0).sum(),
        lost=(-uplift).clip(0).sum(),
        nodes_up=(moved & (uplift > 0)).sum().cast(pl.Int64),
        nodes_down=(moved & (uplift < 0)).sum().cast(pl.Int64),
    )
