"""What a series' relatives tell about it: the rest of its category in the store, its item elsewhere."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy, group_codes, grouping_matrix
from shelfcast.core.panel import (
    CLUSTER,
    Feature,
    Flags,
    Floats,
    Group,
    Indices,
    Panel,
    Structure,
    ratio,
    row_blocks,
    unconstrained,
)
from shelfcast.forecast.features.profiles import Profiles
from shelfcast.forecast.features.running import Means, at

STORE_GROUP, ITEM, _TOTAL = "store_group", "item", "total"
# A key or attribute with too many labels to learn one by one is known by the sales of those that share one.
BY_LABEL = "label:"
FEW_LABELS = 12  # the most that a network over sequences learns one by one


def build_groups(dataset: Dataset, panel: Panel, hierarchy: Hierarchy) -> dict[str, Group]:
    bottom, series = panel.take(hierarchy.bottom), hierarchy.nodes[hierarchy.bottom]
    demand = np.vstack([unconstrained(bottom.take(rows)) for rows in row_blocks(bottom.demand)])
    demand[:, np.isnan(panel.demand).all(0)] = np.nan
    started = np.arange(bottom.length) >= bottom.start[:, None]
    groups, periods = {}, np.arange(len(bottom.dates))
    for name, codes in _groupings(dataset, series, bottom).items():
        summing = grouping_matrix(codes).astype(np.float32)
        members = summing @ started
        drivers = {}
        for column, driver in bottom.known.items() if name in (STORE_GROUP, ITEM) else ():
            if not driver.categorical:
                counted = _counted(driver.values, bottom.start[:, None], periods, bottom.horizon)
                drivers[column] = summing @ np.where(counted, driver.values, 0), summing @ counted
        index = hierarchy.inherit(Feature(codes + 1.0, categorical=True)).values.astype(np.int64) - 1
        groups[name] = Group(index, np.where(members > 0, summing @ demand, np.nan), members, drivers)
    for name, group in related_groups(groups).items():
        groups[name] = replace(
            group, structure=bottom.structure and _summed(bottom.structure, group.index[hierarchy.bottom])
        )
    return groups


def related_groups(groups: dict[str, Group]) -> dict[str, Group]:
    """Those of the hierarchy's own keys. The total is left out, since it is the same for every series."""
    return {name: one for name, one in groups.items() if name != _TOTAL and not name.startswith(BY_LABEL)}


def _summed(structure: Structure, codes: Indices) -> Structure:
    summing = grouping_matrix(codes).astype(np.float32)
    means = [summing @ np.nan_to_num(structure.means[:, place]) for place in range(len(structure.origins))]
    return Structure(structure.origins, np.stack(means, 1), summing @ np.nan_to_num(structure.levels), {})


def _groupings(dataset: Dataset, series: pl.DataFrame, bottom: Panel) -> dict[str, Indices]:
    store = dataset.store_keys
    product = [key for key in dataset.keys if key not in store]
    wanted = {STORE_GROUP: [*store, *product][:-1], ITEM: product, "category": product[:-1], _TOTAL: []}
    found, seen = {}, [set(dataset.keys)]
    for name, keys in wanted.items():
        if set(keys) not in seen:
            seen.append(set(keys))
            found[name] = group_codes(series, keys)
    # Models from before there was a structural one were trained without the rest.
    for name, one in bottom.static.items() if bottom.structure else ():
        if one.categorical and name != CLUSTER and one.values.max() > FEW_LABELS:
            codes = np.unique(one.values, return_inverse=True)[1]
            if not any(_alike(codes, other) for other in (np.arange(len(codes)), *found.values())):
                found[BY_LABEL + name] = codes
    return found


def _alike(codes: Indices, other: Indices) -> bool:
    """Whether both divide the series in the same way."""
    return codes.max() == other.max() == len(np.unique(codes * len(codes) + other)) - 1


def group_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, level: Floats
) -> dict[str, Floats]:
    columns, spans = {}, panel.spans
    for name, group in panel.groups.items():
        if name.startswith(BY_LABEL) and panel.static.get(name.removeprefix(BY_LABEL)):
            continue  # the design has the labels themselves
        index = group.index[rows]
        # Rows of one group share their values, so each is worked out once.
        shape = len(group.demand) + 1, panel.length + 1, panel.horizon
        distinct, back = np.unique(
            np.ravel_multi_index((index + 1, origins, steps), shape), return_inverse=True
        )
        own, origin, step = np.unravel_index(distinct, shape)
        used, own = np.unique(np.maximum(own - 1, 0), return_inverse=True)
        profiles = Profiles(group.demand[used], panel.frequency, own, origin, step)
        lift, change = profiles.yearly_change()
        found = {f"mean_{n}": ratio(profiles.means.before(origin, n), profiles.recent) for n in (1, 4, 12)}
        found["mean_year"] = ratio(profiles.means.before(origin, spans.year), profiles.recent)
        found |= {"forecast": ratio(profiles.forecast(change), profiles.recent), "yearly_lift": lift}
        found["per_member"] = ratio(profiles.recent, at(group.members, used[own], origin - 1))
        for label, values in found.items():
            columns[f"{name}:{label}"] = np.where(index >= 0, values[back], np.nan)
        columns[f"{name}:per_member"] /= level
    return columns | {f"siblings:{name}": one for name, one in siblings(panel, rows, origins + steps).items()}


def group_summaries(panel: Panel, rows: Indices, origins: Indices, level: Floats) -> dict[str, Floats]:
    """For each group: the logarithms of its size beside the series', and of its latest growth."""
    found = {}
    for name, group in panel.groups.items():
        used, own = np.unique(np.maximum(group.index[rows], 0), return_inverse=True)
        means = Means(group.demand[used], own)
        recent, members = means.before(origins, panel.spans.recent), Means(group.members[used], own)
        figures = {
            "per_member": ratio(recent, members.before(origins, 1) * level, 1),
            "growth": ratio(means.before(origins, max(panel.spans.recent // 4, 1)), recent, 1),
        }
        for label, values in figures.items():
            known = np.isfinite(values) & (group.index[rows] >= 0)
            found[f"{name}:{label}"] = np.log(np.where(known, values, 1).clip(0.05, 20))
    return found


def siblings(panel: Panel, rows: Indices, periods: Indices) -> dict[str, Floats]:
    """The mean of each known driver over the other items of the store and category: for a promotion
    flag, the share of them on promotion."""
    if (group := panel.groups.get(STORE_GROUP)) is None:
        return {}
    index, found = group.index[rows], {}
    for name, (total, count) in group.drivers.items():
        own = panel.known[name].values[rows, periods]
        counted = _counted(own, panel.start[rows], periods, panel.horizon)
        others = ratio(total[index, periods] - np.where(counted, own, 0), count[index, periods] - counted)
        found[name] = np.where(index >= 0, others, np.nan)
    return found


def _counted(values: Floats, start: Indices, periods: Indices, horizon: int) -> Flags:
    """An item counts once every origin has seen it, or a later launch would show through."""
    return np.isfinite(values) & (start + horizon <= periods)
