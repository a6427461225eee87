"""Where several rows of a plan hold for one series at one time, choose the most specific.

A row is more specific than another if its series are among the other's. Between rows for the same series, it
is the one that names them more finely, and then the one whose dates lie within the other's.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.data.prepare.codes import combined
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet


class Choices:
    def __init__(
        self,
        members: sparse.csr_matrix,
        selection: Indices,
        depth: Indices,
        times: tuple[Floats, Floats],
        stated: Mapping[str, Floats],
        of_parts: bool,
    ) -> None:
        """`members` is selections x series. The next four give each row's selection, how finely it names
        that, when it begins and ends, and its value by driver.

        If the rows are `of_parts`, such as the products of one series, equally specific ones are averaged.
        """
        members.eliminate_zeros()
        self._members, self._selection, self._depth, self._times = members, selection, depth, times
        self._stated, self._of_parts = stated, of_parts
        self._common, self._size = (members @ members.T).tocsr(), members.getnnz(1)[selection]
        self._common.sort_indices()
        order = self._size, -depth, (times[1] - times[0]).round(9)
        self._rank = combined((np.unique(one, return_inverse=True)[1] for one in order), len(depth))
        self._unclear: dict[str, set[tuple[int, int]]] = {column: set() for column in stated}

    def values(self, column: str, among: Indices) -> Floats:
        """Each series' value from the rows `among`. NaN where they give none, or leave it unclear."""
        stated, count = self._stated[column], self._members.shape[1]
        among = among[np.isfinite(stated[among])].astype(np.int64)
        pairs = self._members[self._selection[among]].tocoo()
        row, series = among[pairs.row], pairs.col
        lowest = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(lowest, series, self._rank[row].astype(np.int64) * len(stated) + row)
        best = lowest[series] % max(len(stated), 1)
        counted = (self._rank[row] == self._rank[best]) & self._of_parts | (row == best)
        found = ratio(
            np.bincount(series[counted], stated[row[counted]], count),
            np.bincount(series[counted], minlength=count),
        )
        if (rival := ~counted & (stated[row] != stated[best])).any():
            best, row, series = best[rival], row[rival], series[rival]
            unclear = ~self._is_more_specific(best, row)
            found[series[unclear]] = np.nan
            two = np.unique(np.sort([best[unclear], row[unclear]], 0), axis=1)
            self._unclear[column].update(zip(*two.tolist(), strict=True))
        return found

    def _is_more_specific(self, one: Indices, other: Indices) -> np.ndarray:
        (since, until), size = self._times, self._size
        among = np.asarray(self._common[self._selection[one], self._selection[other]]).ravel() == size[one]
        within = (since[one] >= since[other]) & (until[one] <= until[other])
        within &= (since[one] > since[other]) | (until[one] < until[other])
        return among & ((size[one] < size[other]) | (self._depth[one] > self._depth[other]) | within)

    def report(self, sheet: Sheet, rows: pl.DataFrame, findings: Findings) -> None:
        """Add the pairs of `rows` between which `values` could not choose."""
        for column, pairs in self._unclear.items():
            examples = (" against ".join(sheet.examples(rows[[*two]], column)) for two in sorted(pairs)[:3])
            findings.add("unclear_overlap", sheet.name, column, len(pairs), examples)
