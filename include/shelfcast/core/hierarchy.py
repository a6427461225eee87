"""The crossed hierarchy: its nodes, and the sparse matrix that sums bottom series into them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Indices
from shelfcast.core.panel import Feature


def key_columns(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Like `select`, but keeps the row count when there are no keys, as in a single-series dataset."""
    return rows.select(keys) if keys else pl.DataFrame(height=rows.height)


def group_codes(series: pl.DataFrame, keys: Sequence[str]) -> Indices:
    """For each series, the number of its group by `keys`, counted in key order."""
    if not keys:
        return np.zeros(series.height, np.int64)
    return series.select(pl.struct(keys).rank("dense")).to_series().to_numpy().astype(np.int64) - 1


def groupings(series: pl.DataFrame, levels: Iterable[Sequence[str]]) -> list[Indices]:
    """The `group_codes` of each level, with the fewest groups first."""
    return sorted((group_codes(series, keys) for keys in levels), key=np.max)


def grouping_matrix(codes: Indices) -> sparse.csr_matrix:
    """Groups x series, with a 1 for each member."""
    return sparse.csr_matrix((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def matching(rows: pl.DataFrame, series: pl.DataFrame, keys: Sequence[str]) -> sparse.csr_matrix:
    """Rows x series, with a 1 where the series has every key that the row fills in."""
    if not keys:
        return sparse.csr_matrix(np.ones((rows.height, series.height)))
    numbered, candidates = (
        rows.select(keys).with_row_index("_row"),
        series.select(keys).with_row_index("_series"),
    )
    pairs = [pl.DataFrame(schema=dict.fromkeys(("_row", "_series"), pl.UInt32))]
    for filled, alike in numbered.group_by(pl.col(key).is_not_null().alias(f"_{key}") for key in keys):
        on = [key for key, given in zip(keys, filled, strict=True) if given]
        pairs.append(
            (alike.join(candidates, on) if on else alike.join(candidates, how="cross")).select(
                "_row", "_series"
            )
        )
    row, column = pl.concat(pairs).to_numpy().T
    return sparse.csr_matrix((np.ones(len(row)), (row, column)), (rows.height, series.height))


def positions(rows: pl.DataFrame, among: pl.DataFrame, keys: Sequence[str]) -> Indices:
    """The index of each of `rows` in `among`, whose rows are distinct, or -1. Null equals null."""
    if not keys:
        return np.full(rows.height, 0 if among.height else -1)
    numbered = among.select(keys).with_row_index("_at")
    found = rows.select(keys).join(numbered, keys, "left", nulls_equal=True, maintain_order="left")
    return found["_at"].cast(pl.Int64).fill_null(-1).to_numpy()


def level_nodes(
    rows: pl.DataFrame,
    levels: Mapping[str, Sequence[str]],
    all_keys: Sequence[str],
    codes: Sequence[Indices] | None = None,
) -> pl.DataFrame:
    """The nodes that `rows` belong to, level by level. `codes` are their `group_codes`, if known."""
    nodes = []
    for number, (name, keys) in enumerate(levels.items()):
        members = rows[np.unique(codes[number] if codes else group_codes(rows, keys), return_index=True)[1]]
        summed_over = [pl.lit(None, pl.String).alias(key) for key in all_keys if key not in keys]
        nodes.append(members.with_columns(*summed_over, level=pl.lit(name)).select("level", *all_keys))
    return pl.concat(nodes)


def common_value(feature: Feature, summing: sparse.csr_matrix) -> Feature:
    """For each row of `summing`, the value of a static feature that all its members share.

    Where they differ it is NaN, or 0 for a categorical feature.
    """
    members, starts = feature.values[summing.indices], summing.indptr[:-1]
    lowest, highest = np.minimum.reduceat(members, starts), np.maximum.reduceat(members, starts)
    mixed = np.float32(0 if feature.categorical else np.nan)
    return Feature(np.where(lowest == highest, lowest, mixed), feature.categorical)


@dataclass(frozen=True)
class Hierarchy:
    """Nodes are ordered by level, with the bottom series last.

    The partition of shared nodes has aggregates only.
    """

    nodes: pl.DataFrame  # `level`, then one column per key, null where the node sums over it
    summing: sparse.csr_matrix  # nodes x bottom series

    @classmethod
    def build(cls, series: pl.DataFrame, levels: Mapping[str, Sequence[str]]) -> Self:
        """`series` has a row per bottom series, sorted by key. The last of `levels` is the bottom."""
        all_keys, codes = list(levels.values())[-1], [group_codes(series, keys) for keys in levels.values()]
        summing = sparse.vstack([grouping_matrix(one) for one in codes], format="csr")
        return cls(level_nodes(series, levels, all_keys, codes), summing)

    @classmethod
    def from_ancestors(cls, nodes: pl.DataFrame, ancestors: Sequence[Indices]) -> Self:
        """Rebuild a hierarchy from each level's `ancestors`, which is much faster than grouping the keys."""
        count = len(ancestors[0]) if ancestors else 0
        members = np.column_stack(ancestors).ravel() if ancestors else np.zeros(0, np.int32)
        starts = np.arange(count + 1) * len(ancestors)
        by_series = sparse.csc_matrix((np.ones(len(members)), members, starts), (nodes.height, count))
        return cls(nodes, by_series.tocsr())

    @property
    def bottom(self) -> slice:
        return slice(self.summing.shape[0] - self.summing.shape[1], None)

    @property
    def aggregates(self) -> slice:
        return slice(0, self.bottom.start)

    @cached_property
    def level(self) -> Indices:
        """Each node's level, as an index into `level_names`."""
        return self.nodes["level"].rle_id().to_numpy().astype(np.int64)

    @cached_property
    def level_names(self) -> list[str]:
        return self.nodes["level"].unique(maintain_order=True).to_list()

    def ancestors(self, level: str) -> Indices:
        """For each bottom series, its node in `level`."""
        number, count = self.level_names.index(level), self.summing.shape[1]
        first, end = np.searchsorted(self.level, [number, number + 1])
        nodes, starts = np.empty(count, np.int64), self.summing.indptr[first : end + 1]
        nodes[self.summing.indices[starts[0] : starts[-1]]] = np.arange(first, end).repeat(np.diff(starts))
        return nodes

    def inherit(self, feature: Feature) -> Feature:
        """Extend a static feature of the bottom series to all nodes."""
        return common_value(feature, self.summing)
