"""Hold text keys as integer codes, which take a fraction of the memory and group many times faster.

A *coded* column is an Enum whose labels are sorted, so its codes have the order of its text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.core.arrays import Indices

Rows = dict[str, NDArray[Any]]  # columns of numbers, all of one length


def coded(values: pl.Series) -> pl.Series:
    return values.cast(pl.Enum(labels_of(values)))


def labels_of(values: pl.Series) -> pl.Series:
    """The distinct values as text, sorted."""
    return values.unique().drop_nulls().cast(pl.String).sort()


def decoded(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.selectors.enum().cast(pl.String)) if rows.width else rows


def codes_of(values: pl.Series) -> Indices:
    """The codes of a coded or categorical column. They count from 1, and null is 0."""
    return values.to_physical().cast(pl.Int32).fill_null(-1).to_numpy() + 1


def group_numbers(rows: pl.DataFrame, keys: Sequence[str]) -> Indices:
    """For each row, the number of its group by the coded `keys`, counted in key order."""
    return combined((codes_of(rows[key]) for key in keys), rows.height)


def group_count(rows: pl.DataFrame, keys: Sequence[str]) -> int:
    numbers = _packed((codes_of(rows[key]) for key in keys), rows.height)
    numbers.sort()
    return int(np.count_nonzero(numbers[1:] != numbers[:-1])) + 1


def combined(columns: Iterable[Indices], count: int) -> Indices:
    """Numbers the distinct combinations of `columns`, which have `count` codes each, in their order."""
    return _ranks(_packed(columns, count))


def _packed(columns: Iterable[Indices], count: int) -> Indices:
    """The codes of a row as the digits of one number (a mixed radix)."""
    numbers, size = np.zeros(count, np.int64), 1
    for codes in columns:
        radix = int(codes.max(initial=0)) + 1
        if size * radix >= 2**63:
            numbers, size = _ranks(numbers).astype(np.int64), count
        numbers *= radix
        numbers += codes
        size *= radix
    return numbers


def _ranks(numbers: Indices) -> Indices:
    """Dense ranks from 0. A lookup table avoids sorting where the numbers are small enough."""
    if (size := int(numbers.max(initial=0)) + 1) <= 4 * len(numbers) + 1000:
        used = np.zeros(size, bool)
        used[numbers] = True
        return (np.cumsum(used, dtype=np.int32) - 1)[numbers]
    order = slice(None) if (numbers[1:] >= numbers[:-1]).all() else np.argsort(numbers)
    ordered, ranks = numbers[order], np.empty(len(numbers), np.int32)
    ranks[order] = np.cumsum(np.append(False, ordered[1:] != ordered[:-1]), dtype=np.int32)
    return ranks


def first_rows(groups: Indices) -> Indices:
    """Each group's first row."""
    first = np.full(groups.max(initial=-1) + 1, len(groups), np.int32)
    np.minimum.at(first, groups, np.arange(len(groups), dtype=np.int32))
    return first


def highest_rows(groups: Indices, values: Indices) -> Indices:
    """Each group's first row with its highest value."""
    best = np.zeros(groups.max(initial=-1) + 1, np.int64)
    np.maximum.at(best, groups, values.astype(np.int64) << 32 | np.arange(len(groups))[::-1])
    return len(groups) - 1 - (best & 0xFFFFFFFF)


def distinct_rows(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The first row with each value of the coded `keys`, in the order of `rows`."""
    return rows[np.sort(first_rows(group_numbers(rows, keys)))]


def grown(values: NDArray[Any], size: int, fill: int) -> NDArray[Any]:
    """Pad `values` to at least `size`. They grow by half or more, so that they are seldom copied."""
    if size <= len(values):
        return values
    return np.pad(values, (0, max(size - len(values), len(values) // 2)), constant_values=fill)


@dataclass(frozen=True)
class Reach:
    """A mapping from each number to one or more targets, held like the rows of a CSR matrix."""

    starts: Indices
    targets: Indices

    @classmethod
    def of(cls, sources: Indices, targets: Indices) -> Self:
        """Build it from pairs, which may repeat. Every number up to the highest source must occur."""
        pairs = first_rows(combined([sources, targets], len(sources)))
        return cls(np.append(0, np.cumsum(np.bincount(sources[pairs]))), targets[pairs])

    def spread(self, sources: Indices) -> tuple[Indices | slice, Indices]:
        """An entry for each target of each of `sources`: the source's position, and the target."""
        if len(self.targets) == len(self.starts) - 1:
            return slice(None), self.targets[sources]
        counts = self.starts[sources + 1] - self.starts[sources]
        rows = np.repeat(np.arange(len(sources)), counts)
        within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        return rows, self.targets[self.starts[sources][rows] + within]
