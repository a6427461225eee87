"""Detect columns in a planner's table that are not read, although the planner probably relies on them."""

import re
from difflib import get_close_matches

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import group_codes, grouping_matrix, matching


def misnamed(values: pl.Series, lacking: list[str], series: pl.DataFrame, dataset: Dataset) -> bool:
    """Whether an unread column is one of the `lacking` ones, by its name or by the keys that it holds."""

    def words(name: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", name.casefold().replace("date", " ")))

    distinct, keys = values.drop_nulls().unique(), (key for key in lacking if key in dataset.keys)
    return (
        bool(get_close_matches(values.name, lacking, cutoff=0.75))
        or any(words(name) <= words(values.name) for name in lacking)
        or any(distinct.is_in(series[key].implode()).sum() > len(distinct) / 2 for key in keys)
    )


def narrowing(values: pl.Series, rows: pl.DataFrame, series: pl.DataFrame, dataset: Dataset) -> pl.Series:
    """Flag the rows that try to select series by an attribute or a cluster, although only keys select."""
    name, given = values.name.strip().casefold(), values.is_not_null()
    if name == "cluster":
        return given & rows.select(pl.any_horizontal(pl.col(dataset.finest_keys).is_null())).to_series()
    found = np.zeros(rows.height, bool)
    if attribute := next((one for one in series.columns if one.casefold() == name), None):
        kinds = grouping_matrix(group_codes(series, [attribute])).T
        found[given.to_numpy()] = (matching(rows.filter(given), series, dataset.keys) @ kinds).getnnz(1) > 1
    return pl.Series(found)
