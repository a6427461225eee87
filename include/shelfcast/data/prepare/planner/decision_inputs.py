"""What ingestion keeps for the decisions that follow the forecast."""

from collections.abc import Sequence

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.prepare.planner.date_ranges import PARTS
from shelfcast.data.prepare.planner.former_parents import without_former_parents
from shelfcast.data.prepare.planner.reader import PlannerTables
from shelfcast.data.prepare.planner.supply import supply_tables
from shelfcast.data.prepare.sales.series import Lookup
from shelfcast.data.read.values.spelling import plain

DATES = "start", "end"
_FEW = 3  # new items, which even the smallest range may gain at once


def decision_tables(
    reader: PlannerTables, planned: Sequence[pl.DataFrame], lookups: Sequence[Lookup]
) -> dict[str, pl.DataFrame]:
    """Read the assortment, overrides and stock. `planned` are the plan's rows for series without sales."""
    dataset, texts = reader.dataset, [*reader.series.columns, WHERE]
    texts += [f"like_{key}" for key in dataset.finest_keys]
    schema = dict.fromkeys(texts, pl.String) | {"start": pl.Int64, "end": pl.Int64, "_price": pl.Float64}
    schema |= dict.fromkeys(PARTS, pl.Float64)
    entries = pl.DataFrame(schema=schema | {"_planned": pl.Boolean})
    if planned:
        rest = pl.exclude("start", "_price")
        first = pl.concat(planned, how="diagonal").sort("start", maintain_order=True)
        first = first.with_columns(
            reader.speller(key).learn(first[key]) for key in dataset.keys if key in first
        )
        by_series = first.group_by(dataset.finest_keys, maintain_order=True)
        in_plan = by_series.agg(rest.first(), pl.min("start"), pl.mean("_price")).with_columns(_planned=True)
        entries = pl.concat([entries, in_plan], how="diagonal")
    if dataset.assortment:
        entries = pl.concat([entries, reader.assortment(dataset.assortment, entries)], how="diagonal")
    entries = _without_doubtful_launches(entries, reader, lookups)
    for lookup in lookups if entries.height else ():
        if set(lookup.on) <= set(entries.columns) - set(DATES):
            whole = lookup.spelt_like(entries, dataset.rules.exact_keys).whole
            entries = filled_from(entries, whole, lookup.on, reader.series.columns)
    tables = {"assortment": entries}
    if dataset.overrides:
        tables["overrides"] = reader.overrides(dataset.overrides, entries)
    if dataset.orders:
        tables |= supply_tables(reader, entries)
    return {
        name: without_former_parents(rows, reader.series, dataset, reader.findings)
        for name, rows in tables.items()
    }


def _without_doubtful_launches(
    entries: pl.DataFrame, reader: PlannerTables, lookups: Sequence[Lookup]
) -> pl.DataFrame:
    """Leave out a store, or a whole range of items, that no file but the plan knows.

    Those are more likely ours under other codes, and their forecast would then count twice.
    """
    dataset, planned = reader.dataset, pl.col("_planned").is_not_null()
    for key in dataset.finest_keys if dataset.plan and entries["_planned"].count() else ():
        sold, names = labels_of(reader.series[key]), labels_of(entries.filter(planned)[key])
        listed = [
            sold,
            entries.remove(planned)[key],
            *(one.whole[key] for one in lookups if key in one.whole),
        ]
        new = names.filter(~plain(names).is_in(plain(labels_of(pl.concat(listed))).implode()))
        if len(new) > (0 if key in dataset.store_keys else max(len(sold) / 2, _FEW)):
            assert dataset.plan
            reader.findings.add(
                "doubtful_launches", dataset.plan.label, key, len(new), map(repr, new.head(3))
            )
            entries = entries.remove(planned & pl.col(key).is_in(new.implode()))
    return entries


def without_dates(series: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """Drop attributes called `start` or `end`, which would clash with the assortment's own columns."""
    return series.drop((name for name in DATES if name not in dataset.keys), strict=False)


def filled_from(
    rows: pl.DataFrame, source: pl.DataFrame, on: list[str], columns: Sequence[str]
) -> pl.DataFrame:
    """Fill the nulls in `columns` from the `source` rows that match `on`, where all of those agree."""
    columns = [column for column in columns if column in source.columns and column not in on]
    agreed = (
        source.join(rows, on, "semi")
        .group_by(on)
        .agg(pl.when(pl.col(c).n_unique() == 1).then(pl.col(c).first()).alias(c) for c in columns)
    )
    found = rows.select(on).join(agreed, on, "left", maintain_order="left")
    return rows.with_columns(rows[column].fill_null(found[column]) for column in columns)
