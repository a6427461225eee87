"""Who supplies whom: the stores' lines with their terms, and the lines of the warehouses that feed them."""

from dataclasses import dataclass

import polars as pl

from shelfcast.core.arrays import Flags
from shelfcast.core.config import Dataset
from shelfcast.core.config.orders import DIRECT, SHELF_LIFE, SUPPLIER, WAREHOUSE
from shelfcast.core.hierarchy import group_codes, key_columns, positions
from shelfcast.decide.orders.terms import PLACE, POOL, line_terms

_INHERITED = "cost", "margin", "min_value", "pack_size", *SHELF_LIFE


@dataclass(frozen=True)
class Lines:
    keys: pl.DataFrame  # a warehouse's lines have WAREHOUSE and the products' keys
    terms: pl.DataFrame  # with POOL, PLACE, and `limited`: whether anything ties the line to others


def network(
    described: pl.DataFrame,
    live: Flags,
    rows: pl.DataFrame | None,
    warehouse_rows: pl.DataFrame | None,
    dataset: Dataset,
) -> tuple[Lines, Lines | None]:
    """`described` has the series' keys and attributes, and the `rows` state terms."""
    settings = dataset.orders
    assert settings
    terms, source, inside = line_terms(described, rows, settings, dataset.frequency), pl.col(WAREHOUSE), None
    terms = terms.with_columns(
        pl.Series(PLACE, group_codes(described, dataset.store_keys)), pl.lit(None, pl.Int64).alias(POOL)
    )
    if not settings.warehouse:
        terms = terms.with_columns(pl.lit(None, pl.String).alias(WAREHOUSE))
    else:
        feeds = pl.Series(live) & source.str.to_lowercase().ne_missing(DIRECT)
        terms = terms.with_columns(
            pl.when(feeds).then(source.fill_null(settings.warehouse.name)).alias(WAREHOUSE)
        )
        stores = described.with_columns(
            *terms.select(WAREHOUSE, SUPPLIER, pl.col(_INHERITED).name.prefix("_"))
        )
        if terms[WAREHOUSE].count():
            inside = _warehouse_lines(stores.drop_nulls(WAREHOUSE), warehouse_rows, dataset)
            pool = pl.Series(POOL, positions(stores, inside.keys, inside.keys.columns))
            terms = terms.with_columns(pool.replace(-1, None))
    limited = pl.any_horizontal(pl.col(POOL, "min_value").is_not_null()) | (settings.budget is not None)
    return Lines(key_columns(described, dataset.keys), terms.with_columns(limited=limited)), inside


def _warehouse_lines(stores: pl.DataFrame, rows: pl.DataFrame | None, dataset: Dataset) -> Lines:
    """An item keeps its supplier and its `_INHERITED` terms from the stores, unless others are stated."""
    settings = dataset.orders and dataset.orders.warehouse
    assert settings
    keys = list(dict.fromkeys([WAREHOUSE, *(key for key in dataset.keys if key not in dataset.store_keys)]))
    attributes = pl.exclude(*keys, SUPPLIER, "^_.*$")
    items = stores.group_by(keys).agg(
        pl.when(attributes.n_unique() == 1).then(attributes.first()),
        *[pl.col(SUPPLIER).drop_nulls().first()] * (SUPPLIER not in keys),
        pl.col("^_.*$").drop_nulls().first(),
    ).sort(keys)  # fmt: skip
    inherited = items.select(pl.col(f"_{name}").alias(name) for name in _INHERITED)
    terms = line_terms(items, rows, settings, dataset.frequency, inherited).with_columns(
        pl.Series(PLACE, -1 - group_codes(items, [WAREHOUSE])),
        pl.lit(None, pl.Int64).alias(POOL),
        pl.lit(None, pl.String).alias(WAREHOUSE),
        limited=True,
    )
    return Lines(items.select(keys), terms)
