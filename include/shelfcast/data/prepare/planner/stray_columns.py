"""Detect columns in a planner's table that are not read, although the planner probably relies on them."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import group_codes, grouping_matrix, matching
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.read.usual_names import spoken
from shelfcast.data.read.values.spelling import plain

_STORE, _PRODUCT = r"store|shop|outlet|branch|site", r"item|sku|product|article|material|ean|upc|gtin|barcode"


def names_products(column: str) -> bool:
    return _is_called(column, _PRODUCT)


def named_like_key(column: str, lacking: Sequence[str], dataset: Dataset) -> bool:
    """Whether a column is called like one of the `lacking` keys, whichever codes it has for them."""
    usual = (
        _STORE if key in dataset.store_keys else _PRODUCT for key in lacking if key in dataset.finest_keys
    )
    return any(_is_called(column, words) for words in (*usual, *(re.escape(spoken(key)) for key in lacking)))


def _is_called(column: str, words: str) -> bool:
    return bool(re.fullmatch(rf"({words}) ?(id|code|key|no|nr|nbr|num|number|name)?", spoken(column)))


def mostly_among(values: pl.Series, labels: pl.Series) -> bool:
    """Whether most of the distinct text `values` are among the `labels`, however they are spelt."""
    distinct = values.drop_nulls().unique()
    return plain(distinct).is_in(plain(labels_of(labels)).implode()).sum() > len(distinct) / 2


def misnamed(values: pl.Series, lacking: list[str], series: pl.DataFrame, dataset: Dataset) -> bool:
    """Whether an unread column is one of the `lacking` ones, by its name or by the keys that it holds."""

    def words(name: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", name.casefold().replace("date", " ")))

    keys = [key for key in lacking if key in dataset.keys and series[key].n_unique() > 1]
    return (
        bool(get_close_matches(values.name, lacking, cutoff=0.75))
        or any(words(name) <= words(values.name) for name in lacking)
        or named_like_key(values.name, keys, dataset)
        or any(mostly_among(values, series[key]) for key in keys)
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
