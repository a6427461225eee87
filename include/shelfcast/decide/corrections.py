"""Apply what planners say of past sales: that a one-off was real demand, or that a period was not."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Indices
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import matching
from shelfcast.core.periods import Instants
from shelfcast.decide.page_overrides import Saved, with_present_keys


def fits(correction: Saved, dataset: Dataset) -> bool:
    return correction["frequency"] == dataset.frequency and set(correction["node"]) <= set(dataset.keys)


def correction_rows(corrections: Sequence[Saved], dataset: Dataset, series: pl.DataFrame) -> pl.DataFrame:
    """Their keys as the `series` have them now, `_first` and `_last` period, and whether it was `_real`."""
    rows = (
        one["node"] | {"_first": one["start"], "_last": one["end"], "_real": one["real"]}
        for one in corrections
    )
    schema = dict.fromkeys([*dataset.keys, "_first", "_last"], pl.String) | {"_real": pl.Boolean}
    exact = [one["exact"] for one in corrections]
    return with_present_keys(pl.DataFrame(list(rows), schema), dataset, series, exact)


def false_demand(series: pl.DataFrame, rows: pl.DataFrame, keys: list[str], history: Instants) -> Flags:
    """Series x periods: the sales that were no real demand."""
    rows, found = rows.filter(~pl.col("_real")), np.zeros((series.height, len(history)), bool)
    for members, row in zip(matching(rows, series, keys), rows.iter_rows(named=True), strict=True):
        found[np.ix_(members.indices, _periods(row, history))] = True
    return found


def real_demand(nodes: pl.DataFrame, rows: pl.DataFrame, history: Instants) -> tuple[Indices, Indices]:
    """The nodes and periods that are not to be taken for one-offs: the named ones, and their sums."""
    found = [np.zeros((2, 0), np.int64)]
    for row in rows.filter("_real").iter_rows(named=True):
        named = (key for key in nodes.columns if key != "level" and row.get(key) is not None)
        alike = pl.all_horizontal(True, *(pl.col(key).fill_null(row[key]) == row[key] for key in named))
        own = nodes.with_row_index("_row").filter(alike)["_row"].to_numpy()
        found.append(np.stack(np.meshgrid(own, _periods(row, history))).reshape(2, -1))
    node, period = np.hstack(found)
    return node, period


def _periods(row: Saved, history: Instants) -> Indices:
    return np.flatnonzero(
        (history >= np.datetime64(row["_first"])) & (history <= np.datetime64(row["_last"]))
    )
