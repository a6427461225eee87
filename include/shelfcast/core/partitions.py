"""Split a run's series into partitions that each fit into memory.

The series are split along one key, such as the item. A level that has this key is *local*: each of its nodes
lies in one partition, with all of its series. The other levels, such as the total and the stores, are
*shared*. Their nodes are added up from all partitions, and form a partition of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.config import Dataset

Levels = Mapping[str, Sequence[str]]
PARTITION = "_partition"
_FOR_DATA = 0.5  # the share of a task's memory; libraries and blocks of features take the rest
_BYTES_PER_VALUE = 12  # of a history: a 4-byte float, and the copies that a stage makes of it
_BYTES_PER_STEP = 600  # of a node's horizon: its forecasts by every model, from every origin


@dataclass(frozen=True)
class Split:
    """Which partition each series belongs to."""

    keys: list[str]  # the key that the series are split along, after its parents. Empty for one partition.
    homes: pl.DataFrame  # a row for each item (or store) of that dimension, with its PARTITION; sorted

    @property
    def count(self) -> int:
        return int(self.homes[PARTITION][-1]) + 1 if self.keys else 1

    def local(self, levels: Levels) -> dict[str, list[str]]:
        return {name: list(keys) for name, keys in levels.items() if set(self.keys) <= set(keys)}

    def shared(self, levels: Levels) -> dict[str, list[str]]:
        return {name: list(keys) for name, keys in levels.items() if not set(self.keys) <= set(keys)}

    def partition_of(self, rows: pl.DataFrame) -> Indices:
        """The partition of each row, by the split's `keys`.

        A key value without sales goes with its neighbours in key order, which keeps a new item with the rest
        of its category.
        """
        if not self.keys:
            return np.zeros(rows.height, np.int64)
        known = self.homes.select(*self.keys, PARTITION).unique(self.keys)
        units = pl.concat(
            [known, rows.select(self.keys).unique().join(known, self.keys, "anti")], how="diagonal"
        )
        number, parents = pl.col(PARTITION), [pl.lit(0), *map(pl.col, self.keys[:-1])][len(self.keys) > 1 :]
        near = pl.coalesce(number.forward_fill().backward_fill().over(parents), number.forward_fill(), 0)
        units = units.sort(self.keys).with_columns(near)
        return (
            rows.select(self.keys).join(units, self.keys, "left", maintain_order="left")[PARTITION].to_numpy()
        )

    def holding(self, series: pl.DataFrame) -> list[int]:
        """The partitions that may hold some of another run's `series`.

        Items are also looked up without their parents, since one may have changed category between the runs.
        """
        if not self.keys:
            return [0]
        finest = self.homes.columns[-2]
        moved = self.homes.join(series.select(finest).unique(), finest, "semi")[PARTITION]
        return np.union1d(self.partition_of(series.select(self.keys).unique()), moved).tolist()


def capacity(dataset: Dataset, periods: int) -> int:
    """How many nodes with so many `periods` of history a partition may hold."""
    matrices = 2 + bool(dataset.sales.revenue) + len(dataset.drivers.ahead) + len(dataset.drivers.past)
    node = (periods + dataset.horizon) * matrices * _BYTES_PER_VALUE + dataset.horizon * _BYTES_PER_STEP
    return max(int(dataset.compute.memory_gb * 1e9 * _FOR_DATA / node), 1)


def choose_split(dataset: Dataset, series: pl.DataFrame, sizes: Mapping[str, int], most: int) -> Split:
    """Choose the key to split along, and assign its values to partitions of at `most` so many nodes.

    `sizes` counts each level's nodes. Of the keys that keep every partition within the limit, the one that
    leaves the fewest shared nodes wins. If no key does, the one that exceeds the limit least wins.
    """
    whole, levels, options = Split([], pl.DataFrame()), dataset.chosen_levels, []
    if (total := sum(sizes.values())) <= most:
        return whole
    for dimension in dataset.hierarchy.values():
        members = series.group_by(dimension).len("_series").sort(dimension)
        for keys in (dimension[:depth] for depth in range(1, len(dimension) + 1)):
            local = sum(sizes[name] for name in Split(keys, members).local(levels))
            unit = members.select(pl.struct(keys).rle_id()).to_series().to_numpy()
            nodes = np.bincount(unit, members["_series"].to_numpy()) * local / series.height
            homes = members.select(*dimension, pl.Series(PARTITION, _packed(nodes, most)[unit]))
            if (split := Split(keys, homes)).count > 1:
                options.append((max(nodes.max(), total - local, most), total - local, split))
    return min(options, key=lambda option: option[:2])[2] if options else whole


def _packed(sizes: np.ndarray, most: float) -> Indices:
    """Pack the `sizes` in order into the fewest partitions, evenly. Returns each one's partition."""
    ends = np.cumsum(sizes)

    def starts(limit: float) -> list[int]:
        found = [0]
        while found[-1] < len(sizes):
            before = ends[found[-1] - 1] if found[-1] else 0
            found.append(max(int(np.searchsorted(ends, before + limit, "right")), found[-1] + 1))
        return found

    count, low, high = len(starts(most)), 0.0, most
    for _ in range(12):  # bisect for the lowest limit that needs no more partitions
        middle = (low + high) / 2
        low, high = (low, middle) if len(starts(middle)) <= count else (middle, high)
    return np.searchsorted(starts(high), np.arange(len(sizes)), "right") - 1
