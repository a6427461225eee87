"""Name the bottom series: join the attribute tables to the ids found in the sales."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.prepare.sales.keys import as_text
from shelfcast.data.prepare.sales.parents import under_latest_parents
from shelfcast.data.prepare.sales.series_ids import LAST, WHERE
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.sheet import LINE, Sheet

UNKNOWN = "(unknown)"
SERIES = "_series"
_SHEET = "_sheet"


@dataclass(frozen=True)
class Lookup:
    """An attribute table."""

    sheets: Sequence[Sheet]
    on: list[str]
    rows: pl.DataFrame  # with the columns that it brings to the sales
    whole: pl.DataFrame


@dataclass(frozen=True)
class Named:
    series: pl.DataFrame  # keys, then attributes; sorted by key
    where: pl.Series  # each series' last row
    numbering: pl.DataFrame  # the survey's ids, each with its SERIES

    def examples(self, keys: list[str], chosen: pl.Series) -> list[str]:
        rows = self.series.select(*keys, self.where).filter(chosen).head(3).rows()
        return [f"{', '.join(map(repr, names)) or 'the total'}, last at {where}" for *names, where in rows]


def plan_joins(
    dataset: Dataset, sales: Sheet, tables: Sequence[Sequence[Sheet]]
) -> tuple[list[str], list[Lookup]]:
    """The sales columns that identify a series, and how each attribute table joins to them."""
    measures = {sales.date, dataset.sales.quantity, dataset.sales.revenue, *dataset.drivers.columns}
    in_sales = [
        column
        for column in sales.schema
        if column not in measures and not re.fullmatch(r"column \d+", column)
    ]
    ids, lookups = [key for key in dataset.keys if key in in_sales], []
    joined: list[str] = []
    for sheets in tables:
        parts = [
            as_text(s.collect(s.schema), list(s.schema)).with_columns(_sheet=n) for n, s in enumerate(sheets)
        ]
        rows = pl.concat(parts, how="diagonal")
        columns = rows.drop(LINE, _SHEET).columns
        shared = [column for column in columns if column in in_sales or column in joined]
        if not shared:
            raise UserError(
                f"{sheets[0].name} shares no key column with {sales.name}. Give its key the name it has in "
                "the sales, with `rename: {its_name: sales_name}` beside its path."
            )
        # The finest key alone, so that a row under an item's former category still finds the item.
        finest = [
            keys[-1] for d in dataset.hierarchy.values() if (keys := [key for key in d if key in shared])
        ]
        choices = finest, [column for column in shared if column in dataset.keys]
        on = next((keys for keys in choices if keys and _conflicts(rows, keys).is_empty()), shared)
        ids += [column for column in on if column in in_sales and column not in ids]
        brought = [c for c in columns if c not in {*on, *joined, *measures, *ids} and rows[c].count()]
        joined += brought
        lookups.append(Lookup(sheets, on, rows.select(LINE, _SHEET, *on, *brought).drop_nulls(on), rows))
    for key in dataset.keys:
        if key not in ids and key not in joined:
            raise UserError(f"{sales.name} has no column {key!r}. {suggest(key, [*in_sales, *joined])}")
    return ids, lookups


def name_series(
    dataset: Dataset, found: pl.DataFrame, ids: list[str], lookups: Sequence[Lookup], findings: Findings
) -> Named:
    keys, described = dataset.keys, found
    if not keys:
        return Named(
            pl.DataFrame(height=1), found[WHERE], pl.DataFrame({SERIES: pl.Series([0], dtype=pl.UInt32)})
        )
    for lookup in lookups:
        described = _joined(described, lookup, findings)
    described = under_latest_parents(
        described.with_columns(pl.col(keys).fill_null(UNKNOWN)), dataset, findings
    )
    grouped = described.group_by(keys)
    others = [column for column in described.columns if column not in found.columns and column not in keys]
    # A product's brand says nothing about a series that sums several brands.
    variety = grouped.agg(pl.col(column).n_unique() for column in others)
    attributes = [pl.col(column).first() for column in others if variety[column].max() == 1]
    series = grouped.agg(*attributes, pl.col(WHERE).get(pl.col(LAST).arg_max())).sort(keys)
    numbers = described.select(keys).join(
        series.select(keys).with_row_index(SERIES), on=keys, maintain_order="left"
    )
    named = Named(series.drop(WHERE), series[WHERE], found.select(*ids, numbers[SERIES]))
    for key in keys:
        totals = series[key].str.contains(TOTAL)
        findings.add("total_key", dataset.sales.label, key, int(totals.sum()), named.examples(keys, totals))
        plain = pl.col(key).str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".")
        spellings = series.select(key, WHERE).unique(key, keep="first", maintain_order=True)
        alike = spellings.filter(plain.is_duplicated()).sort(plain, key)
        examples = [f"{name!r} at {where}" for name, where in alike.head(3).rows()]
        findings.add("similar_keys", dataset.sales.label, key, alike.height, examples)
    return named


def _joined(described: pl.DataFrame, lookup: Lookup, findings: Findings) -> pl.DataFrame:
    on, rows = lookup.on, lookup.rows
    for (number,), conflicts in _conflicts(rows, on).group_by(_SHEET, maintain_order=True):
        findings.add_rows("conflicting", lookup.sheets[number], on[-1], conflicts)
    missing = described.unique(on, keep="first", maintain_order=True).join(
        rows, on=on, how="anti", maintain_order="left"
    )
    examples = [
        f"{', '.join(map(repr, names))}, in the sales at {where}"
        for *names, where in missing.select(*on, WHERE).head(3).rows()
    ]
    findings.add("unmatched", lookup.sheets[0].name, ", ".join(on), missing.height, examples)
    new = [column for column in rows.drop(LINE, _SHEET).columns if column not in described.columns]
    first = rows.unique(on, keep="first", maintain_order=True).select(*on, *new)
    return described.join(first, on=on, how="left", maintain_order="left")


def _conflicts(rows: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """Rows that give one key different descriptions."""
    distinct = rows.drop_nulls(on).unique(rows.drop(LINE, _SHEET).columns, keep="first", maintain_order=True)
    return distinct.filter(pl.struct(on).is_duplicated())
