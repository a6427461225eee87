"""Detect columns in a planner's table that are not read, although the planner probably relies on them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import group_codes, grouping_matrix, matching
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.spelling import plain

# What other systems and planners call our columns, where that leaves no doubt.
_OTHER_NAMES = {
    "on_hand": r"(current )?(stock|inventory)( on hand| level)?|soh",
    "on_order": r"in ?transit|on the way|open (orders?|pos?)",
    "reserved": r"allocated|committed",
    "expires": r"(expiry|expiration|best before|use by)( date)?",
    "min_order": r"moq|min(imum)? order",
    "end": r"(valid |date )?(to|until|till|through|delist(ed|ing)?)( date)?",
    "start": r"(valid |date )?(from|launch)( date)?",
    "like": r"predecessor",
}
_FILLER = r"\b(qty|quantity|units)\b"
_STORE, _PRODUCT = r"store|shop|outlet|branch|site", r"item|sku|product|article|material|ean|upc|gtin|barcode"


def spoken(name: str) -> str:
    """A column's name as plain words."""
    return " ".join(re.sub(_FILLER, " ", re.sub(r"[\W_]+", " ", name.casefold())).split())


def with_usual_names(sheet: Sheet, wanted: Collection[str], findings: Findings) -> Sheet:
    """Read a `wanted` column that the sheet lacks from the only one that has one of its other names."""
    theirs = {}
    for name in (name for name in _OTHER_NAMES if name in wanted and name not in sheet.schema):
        found = [
            one for one in sheet.schema if one not in wanted and re.fullmatch(_OTHER_NAMES[name], spoken(one))
        ]
        if len(found) == 1:
            theirs[name] = found[0]
            findings.add("assumed_column", sheet.name, found[0], 1, [f"as `{name}`"])
    ours = {other: name for name, other in theirs.items()}

    def scan(columns: list[str], coded: Collection[str]) -> Iterator[pl.DataFrame]:
        batches = sheet.scan([theirs.get(one, one) for one in columns], coded)
        return (batch.rename(ours, strict=False) for batch in batches)

    schema = {ours.get(name, name): kind for name, kind in sheet.schema.items()}
    return replace(sheet, schema=schema, scan=scan) if ours else sheet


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
