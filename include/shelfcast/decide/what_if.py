"""Put another plan into a panel, and set its forecast beside the published one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature, Panel, relative_price
from shelfcast.data.prepare.aggregate import Members
from shelfcast.forecast.features.groups import STORE_GROUP, related_groups


@dataclass(frozen=True)
class Replanned:
    panel: Panel
    changed: Flags  # per node
    unusable: Flags  # per bottom series: the plan names a driver that its models do not have
    untried: Flags  # per bottom series: a new price lies outside those it has sold at


def replan(panel: Panel, hierarchy: Hierarchy, plan: Mapping[str, Floats], prices: pl.DataFrame) -> Replanned:
    """`plan` is by driver, bottom series x horizon, and NaN where the run's own plan stands."""
    bottom, future, known = hierarchy.bottom, slice(panel.length, None), dict(panel.known)
    changed, unusable, untried = np.zeros((3, hierarchy.summing.shape[1]), bool)
    for name, stated in plan.items():
        now = prices["latest"].to_numpy() if name == panel.price else known[name].values[bottom, future]
        given, before = np.isfinite(stated), now[:, -panel.horizon :]
        if name == panel.price:  # a negative one is a change: see `price_changes`
            given, stated = given & (stated != 0), np.where(stated < 0, -stated * before, stated)
        differs = given & np.isfinite(before) & (stated != before)
        unusable |= (given & np.isnan(before)).any(1)
        if not len(rows := np.flatnonzero(differs.any(1))):
            continue
        changed[rows], after = True, np.where(differs, stated, before)[rows]
        if name == panel.price:
            lowest, highest = (prices[column].to_numpy()[:, None] for column in ("lowest", "highest"))
            untried = (differs & ((stated < 0.999 * lowest) | (stated > 1.001 * highest))).any(1)
            after = relative_price(np.hstack([now[rows, : -panel.horizon], after]), panel.spans)[
                :, -panel.horizon :
            ]
        known[name] = replace(known[name], values=known[name].values.copy())
        known[name].values[bottom.start + rows, future] = after

    nodes = hierarchy.summing @ changed > 0
    altered = {name: one for name, one in known.items() if one is not panel.known[name]}
    if altered and bottom.start:
        above, upper = np.flatnonzero(nodes[: bottom.start]), hierarchy.summing[hierarchy.aggregates]
        for name, one in recent_members(panel, altered, bottom).summed(upper).panel.known.items():
            known[name].values[above, future] = one.values[above, -panel.horizon :]
    return Replanned(replace(panel, known=known), nodes, unusable, untried)


def recent_members(panel: Panel, drivers: dict[str, Feature], bottom: slice) -> Members:
    """The bottom series' `drivers` and recent history, ready to be aggregated.

    Only about a year is kept, because an aggregate weights its members' drivers by their sales in the last
    year.
    """
    first = max(panel.length - panel.spans.year - panel.horizon, 0)
    return Members.of(
        replace(panel, known=drivers, past={}, static={}, revenue=None).since(first).take(bottom)
    )


def reached(panel: Panel, hierarchy: Hierarchy, changed: Flags) -> Flags:
    """The nodes to forecast again: those whose plan has `changed`, and those whose models see that plan.

    Other stores' series are left alone, since they would show only noise.
    """
    found, above = changed, np.arange(len(changed)) < hierarchy.bottom.start
    for name, group in related_groups(panel.groups).items():
        related = (group.index >= 0) & np.isin(group.index, group.index[changed])
        found = found | (related & (above | (name == STORE_GROUP)))
    return found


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
