"""Read the rows that state terms, such as a lead time, for the series that they choose."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.config.orders import SPANS, SUPPLIER, TERMS, WAREHOUSE, most_lead_days
from shelfcast.core.config.sources import Weekday
from shelfcast.data.prepare.planner.reader import Typed
from shelfcast.data.read.values.text import text

ASSIGNED = {SUPPLIER: "_supplier", WAREHOUSE: "_warehouse"}  # the columns in which a row states those
_REMARK = re.compile(r"(note|comment|remark)s?")
_BY_LOT = "cost", "margin", *ASSIGNED.values()  # may differ between a series' lots; the last row holds


@dataclass(frozen=True)
class Selectors:
    """The columns by which a row chooses series."""

    known: pl.DataFrame  # the series and the launches, with their attributes
    keys: list[str]
    finest: list[str]
    products: list[str]  # the keys that are not the stores'
    attributes: list[str]
    of_warehouse: bool

    @property
    def naming(self) -> list[str]:
        """The columns that name one series."""
        return list(dict.fromkeys([*self.keys, *[WAREHOUSE] * self.of_warehouse]))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.keys, *self.attributes, *ASSIGNED]))

    def knows(self, column: str) -> pl.Expr:
        return pl.col(column).is_in(self.known[column].unique().implode())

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
    sheets: Sequence[Typed], selectors: Selectors, dataset: Dataset, review_period: int
) -> pl.DataFrame:
    """The selectors, the TERMS and the ASSIGNED columns. `order_days` has a bit for each day from Monday."""
    stated, parts = [*TERMS, *ASSIGNED.values()], list[pl.DataFrame]()
    sheets = [_with_assigned(_with_values(typed), selectors) for typed in sheets]
    for typed in sheets:
        # A row of stock without its code says nothing about the other series.
        ours = pl.all_horizontal(True, *(selectors.knows(key).fill_null(True) for key in selectors.keys))
        ours &= (~pl.col("_amounts") | selectors.names_a_series()) & ~pl.col("_unreadable")
        _check(typed, ours, dataset, dataset.horizon - review_period)
        _check_selectors(typed, ours, selectors, sheets)
        parts.append(typed.rows.select("_amounts", *selectors.columns, *stated, _ours=ours))
        so_far = pl.concat(parts)  # earlier files count too
        for column in (one for one in stated if typed.rows[one].count()):
            counted = pl.col("_ours") & ~(pl.col("_amounts") & (column in _BY_LOT))
            values = pl.when(counted).then(column)
            differs = values.is_not_null() & (values.drop_nulls().n_unique().over(selectors.columns) > 1)
            flags = so_far.select(differs).to_series().tail(typed.rows.height)
            typed.report("conflicting", column.lstrip("_"), pl.lit(flags))
    rows = pl.concat(parts).filter("_ours", pl.any_horizontal(pl.col(stated).is_not_null()))
    for periods, days in SPANS:  # a row that gives one of the two replaces both
        in_days = pl.col(days).is_not_null()
        rows = rows.with_columns(
            pl.when(in_days).then(0).otherwise(periods).alias(periods),
            pl.when(in_days).then(pl.col(days).ceil()).otherwise(pl.col(periods) * 0).alias(days),
        )
    return rows.drop("_amounts", "_ours")


def _with_values(typed: Typed) -> Typed:
    """Read the terms that are more than a plain number."""
    days = {one: _weekday_bits(one) for one in typed.rows["order_days"].drop_nulls().unique()}
    margin, share = pl.col("margin"), text(typed.cells["margin"]).str.ends_with("%").fill_null(False)
    # Exports write 0 for a term that nobody has filled in.
    unset = "pack_size", "cost", "holding_cost", "shortage_cost", *SPANS[1]
    typed = typed.with_columns(**{name: pl.col(name).replace(0, None) for name in unset})
    in_money = pl.when(share).then(pl.col("cost") * margin / (1 - margin)).otherwise(margin)
    return typed.with_columns(
        order_days=pl.col("order_days").replace_strict(days, default=None, return_dtype=pl.Float64),
        margin=pl.when(in_money.is_finite(), in_money > 0).then(in_money),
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


def _check(typed: Typed, ours: pl.Expr, dataset: Dataset, longest: int) -> None:
    level, lead_time = pl.col("service_level"), pl.col("lead_time")
    wrong = {name: pl.col(name) < 0 for name in TERMS} | {
        "lead_time": ~lead_time.is_between(0, longest) | (lead_time % 1 != 0),
        "lead_time_days": ~pl.col("lead_time_days").is_between(0, most_lead_days(dataset.frequency, longest)),
        "shelf_life": (pl.col("shelf_life") < 0) | (pl.col("shelf_life") % 1 != 0),
        "service_level": (level <= 0) | (level > 1 - 1 / dataset.uncertainty.paths),
    }
    for column in (one for one in TERMS if one in typed.sheet.schema):
        typed.report("out_of_range", column, ours & wrong[column])
        if column != "order_days":
            unread = typed.sheet.numbers(typed.cells[column]).is_null()
            typed.report("unreadable_number", column, ours & unread & typed.unreadable(column))


def _check_selectors(typed: Typed, ours: pl.Expr, selectors: Selectors, sheets: Sequence[Typed]) -> None:
    """Report terms that would reach no series, or all of them by mistake."""
    states = ours & pl.any_horizontal(pl.col(TERMS).is_not_null())
    for column in (one for one in selectors.columns if one not in selectors.keys and typed.rows[one].count()):
        known = [selectors.known[column]] if column in selectors.known else []
        known += [one.rows[ASSIGNED[column]] for one in sheets if column in ASSIGNED]
        if column != WAREHOUSE:  # the stores' terms may name one
            values = pl.concat(one.alias(column) for one in known).unique()
            typed.report("unknown_series", column, states & ~pl.col(column).is_in(values.implode()))
    chooses_all = states & ~pl.col("_amounts") & pl.all_horizontal(pl.col(selectors.columns).is_null())
    for column in typed.sheet.schema:
        if column not in typed.rows.columns and not _REMARK.fullmatch(column) and selectors.keys:
            typed.report("narrowing", column, chooses_all & text(typed.cells[column]).is_not_null())
