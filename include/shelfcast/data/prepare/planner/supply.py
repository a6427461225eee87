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
from shelfcast.data.prepare.planner.lots import summable
from shelfcast.data.prepare.planner.reader import PlannerTables, Typed
from shelfcast.data.prepare.planner.stray_columns import misnamed
from shelfcast.data.prepare.planner.terms import HAS_AMOUNTS, Selectors, read_terms
from shelfcast.data.read.formats import with_date_formats
from shelfcast.data.read.usual_names import spoken
from shelfcast.data.read.values.dates import INSTANT
from shelfcast.data.read.values.numbers import is_numbers
from shelfcast.data.read.values.text import blank, text

UNREADABLE = "_unreadable"  # an amount is garbled. Mere words, such as "none", are blank.
NAMELESS = "_nameless"  # the row's store or item is blank, so it is of no series
_NUMERIC_TERMS = [name for name in TERMS if name != "order_days"]
# A column whose name is like one of these is taken for a slip, since the orders would be wrong without it.
_VITAL = "on_hand", "on_order", "lead_time", "pack_size", "service_level", "quantity"
_LIKE_STOCK = re.compile(r"stock|qty|quantity|units|hand|inventory|avail|balance|count|soh|bestand")
_ON_THE_WAY = re.compile(
    r"transit|\bway\b|incoming|inbound|pipeline|ordered|on ?order|due in|open (order|po)"
)
_NO_UNITS = re.compile(
    r"\b(ean|upc|gtin|sku|barcode|id|code|no|nr|number|line|price|cost|value|weight|date|days|time|last)\b"
)
_GARBLED = r"\d|^#|\?"  # such as "2 cases", or a spreadsheet's error
_MONTH_ALONE = r"^(\d{4}\W\d\d?|\d\d?\W\d{4}|[^\W\d]+\W*\d{4})$"


def supply_tables(reader: PlannerTables, launches: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """By file name. `lots` has no `on_hand` if the stock file is only for terms and open orders."""
    dataset, tables = reader.dataset, dict[str, pl.DataFrame]()
    assert dataset.orders
    for prefix, settings in zip(("", f"{WAREHOUSE}_"), dataset.orders.places, strict=False):
        place = _Place(reader, launches, settings, [] if prefix else dataset.store_keys, tables.get("terms"))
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
    stores_terms: pl.DataFrame | None  # for a warehouse

    @cached_property
    def selectors(self) -> Selectors:
        dataset, series = self.reader.dataset, self.reader.series
        products = [key for key in dataset.keys if key not in dataset.store_keys]
        keys = [key for key in dataset.keys if key in (*products, *self.store_keys)]
        finest = [key for key in dataset.finest_keys if key in keys]
        attributes = [one for one in series.columns if one not in (*dataset.keys, *RESERVED_COLUMNS)]
        known = pl.concat([series, self.launches[series.columns]]) if series.width else series
        of_warehouse = self.settings is not dataset.orders
        return Selectors(known, keys, finest, products, attributes, of_warehouse, self.stores_terms)

    def tables(self) -> dict[str, pl.DataFrame]:
        settings, found = self.settings, dict[str, pl.DataFrame]()
        stated = list(self._sheets(settings.terms, _NUMERIC_TERMS)) if settings.terms else []
        stock = list(self._stock(settings.stock)) if settings.stock else []
        for typed in stated:
            if not typed.sheet.schema.keys() & {*TERMS, SUPPLIER, WAREHOUSE}:
                raise UserError(f"{typed.sheet.name} states no terms. It needs one of: {', '.join(TERMS)}.")
        if stated or stock:
            found["terms"] = read_terms(
                stated, stock, self.selectors, self.reader.dataset, settings.review_period
            )
        if stock:
            amounts = [one for one in AMOUNTS if one != "on_hand" or any(map(_may_count, stock))]
            naming = WHERE, *self.selectors.naming, UNREADABLE, NAMELESS
            found["lots"] = summable(stock, self.selectors).select(*naming, *amounts, "expires")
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
            for column in (one for one in _figures(typed) if _ON_THE_WAY.search(spoken(one))):
                units = typed.sheet.numbers(typed.cells[column])
                typed.report("uncounted_goods", column, self.selectors.may_be_ours() & (units > 0))
            month = text(typed.cells["expires"]).str.contains(_MONTH_ALONE)
            last_day = pl.when(month).then(pl.col("expires").dt.month_end()).otherwise("expires")
            yield self._with_amounts(typed.with_columns(expires=last_day), AMOUNTS)

    def _incoming(self, source: SourceWithDates) -> Iterator[pl.DataFrame]:
        for typed in self._with_date(list(self._sheets(source, ["quantity"], ["date"])), source, "date"):
            typed.sheet.require(["date", "quantity"])
            rows = self._with_amounts(typed, ["quantity"]).rows.filter(HAS_AMOUNTS)
            yield rows.select(WHERE, *self.selectors.naming, "date", "quantity", UNREADABLE, NAMELESS)

    def _sheets(self, source: Source, numbers: Sequence[str], dates: Sequence[str] = ()) -> Iterator[Typed]:
        selectors, reader = self.selectors, self.reader
        texts = [*selectors.columns, "order_days"] if "cost" in numbers else selectors.naming
        for typed in reader.sheets(source, texts, numbers, dates, listed=True):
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
            # An export may have rows for other things. But one without a row for ours has other codes.
            foreign = not typed.rows.with_columns(_ours=selectors.may_be_ours())["_ours"].any()
            for key in selectors.keys:
                typed.report("unplaced" if foreign else "unknown_series", key, ~selectors.knows(key))
            yield typed.with_columns(**{HAS_AMOUNTS: pl.lit(False)})

    def _with_date(self, sheets: list[Typed], source: SourceWithDates, column: str) -> Iterator[Typed]:
        dated = [replace(one.sheet, date=column) for one in sheets if not blank(one.cells[column]).all()]
        formats = iter(with_date_formats(dated, source, None, self.reader.findings))
        for typed in sheets:
            cells = typed.cells[column]
            dates = pl.lit(None, INSTANT) if blank(cells).all() else next(formats).instants(cells)
            typed = typed.with_columns(**{column: dates})
            typed.report("unreadable_stock", column, self.selectors.may_be_ours() & typed.unreadable(column))
            yield typed

    def _with_amounts(self, typed: Typed, amounts: Sequence[str]) -> Typed:
        for column in amounts:
            typed.report("unreadable_stock", column, self.selectors.may_be_ours() & typed.unreadable(column))
        written = pl.any_horizontal(~blank(typed.cells[one], markers=True) for one in amounts)
        # An open order of "tbd" is some goods on their way, whereas a stock of "not stocked" is none.
        garbled = (
            typed.unreadable(one) & (text(typed.cells[one]).str.contains(_GARBLED) | (one == "quantity"))
            for one in amounts
        )
        typed = typed.with_columns(**{HAS_AMOUNTS: written, UNREADABLE: pl.any_horizontal(garbled)})
        # An amount belongs to one series, so its file must tell the series apart.
        for key in (key for key in self.selectors.finest if key not in typed.sheet.schema):
            if self.selectors.known[key].n_unique() == 1:
                typed = typed.with_columns(**{key: pl.lit(self.selectors.known[key][0])})
            else:
                typed.report("incomplete", key, pl.col(HAS_AMOUNTS))
        blanks = (pl.col(key).is_null() for key in self.selectors.finest)
        return typed.with_columns(**{NAMELESS: pl.any_horizontal(False, *blanks)})


def _may_count(typed: Typed) -> bool:
    """Whether the sheet is meant to give the stock, even if that column is not read."""
    named = "on_hand" in typed.sheet.schema or any(map(_LIKE_STOCK.search, typed.unread))
    return named or typed.rows.is_empty() or bool(_figures(typed))


def _figures(typed: Typed) -> list[str]:
    """The unread columns that may hold units."""
    return [one for one in typed.unread if not _NO_UNITS.search(spoken(one)) and is_numbers(typed.cells[one])]
