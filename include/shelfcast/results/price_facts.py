"""What the report says of prices and promotions: the largest items' responses, and the clearest rivals."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.results import PART_RESULTS
from shelfcast.artifacts.partitions import partition, series_partitions
from shelfcast.artifacts.series import load_hierarchy
from shelfcast.core.hierarchy import positions
from shelfcast.engine.run import Run
from shelfcast.report.cards import node_name
from shelfcast.results.elasticities import effects_of, item_keys, keys_of, live_series, rivals_of

Facts = dict[str, Any]
_ITEMS, _PAIRS, _LIFTS = 6, 8, 4
_STEP = 0.1  # the change of price that the report speaks of
_PRICES = {"regular_price": 1 + _STEP, "discount": 1 - _STEP}


def price_facts(run: Run) -> Facts | None:
    if not run.dataset.drivers.ahead:
        return None
    items, rivals = _largest_items(run), _clearest_rivals(run)
    return {"step": _STEP, "series": items, "rivals": rivals} if items or rivals else None


def _largest_items(run: Run) -> list[Facts]:
    """Each in the store where it sells most, so that few partitions need to be loaded."""
    keys, item, found = run.dataset.keys, ["_all", *item_keys(run)], []
    series = pl.concat(
        part.read(PART_RESULTS.index)
        .filter(level=list(run.dataset.forecast_levels)[-1])
        .select("_forecast", *keys, _part=pl.lit(part.name))
        for part in series_partitions(run)
    ).with_columns(_all=0)
    series = series.with_columns(_item=pl.sum("_forecast").over(item))
    series = series.sort("_item", "_forecast", descending=True, maintain_order=True)
    chosen = series.unique(item, keep="first", maintain_order=True).head(_ITEMS)
    for (name,), own in chosen.group_by("_part", maintain_order=True):
        hierarchy = load_hierarchy(part := partition(run, str(name)))
        rows = positions(own, hierarchy.nodes[hierarchy.bottom], keys)  # -1 for a launch
        nodes = hierarchy.bottom.start + rows
        effects = effects_of(part, np.intersect1d(nodes, live_series(part)))
        for node, one in zip(nodes, own.to_dicts(), strict=True):
            if told := _told(effects.filter(_node=node)):
                found.append((one["_item"], node_name({key: one[key] for key in keys}), told))
    return [{"name": name, "effects": told} for _, name, told in sorted(found, key=lambda one: -one[0])]


def _told(effects: pl.DataFrame) -> list[Facts]:
    prices, lifts = effects.filter(pl.col("effect").is_in(list(_PRICES))), effects.filter(effect="lift")
    lifts = lifts.sort(pl.col("value").log().abs(), descending=True, maintain_order=True).head(_LIFTS)
    return [
        {name: one[name] for name in ("driver", "effect", "label", "basis")}
        | _changes(one, _PRICES.get(one["effect"], 1))
        for one in [*prices.to_dicts(), *lifts.to_dicts()]
    ]


def _clearest_rivals(run: Run) -> list[Facts]:
    """Those whose least likely loss is the largest. A pair is named once for all stores."""
    keys, found = item_keys(run), dict[tuple[str, str, str], Facts]()
    for part in series_partitions(run):
        pairs = rivals_of(part)
        losing = keys_of(load_hierarchy(part), pairs["_node"].to_numpy(), keys)
        pairs = pairs.with_columns(one.alias(f"item/{one.name}") for one in losing)
        for one in pairs.unique(pl.selectors.matches("/|^driver$"), keep="first").to_dicts():
            item, rival = (node_name({k: one[f"{side}/{k}"] for k in keys}) for side in ("item", "rival"))
            named = {"item": item, "rival": rival, "driver": one["driver"], "measure": one["measure"]}
            found.setdefault((item, rival, one["driver"]), named | _changes(one, _PRICES["discount"]))
    clear = (one for _, one in sorted(found.items()) if one["high"] < 0)
    return sorted(clear, key=lambda one: one["high"])[:_PAIRS]


def _changes(row: Facts, price: float) -> Facts:
    """The relative change in sales, with its range. An elasticity's is that for a factor on the `price`."""

    def change(name: str) -> float:
        return float(price ** row[name] if row["measure"] == "elasticity" else row[name]) - 1

    low, high = (None, None) if row["low"] is None else sorted([change("low"), change("high")])
    return {"change": change("value"), "low": low, "high": high}
