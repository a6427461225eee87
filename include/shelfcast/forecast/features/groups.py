"""Features from groups of related series, such as the category in the same store or the item in all
stores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, ratio, row_blocks
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy, group_codes, grouping_matrix
from shelfcast.core.panel import CLUSTER, Feature, Group, Panel, Structure, unconstrained
from shelfcast.forecast.features.profiles import Profiles
from shelfcast.forecast.features.running import Means, at

STORE_GROUP, ITEM = "store_group", "item"
# A key or attribute with too many labels to encode is represented by the sales of the series that share each
# label. Such groups have this prefix.
BY_LABEL = "label:"
FEW_LABELS = 12  # the most that a network over sequences learns one by one


def build_groups(
    dataset: Dataset, panel: Panel, hierarchy: Hierarchy, labels: Sequence[str]
) -> dict[str, Group]:
    """Sum the series into groups, by the hierarchy's keys and by the static features named in `labels`.

    In a partitioned run, a group holds only the members in the partition.
    """
    bottom, series = panel.take(hierarchy.bottom), hierarchy.nodes[hierarchy.bottom]
    if series.is_empty():
        return _without_members(dataset, panel, labels)
    groupings = {name: group_codes(series, keys) for name, keys in _keys(dataset).items()}
    groupings |= {BY_LABEL + name: _label_codes(bottom.static[name]) for name in labels}
    demand = np.vstack([unconstrained(bottom.take(rows)) for rows in row_blocks(bottom.demand)])
    demand[:, ~panel.open_periods()] = np.nan
    started = np.arange(bottom.length) >= bottom.start[:, None]
    groups, periods = {}, np.arange(len(bottom.dates))
    for name, codes in groupings.items():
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
    """The groups made from the hierarchy's keys."""
    return {name: one for name, one in groups.items() if not name.startswith(BY_LABEL)}


def _summed(structure: Structure, codes: Indices) -> Structure:
    summing = grouping_matrix(codes).astype(np.float32)

    def sums(means: Floats) -> Floats:
        return np.stack([summing @ np.nan_to_num(means[:, n]) for n in range(len(structure.origins))], 1)

    means, base_rates = sums(structure.means), summing @ np.nan_to_num(structure.base_rates)
    if structure.price_factors is None:
        return Structure(structure.origins, means, base_rates, {})
    priced = ratio(sums(structure.priced().means), means, 1).astype(np.float32)
    return Structure(structure.origins, means, base_rates, {}, priced)


def _without_members(dataset: Dataset, panel: Panel, labels: Sequence[str]) -> dict[str, Group]:
    """Empty placeholder groups, so that shared nodes get the same feature columns as other nodes.

    Their series lie in other partitions.
    """
    history, dates = np.zeros((1, panel.length), np.float32), np.zeros((1, len(panel.dates)), np.float32)
    numbers = {name: (dates, dates) for name, one in panel.known.items() if not one.categorical}
    groups = {
        name: Group(
            np.full(len(panel.start), -1), history, history, numbers if name in (STORE_GROUP, ITEM) else {}
        )
        for name in (*_keys(dataset), *(BY_LABEL + name for name in labels))
    }
    structure = panel.structure and panel.structure.cut(slice(1), panel.length)
    return groups | {name: replace(one, structure=structure) for name, one in related_groups(groups).items()}


def _keys(dataset: Dataset) -> dict[str, list[str]]:
    """The keys that define each group. Where two groups would have the same keys, only the first is made."""
    store = dataset.store_keys
    product = [key for key in dataset.keys if key not in store]
    wanted = {STORE_GROUP: [*store, *product][:-1], ITEM: product, "category": product[:-1]}
    found, seen = {}, [set(dataset.keys)]
    for name, keys in wanted.items():
        if set(keys) not in seen:
            seen.append(set(keys))
            found[name] = keys
    return found


def labels_to_group_by(dataset: Dataset, series: pl.DataFrame, bottom: Panel) -> list[str]:
    """The static features with many labels that divide the series in a way that no other group does."""
    known = [np.arange(series.height), *(group_codes(series, keys) for keys in _keys(dataset).values())]
    found = []
    for name, one in bottom.static.items():
        if one.categorical and name != CLUSTER and one.values.max() > FEW_LABELS:
            codes = _label_codes(one)
            if not any(_alike(codes, other) for other in known):
                known.append(codes)
                found.append(name)
    return found


def _label_codes(feature: Feature) -> Indices:
    return np.unique(feature.values, return_inverse=True)[1]


def _alike(codes: Indices, other: Indices) -> bool:
    """Whether both divide the series in the same way."""
    return codes.max() == other.max() == len(np.unique(codes * len(codes) + other)) - 1


def group_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, base_rate: Floats
) -> dict[str, Floats]:
    columns, spans = {}, panel.spans
    for name, group in panel.groups.items():
        if name.startswith(BY_LABEL) and panel.static.get(name.removeprefix(BY_LABEL)):
            continue  # the labels are a feature already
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
        columns[f"{name}:per_member"] /= base_rate
    return columns | {f"siblings:{name}": one for name, one in siblings(panel, rows, origins + steps).items()}


def group_summaries(panel: Panel, rows: Indices, origins: Indices, base_rate: Floats) -> dict[str, Floats]:
    """For each group, the logarithms of its sales per member over the series' base rate, and of its recent
    growth."""
    found = {}
    for name, group in panel.groups.items():
        used, own = np.unique(np.maximum(group.index[rows], 0), return_inverse=True)
        means = Means(group.demand[used], own)
        recent, members = means.before(origins, panel.spans.recent), Means(group.members[used], own)
        figures = {
            "per_member": ratio(recent, members.before(origins, 1) * base_rate, 1),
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
    """Whether an item's driver value counts in its group.

    It does from one horizon after the item's launch, so that no forecast can see a launch that follows its
    origin.
    """
    return np.isfinite(values) & (start + horizon <= periods)
