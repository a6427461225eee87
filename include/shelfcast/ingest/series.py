"""Name the bottom series: join the attribute tables to the ids found in the sales."""

from collections.abc import Sequence

import polars as pl

from shelfcast.config import Dataset
from shelfcast.errors import UserError, suggest
from shelfcast.ingest import parse
from shelfcast.ingest.findings import Findings
from shelfcast.ingest.read import LINE, Sheet

UNKNOWN = "(unknown)"
SERIES = "_series"

Lookup = tuple[Sheet, list[str], pl.DataFrame]  # an attribute table, the columns it joins on, its rows


def plan_joins(dataset: Dataset, sales: Sheet, tables: Sequence[Sheet]) -> tuple[list[str], list[Lookup]]:
    """The sales columns that identify a series, and how each attribute table joins to them."""
    measures = {dataset.sales.date, dataset.sales.quantity, dataset.sales.revenue, *dataset.drivers.columns}
    in_sales = [column for column in sales.schema if column not in measures]
    ids, lookups = [key for key in dataset.keys if key in in_sales], []
    joined: list[str] = []
    for sheet in tables:
        rows = sheet.rows.select(LINE, *(parse.text(*column) for column in sheet.schema.items())).collect()
        shared = [column for column in sheet.schema if column in in_sales or column in joined]
        if not shared:
            raise UserError(
                f"{sheet.name} shares no key column with {sales.name}. Give its key the name it has in "
                "the sales, with `rename: {its_name: sales_name}` beside its path."
            )
        keys = [column for column in shared if column in dataset.keys]
        on = keys if keys and not _conflicts(rows, keys).height else shared
        ids += [column for column in on if column in in_sales and column not in ids]
        brought = [c for c in sheet.schema if c not in {*on, *joined, *measures} and c not in ids]
        joined += brought
        lookups.append((sheet, on, rows.select(LINE, *on, *brought).drop_nulls(on)))
    for key in dataset.keys:
        if key not in ids and key not in joined:
            raise UserError(f"{sales.name} has no column {key!r}. {suggest(key, [*in_sales, *joined])}")
    return ids, lookups


def name_series(
    ids: pl.DataFrame, lookups: Sequence[Lookup], keys: list[str], findings: Findings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The series (keys, then attributes) sorted by key, and `ids` with each one's SERIES number."""
    described = ids.sort(ids.columns)
    for sheet, on, rows in lookups:
        findings.add_rows("conflicting", sheet, on[-1], _conflicts(rows, on))
        missing = described.select(on).unique(maintain_order=True).join(rows, on=on, how="anti")
        examples = [", ".join(map(repr, row)) for row in missing.head(3).rows()]
        findings.add("unmatched", sheet.name, ", ".join(on), missing.height, examples)
        new = [column for column in rows.columns if column not in described.columns and column != LINE]
        first = rows.unique(on, keep="first", maintain_order=True).select(*on, *new)
        described = described.join(first, on=on, how="left", maintain_order="left")
    described = described.with_columns(pl.col(keys).fill_null(UNKNOWN))
    grouped = described.group_by(keys)
    others = [column for column in described.columns if column not in ids.columns and column not in keys]
    # A product's brand says nothing about a series that sums several brands.
    variety = grouped.agg(pl.col(column).n_unique() for column in others)
    attributes = [column for column in others if variety[column].max() == 1]
    series = grouped.agg(pl.col(column).first() for column in attributes).sort(keys)
    numbered = series.select(keys).with_row_index(SERIES)
    return series, described.join(numbered, on=keys).select(*ids.columns, SERIES)


def _conflicts(rows: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """Rows that give one key different descriptions."""
    content = [column for column in rows.columns if column != LINE]
    distinct = rows.drop_nulls(on).unique(content, keep="first", maintain_order=True)
    return distinct.filter(pl.struct(on).is_duplicated())
