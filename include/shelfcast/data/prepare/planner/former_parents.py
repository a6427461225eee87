"""Let a planner's row find an item that has since moved to another category."""

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import matching
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.read.findings import Findings


def without_former_parents(
    rows: pl.DataFrame, series: pl.DataFrame, dataset: Dataset, findings: Findings | None = None
) -> pl.DataFrame:
    """Blank a category that the row's item is no longer in, so that the row still finds the item.

    A name that stands under several parents keeps the row's, since it does not say which one is meant.
    """
    if rows.is_empty() or dataset.rules.parents == "separate":
        return rows
    for *parents, key in (one for one in dataset.hierarchy.values() if len(one) > 1 and one[-1] in rows):
        places = series.select(*parents, key).unique()
        lost = pl.Series(matching(rows, places, places.columns).getnnz(1) == 0)
        moved = lost & rows[key].is_in(places.unique(key, keep="none")[key].implode()).fill_null(False)
        if findings and len(names := labels_of(rows[key].filter(moved))):
            findings.add("former_parent", "the planners' files", key, len(names), map(repr, names.head(3)))
        rows = rows.with_columns(pl.when(~moved).then(parent).alias(parent) for parent in parents)
    return rows
