"""Read the stock, the open orders and the suppliers' terms, as other systems export them.

Such an export also has rows that are not for us. They never fail validation, and the orders list them.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Source
from shelfcast.core.config.orders import AMOUNTS, RESERVED_COLUMNS, SUPPLIER, TERMS, WAREHOUSE, Supply
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.planner.reader import PlannerTables, Typed
from shelfcast.data.prepare.planner.stray_columns import misnamed
from shelfcast.data.prepare.planner.terms import Selectors, read_terms
from shelfcast.data.read.formats import with_date_formats
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.values.dates import INSTANT
from shelfcast.data.read.values.text import blank, text

UNREADABLE = "_unreadable"  # the row's amounts are words, such as "not stocked"
NAMELESS = "_nameless"  # the row's store or item is blank, so it is of no series
_NUMERIC_TERMS = [name for name in TERMS if name != "order_days"]
# If one of these goes unread for a slip in its name, the orders are wrong.
_VITAL = *AMOUNTS, "expires", "lead_time", "pack_size", "service_level", "shelf_life", "min_order", "quantity"
_SNAPSHOT = re.compile(r"(stock|count|snapshot|inventory|report)?[ _]?(date|day|week)|as[ _]?(of|at)( date)?")
_REPEATS = 3  # so many series that all repeat a figure on each of their rows are no coincidence


def supply_tables(reader: PlannerTables, launches: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """By file name. `lots` has no `on_hand` if the stock file is only for terms and open orders."""
    dataset, tables = reader.dataset, dict[str, pl.DataFrame]()
    assert dataset.orders
    for prefix, settings in zip(("", f"{WAREHOUSE}_"), dataset.orders.places, strict=False):
        place = _Place(reader, launches, settings, [] if prefix else dataset.store_keys)
        tables |= {prefix + name: rows for name, rows in place.tables().items()}
    valued = any(one.cost for one in dataset.orders.places) or any(
        rows["cost"].count() for name, rows in tables.items() if name.endswith("terms")
    )
    if not valued and (dataset.orders.budget or any(one.min_value for one in dataset.orders.places)):
        raise UserError("orders: `budget` and `min_value` need the items' `cost`. Give it in `orders.terms`.")
    return tables


@dataclass(frozen=True)
class _Place:
    """The stores together, or the warehouses."""

    reader: PlannerTables
    launches: pl.DataFrame
    settings: Supply
    store_keys: list[str]

    @cached_property
    def selectors(self) -> Selectors:
        dataset, series = self.reader.dataset, self.reader.series
        products = [key for key in dataset.keys if key not in dataset.store_keys]
        keys = [key for key in dataset.keys if key in (*products, *self.store_keys)]
        finest = [key for key in dataset.finest_keys if key in keys]
        attributes = [one for one in series.columns if one not in (*dataset.keys, *RESERVED_COLUMNS)]
        known = pl.concat([series, self.launches[series.columns]]) if series.width else series
        return Selectors(known, keys, finest, products, attributes, self.settings is not dataset.orders)

    def tables(self) -> dict[str, pl.DataFrame]:
        settings, found = self.settings, dict[str, pl.DataFrame]()
        stock = list(self._stock(settings.stock)) if settings.stock else []
        stated = list(self._sheets(settings.terms, _NUMERIC_TERMS)) if settings.terms else []
        for typed in stated:
            if not typed.sheet.schema.keys() & {*TERMS, SUPPLIER, WAREHOUSE}:
                raise UserError(f"{typed.sheet.name} states no terms. It needs one of: {', '.join(TERMS)}.")
        if sheets := [*stated, *stock]:
            found["terms"] = read_terms(sheets, self.selectors, self.reader.dataset, settings.review_period)
        if stock:
            found["lots"] = self._lots(stock).drop([] if any(map(self._may_count, stock)) else "on_hand")
        if settings.incoming:
            found["incoming"] = pl.concat(self._incoming(settings.incoming))
        return found

    def _stock(self, source: SourceWithDates) -> Iterator[Typed]:
        sheets = list(self._sheets(source, [*AMOUNTS, *_NUMERIC_TERMS], ["expires"]))
        for typed in self._with_date(sheets, source, "expires"):
            if not typed.sheet.schema.keys() & {*AMOUNTS, *TERMS}:
                raise UserError(
                    f"{typed.sheet.name} says nothing about stock. It needs a column `on_hand`. If that has "
                    "another name, add `rename: {its_name: on_hand}` beside the path."
                )
            yield self._with_amounts(typed, AMOUNTS)

    def _incoming(self, source: SourceWithDates) -> Iterator[pl.DataFrame]:
        for typed in self._with_date(list(self._sheets(source, ["quantity"], ["date"])), source, "date"):
            typed.sheet.require(["date", "quantity"])
            rows = self._with_amounts(typed, ["quantity"]).rows.filter("_amounts")
            yield rows.select(WHERE, *self.selectors.naming, "date", "quantity", UNREADABLE, NAMELESS)

    def _sheets(self, source: Source, numbers: Sequence[str], dates: Sequence[str] = ()) -> Iterator[Typed]:
        selectors, reader = self.selectors, self.reader
        texts = [*selectors.columns, "order_days"] if "cost" in numbers else selectors.naming
        for typed in reader.sheets(source, texts, numbers, dates):
            schema, wanted = typed.sheet.schema, [*texts, *numbers, *dates]
            lacking = [one for one in wanted if one not in schema and one in (*_VITAL, *selectors.keys)]
            if "lead_time_days" in schema:
                lacking = [one for one in lacking if one != "lead_time"]
            if set(selectors.finest) <= schema.keys():  # then a parent adds nothing
                lacking = [one for one in lacking if one not in selectors.keys]
            for column in (one for one in schema if one not in wanted):
                values = text(typed.cells[column])
                # A column `order` numbers the purchase orders.
                if column != "order" and misnamed(values, lacking, reader.series, reader.dataset):
                    typed.report("misnamed", column, pl.lit(values.is_not_null()))
                else:
                    reader.findings.add("unread", typed.sheet.name, column, values.count())
            for key in selectors.keys:
                typed.report("unknown_series", key, ~selectors.knows(key))
            yield typed.with_columns(_amounts=pl.lit(False), **{UNREADABLE: pl.lit(False)})

    def _with_date(self, sheets: list[Typed], source: SourceWithDates, column: str) -> Iterator[Typed]:
        dated = [replace(one.sheet, date=column) for one in sheets if not blank(one.cells[column]).all()]
        formats = iter(with_date_formats(dated, source, None, self.reader.findings))
        for typed in sheets:
            cells = typed.cells[column]
            dates = pl.lit(None, INSTANT) if blank(cells).all() else next(formats).instants(cells)
            typed = typed.with_columns(**{column: dates})
            typed.report("unreadable_stock", column, typed.unreadable(column))
            yield typed

    def _with_amounts(self, typed: Typed, amounts: Sequence[str]) -> Typed:
        for column in amounts:
            typed.report("unreadable_stock", column, typed.unreadable(column))
        unreadable = pl.any_horizontal(*map(typed.unreadable, amounts))
        given = pl.any_horizontal(pl.col(amounts).is_not_null())
        typed = typed.with_columns(_amounts=given | unreadable, **{UNREADABLE: unreadable})
        # An amount belongs to one series, so its file must tell the series apart.
        for key in (key for key in self.selectors.finest if key not in typed.sheet.schema):
            if self.selectors.known[key].n_unique() == 1:
                typed = typed.with_columns(**{key: pl.lit(self.selectors.known[key][0])})
            else:
                typed.report("incomplete", key, pl.col("_amounts"))
        blanks = (pl.col(key).is_null() for key in self.selectors.finest)
        return typed.with_columns(**{NAMELESS: pl.any_horizontal(False, *blanks)})

    def _may_count(self, typed: Typed) -> bool:
        """Whether the sheet is meant to give the stock, even if that column is not read."""
        unread = (one for one in typed.sheet.schema if one not in typed.rows.columns)
        return "on_hand" in typed.sheet.schema or any(
            typed.sheet.numbers(typed.cells[one]).count() == typed.cells.height for one in unread
        )

    def _lots(self, sheets: Sequence[Typed]) -> pl.DataFrame:
        """The rows with amounts. A series' rows in one file add up, and another file may only repeat them."""
        naming, parts = self.selectors.naming, list[pl.DataFrame]()
        series = pl.struct(pl.lit(0).alias("_"), *naming).alias("_series")
        seen = None
        for typed in sheets:
            typed = typed.with_columns(_series=series)
            typed = typed.with_columns(_amounts=pl.col("_amounts") & ~self._subtotals(typed))
            self._refuse_repeats(typed)
            for column in AMOUNTS:
                own = pl.col(column).filter("_amounts")
                total = pl.when(own.count() > 0).then(own.sum().round(6)).over("_series")
                typed = typed.with_columns(**{f"_{column}": total})
                if seen is not None:
                    earlier = seen.group_by("_series").agg(_earlier=pl.max(f"_{column}"))
                    before = typed.rows.join(earlier, "_series", "left", maintain_order="left")["_earlier"]
                    differs = pl.col(f"_{column}") != before
                    typed.report("conflicting", column, differs & self.selectors.names_a_series())
                    typed = typed.with_columns(**{column: pl.when(before.is_null()).then(column)})
            rows = typed.rows.filter("_amounts")
            seen = rows if seen is None else pl.concat([seen, rows])
            parts.append(rows.select(WHERE, *naming, *AMOUNTS, "expires", UNREADABLE, NAMELESS))
        return pl.concat(parts)

    def _subtotals(self, typed: Typed) -> pl.Expr:
        """A row called Total where the lot belongs, which holds the sum of its series' other rows."""
        unread = (text(typed.cells[one]) for one in typed.sheet.schema if one not in typed.rows.columns)
        named = pl.any_horizontal(False, *(one.str.contains(TOTAL).fill_null(False) for one in unread))
        rows = typed.rows.with_columns(_named=named)
        others = pl.col("on_hand").filter(~pl.col("_named"))
        repeats = (pl.col("on_hand") - others.sum().over("_series")).abs() < 1e-6
        found = rows.select(pl.col("_named") & (others.count().over("_series") > 0) & repeats)
        return pl.lit(found.to_series().fill_null(False))

    def _refuse_repeats(self, typed: Typed) -> None:
        """Rows that are not lots: counts of several dates, or a series' figure beside each of its lines."""
        ours = pl.col("_amounts") & self.selectors.names_a_series()
        for column in (one for one in typed.sheet.schema if _SNAPSHOT.fullmatch(one)):
            dated = typed.with_columns(_date=text(typed.cells[column]))
            several = pl.col("_date").filter(pl.col("on_hand").is_not_null()).drop_nulls().n_unique() > 1
            dated.report("repeated_stock", column, ours & several.over("_series"))
        by_series = typed.rows.filter(ours).group_by("_series")
        for column in AMOUNTS:
            own = pl.col(column)
            varied = pl.any_horizontal(
                pl.col(one).drop_nulls().n_unique() > 1 for one in AMOUNTS if one != column
            )
            found = by_series.agg(_rows=pl.len(), _top=own.max(), _same=own.n_unique() == 1, _varied=varied)
            found = found.filter(pl.col("_rows") > 1, pl.col("_top") > 0)
            if found["_varied"].sum() >= _REPEATS and found["_same"].all():
                typed.report("repeated_stock", column, ours & (own > 0) & (pl.len().over("_series") > 1))
