"""Read the rows that state terms, such as a lead time, for the series that they choose."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.orders import DAYS, LEAD_TIME, SHELF_LIFE, SUPPLIER, TERMS, WAREHOUSE
from shelfcast.core.config.sources import Weekday
from shelfcast.data.prepare.planner.reader import Typed
from shelfcast.data.read.values.text import text

ASSIGNED = {SUPPLIER: "_supplier", WAREHOUSE: "_warehouse"}  # the columns in which a row states those
HAS_AMOUNTS = "_has_amounts"  # a column that flags the rows of stock, which state terms only in passing
_REMARK = re.compile(r"(note|comment|remark)s?")
# A fault in one of these stops the run even on a row of stock, since no order could be right without it.
_STRICT = *LEAD_TIME, "pack_size", "service_level"


@dataclass(frozen=True)
class Selectors:
    """The columns by which a row chooses series."""

    known: pl.DataFrame  # the series and the launches, with their attributes
    keys: list[str]
    finest: list[str]
    products: list[str]  # the keys that are not the stores'
    attributes: list[str]
    of_warehouse: bool
    stores_terms: pl.DataFrame | None  # a warehouse's rows may choose the suppliers that these state

    @property
    def naming(self) -> list[str]:
        """The columns that name one series."""
        return list(dict.fromkeys([*self.keys, *[WAREHOUSE] * self.of_warehouse]))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.keys, *self.attributes, *ASSIGNED]))

    def knows(self, column: str) -> pl.Expr:
        return pl.col(column).is_in(self.known[column].unique().implode())

    def may_be_ours(self) -> pl.Expr:
        return pl.all_horizontal(True, *(self.knows(key).fill_null(True) for key in self.keys))

    def names_a_series(self) -> pl.Expr:
        return pl.all_horizontal(True, *(self.knows(key).fill_null(False) for key in self.finest))

    def settled_by_keys(self, column: str) -> pl.Expr:
        """Whether a row's keys leave no choice of this attribute, so that it only describes the row."""
        deciding = [
            key
            for key in self.finest
            if column in self.known and self.known.drop_nulls(column).n_unique([key, column])
            == self.known.drop_nulls(column)[key].n_unique()
        ]  # fmt: skip
        whole = pl.all_horizontal(True, *(pl.col(key).is_not_null() for key in self.finest))
        return pl.any_horizontal(whole, *(pl.col(key).is_not_null() for key in deciding))


def read_terms(
    stated: Sequence[Typed],
    stock: Sequence[Typed],
    selectors: Selectors,
    dataset: Dataset,
    review_period: int,
) -> pl.DataFrame:
    """The selectors, the TERMS and the ASSIGNED columns of the `stated` terms and of the `stock`.

    `order_days` has a bit for each day from Monday, and a negative `margin` is a share of the selling price.
    """
    columns, parts = [*TERMS, *ASSIGNED.values()], list[pl.DataFrame]()
    sheets = [_with_assigned(_with_values(typed), selectors) for typed in (*stated, *stock)]
    for number, typed in enumerate(sheets):
        typed = typed.with_columns(_used=_is_used(typed, selectors, sheets, dataset, number >= len(stated)))
        typed = _checked(typed, dataset, dataset.horizon - review_period)
        parts.append(typed.rows.select("_used", HAS_AMOUNTS, *selectors.columns, *columns))
        so_far = pl.concat(parts)  # earlier files count too
        for column in (one for one in columns if typed.rows[one].count()):
            # A series' lots may differ in such as their cost. The last row then holds.
            values = pl.when("_used", ~pl.col(HAS_AMOUNTS) | (column in _STRICT)).then(column)
            differs = values.is_not_null() & (values.drop_nulls().n_unique().over(selectors.columns) > 1)
            flags = so_far.select(differs).to_series().tail(typed.rows.height)
            typed.report("conflicting", column.lstrip("_"), pl.lit(flags))
    rows = pl.concat(parts).filter("_used", pl.any_horizontal(pl.col(columns).is_not_null()))
    for periods, days in (LEAD_TIME, SHELF_LIFE):  # a row that gives one of the two replaces both
        in_days = (pl.col(days) > 0) | (pl.col(periods).is_null() & pl.col(days).is_not_null())
        rows = rows.with_columns(
            pl.when(in_days).then(0).otherwise(periods).alias(periods),
            pl.when(in_days).then(pl.col(days).ceil()).otherwise(pl.col(periods) * 0).alias(days),
        )
    return rows.drop("_used", HAS_AMOUNTS)


def _with_values(typed: Typed) -> Typed:
    """Read the terms that are more than a plain number."""
    days = {one: _weekday_bits(one) for one in typed.rows["order_days"].drop_nulls().unique()}
    margin, share = pl.col("margin"), text(typed.cells["margin"]).str.ends_with("%").fill_null(False)
    # Exports write 0 for a term that nobody has filled in.
    unset = "pack_size", "cost", "holding_cost", "shortage_cost", *SHELF_LIFE
    typed = typed.with_columns(**{name: pl.col(name).replace(0, None) for name in unset})
    return typed.with_columns(
        order_days=pl.col("order_days").replace_strict(days, default=None, return_dtype=pl.Float64),
        margin=pl.when(margin > 0, ~share).then(margin).when(margin.is_between(0, 1, "none")).then(-margin),
    )


def _weekday_bits(written: str) -> int:
    """Read such as "Mon, Thu" or "monday-friday". Returns -1 if that fails."""
    names, bits = get_args(Weekday), 0
    for first, last in re.findall(r"(\w+)\.?(?:\s*[-–]\s*(\w+))?", written.lower().replace(" and ", " ")):
        ends = [[n for n, name in enumerate(names) if name.startswith(one)] for one in (first, last or first)]
        if [len(one) for one in ends] != [1, 1]:
            return -1
        (start,), (end,) = ends
        bits |= sum(1 << (start + n) % 7 for n in range((end - start) % 7 + 1))
    return bits


def _with_assigned(typed: Typed, selectors: Selectors) -> Typed:
    """Beside an item, `supplier` says who supplies it. On a row without one, it chooses that supplier's
    items. `warehouse` is to stores what `supplier` is to items."""
    stores = [key for key in selectors.keys if key not in selectors.products]
    if WAREHOUSE not in selectors.naming:  # beside a store's stock, it is only where that lies
        typed = typed.with_columns(**{WAREHOUSE: pl.when(~pl.col(HAS_AMOUNTS)).then(WAREHOUSE)})
    for column, keys in (SUPPLIER, selectors.products), (WAREHOUSE, selectors.keys if stores else []):
        # If the attributes give it, only a single item or store can be given another.
        keys = [key for key in keys if key in selectors.finest or column not in selectors.known]
        alone = column == SUPPLIER and not selectors.products
        assigns = pl.any_horizontal(alone, *(pl.col(key).is_not_null() for key in keys))
        assigns &= column not in selectors.keys
        own = {ASSIGNED[column]: pl.when(assigns).then(column), column: pl.when(~assigns).then(column)}
        typed = typed.with_columns(**own)
    describing = (one for one in selectors.attributes if one not in ASSIGNED and one in typed.sheet.schema)
    return typed.with_columns(
        **{one: pl.when(~selectors.settled_by_keys(one)).then(one) for one in describing}
    )


def _is_used(
    typed: Typed, selectors: Selectors, sheets: Sequence[Typed], dataset: Dataset, is_stock: bool
) -> pl.Expr:
    """Whether a row's terms are for some of our series. It reports rows that miss them or reach too many."""
    assert dataset.orders
    used = selectors.may_be_ours()
    not_stocked = typed.unreadable("on_hand") if is_stock else pl.lit(False)
    used &= (~pl.col(HAS_AMOUNTS) | selectors.names_a_series()) & ~not_stocked
    states = pl.any_horizontal(pl.col(TERMS).is_not_null())
    for column in (one for one in selectors.columns if one not in selectors.keys and typed.rows[one].count()):
        if column == WAREHOUSE and dataset.orders.warehouse:  # the settings or another file may name it
            continue
        known = [selectors.known[column]] if column in selectors.known else []
        stating = [selectors.stores_terms, *(one.rows for one in sheets)]
        known += [rows[ASSIGNED[column]] for rows in stating if rows is not None and column in ASSIGNED]
        ours = pl.concat(one.alias(column) for one in known).drop_nulls().unique()
        missing = ~pl.col(column).is_in(ours.implode())
        # A list may have other suppliers too. But if it lacks one of ours, the row may be meant for that.
        covers = len(ours) and ours.is_in(typed.rows[column].implode()).all()
        typed.report("unknown_series" if covers else "unplaced", column, used & states & missing)
        used &= ~missing.fill_null(False)
    described = {
        one: text(typed.cells[one]).is_not_null() for one in typed.unread if not _REMARK.fullmatch(one)
    }
    if not is_stock:
        chooses_all = used & states & pl.all_horizontal(pl.col(selectors.columns).is_null())
        for column, filled in described.items() if selectors.keys else ():
            typed.report("narrowing", column, chooses_all & filled)
    elif selectors.products:  # a row with a description or a cost is of one item, whose code is blank
        choosing = [*selectors.products, *selectors.attributes, SUPPLIER]
        of_one_item = pl.any_horizontal(pl.col("cost", "margin").is_not_null(), *described.values())
        nameless = pl.all_horizontal(pl.col(set(choosing)).is_null()) & of_one_item
        typed.report("unknown_series", selectors.products[-1], used & states & nameless)
        used &= ~nameless
    return used


def _checked(typed: Typed, dataset: Dataset, longest: int) -> Typed:
    """Report impossible terms. On a row of stock, those that are not `_STRICT` become blank."""
    level, lead_time, used = pl.col("service_level"), pl.col("lead_time"), pl.col("_used")
    wrong = {name: pl.col(name) < 0 for name in TERMS} | {
        "lead_time": ~lead_time.is_between(0, longest) | (lead_time % 1 != 0),
        "lead_time_days": ~pl.col("lead_time_days").is_between(0, longest * DAYS[dataset.frequency]),
        "shelf_life": (pl.col("shelf_life") < 0) | (pl.col("shelf_life") % 1 != 0),
        "service_level": (level <= 0) | (level > 1 - 1 / dataset.uncertainty.paths),
        "margin": pl.lit(False),
    }
    for column in (one for one in TERMS if one in typed.sheet.schema):
        unread = typed.unreadable(column) & typed.sheet.numbers(typed.cells[column]).is_null()
        strict = ~pl.col(HAS_AMOUNTS) | (column in _STRICT)
        typed.report("out_of_range", column, used & strict & wrong[column])
        typed.report("unreadable_number", column, used & strict & unread)
        typed.report("unreadable_stock", column, used & ~strict & (unread | wrong[column]))
        typed = typed.with_columns(**{column: pl.when(~wrong[column]).then(column)})
    return typed
