"""Name the bottom series: join the attribute tables to the ids found in the sales."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.prepare.codes import (
    coded,
    codes_of,
    decoded,
    distinct_rows,
    group_numbers,
    highest_rows,
    labels_of,
)
from shelfcast.data.prepare.sales.keys import as_text
from shelfcast.data.prepare.sales.parents import under_latest_parents
from shelfcast.data.prepare.sales.series_ids import LAST, PLACE, SeriesIds, in_words
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.spelling import Speller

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

    def spelt_like(self, others: pl.DataFrame, exact: bool) -> "Lookup":
        """With the keys that it joins on as the `others` spell them."""
        keys = [
            Speller(labels_of(others[key]), exact).respelt(self.whole[key], listed=True) for key in self.on
        ]
        whole = self.whole.with_columns(keys)
        return replace(self, rows=whole.select(self.rows.columns).drop_nulls(self.on), whole=whole)


@dataclass(frozen=True)
class Named:
    """The bottom series, and which of them each id in the sales belongs to."""

    series: pl.DataFrame  # keys, then attributes; coded, and sorted by key
    places: pl.Series  # the PLACE of each series' last row
    numbering: pl.DataFrame  # the ids found in the sales, each with its SERIES


def describe_series(rows: pl.DataFrame, keys: Sequence[str], sheets: Sequence[str]) -> list[str]:
    """Name each series and its last line, for a message. `rows` have the `keys` and PLACE."""
    described = rows.select(*keys, in_words(rows[PLACE], sheets)).rows()
    return [f"{', '.join(map(repr, names)) or 'the total'}, last at {where}" for *names, where in described]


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
        # A column that groups the rows, such as a category or a supplier, has one spelling for each group.
        grouping = (c for c in columns if c not in in_sales and (c in dataset.keys or _repeats(rows[c])))
        speller = Speller(pl.Series(dtype=pl.String), dataset.rules.exact_keys)
        rows = rows.with_columns(speller.respelt(rows[column]) for column in grouping)
        shared = [column for column in columns if column in in_sales or column in joined]
        if not shared:
            raise UserError(
                f"{sheets[0].name} shares no key column with {sales.name}. Give its key the name it has in "
                "the sales, with `rename: {its_name: sales_name}` beside its path."
            )
        # Join on the finest key alone if possible. A row under an item's former category then still matches.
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
    dataset: Dataset, found: SeriesIds, ids: list[str], lookups: Sequence[Lookup], findings: Findings
) -> Named:
    keys, described = dataset.keys, found.ids
    if not keys:
        numbering = pl.DataFrame({SERIES: pl.Series([0], dtype=pl.UInt32)})
        return Named(pl.DataFrame(height=1), described[PLACE].head(1), numbering)
    for lookup in lookups:
        own = lookup.spelt_like(described, dataset.rules.exact_keys)
        described = _joined(described, own, found.sheets, findings)
    gapped = (described[key] for key in keys if described[key].has_nulls())
    described = described.with_columns(coded(one.cast(pl.String).fill_null(UNKNOWN)) for one in gapped)
    described = under_latest_parents(described, found.sheets, dataset, findings)
    numbers = group_numbers(described, keys)
    latest = highest_rows(numbers, described[LAST].to_numpy())
    others = (column for column in described.columns if column not in {*found.ids.columns, *keys})
    # A product's brand says nothing about a series that sums several brands.
    attributes = [
        one for one in others if ((codes := codes_of(described[one])) == codes[latest][numbers]).all()
    ]
    series = described.select(*keys, *attributes, PLACE)[latest]
    numbering = found.ids.select(*ids, pl.Series(SERIES, numbers.astype(np.uint32)))
    return Named(series.drop(PLACE), series[PLACE], numbering)


def _repeats(values: pl.Series) -> bool:
    return values.drop_nulls().n_unique() < values.count()


def _joined(
    described: pl.DataFrame, lookup: Lookup, sheets: Sequence[str], findings: Findings
) -> pl.DataFrame:
    on, rows = lookup.on, lookup.rows
    for (number,), conflicts in _conflicts(rows, on).group_by(_SHEET, maintain_order=True):
        findings.add_rows("conflicting", lookup.sheets[number], on[-1], conflicts)
    distinct = decoded(distinct_rows(described.select(*on, PLACE), on))
    missing = distinct.join(rows, on=on, how="anti", maintain_order="left")
    quoted = missing.head(3)
    examples = [
        f"{', '.join(map(repr, names))}, in the sales at {where}"
        for *names, where in quoted.select(*on, in_words(quoted[PLACE], sheets)).rows()
    ]
    findings.add("unmatched", lookup.sheets[0].name, ", ".join(on), missing.height, examples)
    new = [column for column in rows.drop(LINE, _SHEET).columns if column not in described.columns]
    first = rows.unique(on, keep="first", maintain_order=True)
    first = first.select(
        *(first[column].cast(described[column].dtype, strict=False) for column in on),
        *(coded(first[column]) for column in new),
    )
    return described.join(first, on=on, how="left", maintain_order="left")


def _conflicts(rows: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """Rows that give one key different descriptions."""
    distinct = rows.drop_nulls(on).unique(rows.drop(LINE, _SHEET).columns, keep="first", maintain_order=True)
    return distinct.filter(pl.struct(on).is_duplicated())
