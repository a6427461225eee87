"""What ingestion keeps for the decisions that follow the forecast."""

from collections.abc import Sequence

import polars as pl

from shelfcast.ingest.planner_tables import PlannerTables
from shelfcast.ingest.series import Lookup
from shelfcast.ingest.survey import WHERE


def decision_tables(
    reader: PlannerTables, planned: Sequence[pl.DataFrame], lookups: Sequence[Lookup]
) -> dict[str, pl.DataFrame]:
    """`planned` are the plan's rows for series without sales."""
    dataset, texts = reader.dataset, [*reader.series.columns, WHERE]
    texts += [f"like_{key}" for key in dataset.finest_keys]
    schema = dict.fromkeys(texts, pl.String) | {"start": pl.Int64, "end": pl.Int64, "_price": pl.Float64}
    parts = [pl.DataFrame(schema=schema)]
    if dataset.assortment:
        parts.append(reader.assortment(dataset.assortment))
    if planned:
        rest = pl.exclude("start", "_price")
        first = pl.concat(planned, how="diagonal").sort("start", maintain_order=True)
        by_series = first.group_by(dataset.finest_keys, maintain_order=True)
        parts.append(
            by_series.agg(rest.first(), pl.min("start"), pl.mean("_price")).with_columns(_planned=True)
        )
    entries = pl.concat([*parts, pl.DataFrame(schema={"_planned": pl.Boolean})], how="diagonal")
    for lookup in lookups:
        if set(lookup.on) <= set(entries.columns):
            entries = filled_from(entries, lookup.whole, lookup.on, reader.series.columns)
    tables = {"assortment": entries}
    if dataset.overrides:
        tables["overrides"] = reader.overrides(dataset.overrides, entries)
    if dataset.orders and dataset.orders.stock:
        tables["stock"] = reader.stock(dataset.orders.stock, dataset.orders.review_period)
    return tables


def filled_from(
    rows: pl.DataFrame, source: pl.DataFrame, on: list[str], columns: Sequence[str]
) -> pl.DataFrame:
    """`rows`, with the gaps in `columns` filled where all rows of `source` with their `on` agree."""
    columns = [column for column in columns if column in source.columns and column not in on]
    agreed = (
        source.join(rows, on, "semi")
        .group_by(on)
        .agg(pl.when(pl.col(c).n_unique() == 1).then(pl.col(c).first()).alias(c) for c in columns)
    )
    found = rows.select(on).join(agreed, on, "left", maintain_order="left")
    return rows.with_columns(rows[column].fill_null(found[column]) for column in columns)
