"""Decide which rows of a stock export add up: lots, bins and order lines do, and repeated figures do not."""

import re
from collections.abc import Sequence

import polars as pl

from shelfcast.core.config.orders import AMOUNTS
from shelfcast.data.prepare.planner.reader import Typed
from shelfcast.data.prepare.planner.terms import HAS_AMOUNTS, Selectors
from shelfcast.data.read.layouts.footers import TOTAL
from shelfcast.data.read.values.text import text

# The names of unread columns that say what a series' rows are.
_NUMBER = r"([ _.-]?(no|nr|number|id|code|name|line|#)\.?)?"
_LOT = re.compile(rf"(lot|batch|bin|pallet|serial|(storage[ _])?location|warehouse){_NUMBER}")
_ORDER = re.compile(rf"(po|(purchase[ _])?order){_NUMBER}")
_COUNTED_ON = re.compile(r"(stock|count|inventory|report)?[ _]?(date|day|week)|(snapshot|as[ _]?(of|at)).*")
_SERIES = "_series"


def summable(sheets: Sequence[Typed], selectors: Selectors) -> pl.DataFrame:
    """The rows with amounts. A series' rows in one file add up, and another file may only repeat them."""
    parts = list[pl.DataFrame]()
    for typed in sheets:
        typed = typed.with_columns(**{_SERIES: pl.struct(pl.lit(0).alias("_"), *selectors.naming)})
        typed = typed.with_columns(**{HAS_AMOUNTS: pl.col(HAS_AMOUNTS) & ~_is_subtotal(typed)})
        ours = pl.col(HAS_AMOUNTS) & selectors.names_a_series()
        _refuse_several_counts(typed, ours)
        typed = _counted_once(
            _counted_once(typed, ours, "on_hand", _ORDER, _LOT), ours, "on_order", _LOT, _ORDER
        )
        for column in AMOUNTS:
            own, total = pl.col(column).filter(HAS_AMOUNTS), f"_total_{column}"
            typed = typed.with_columns(
                **{total: pl.when(own.count() > 0).then(own.sum().round(6)).over(_SERIES)}
            )
            if parts:
                earlier = pl.concat(parts).group_by(_SERIES).agg(_earlier=pl.max(total))
                before = typed.rows.join(earlier, _SERIES, "left", maintain_order="left")["_earlier"]
                typed.report("conflicting", column, ours & (pl.col(total) != before))
                typed = typed.with_columns(**{column: pl.when(before.is_null()).then(column)})
        parts.append(typed.rows.filter(HAS_AMOUNTS))
    return pl.concat(parts)


def _cells(typed: Typed, *names: re.Pattern[str]) -> list[pl.Expr]:
    """The unread columns with such names, as text."""
    chosen = (one for one in typed.unread if any(name.fullmatch(one) for name in names))
    return [pl.lit(text(typed.cells[one])) for one in chosen]


def _is_subtotal(typed: Typed) -> pl.Series:
    """A row called Total where the lot belongs, which holds the sum of its series' other rows."""
    named = (text(typed.cells[one]).str.contains(TOTAL).fill_null(False) for one in typed.unread)
    rows = typed.rows.with_columns(_named=pl.any_horizontal(False, *named))
    others = pl.col("on_hand").filter(~pl.col("_named"))
    repeats = (pl.col("on_hand") - others.sum().over(_SERIES)).abs() < 1e-6
    found = rows.select(pl.col("_named") & (others.count().over(_SERIES) > 0) & repeats)
    return found.to_series().fill_null(False)


def _refuse_several_counts(typed: Typed, ours: pl.Expr) -> None:
    """One lot with several dates may be a history of counts, of which only the last is the stock."""
    lot = pl.struct(_SERIES, "expires", *_cells(typed, _LOT, _ORDER))
    for column in filter(_COUNTED_ON.fullmatch, typed.unread):
        dated = typed.with_columns(_lot=lot, _date=text(typed.cells[column]))
        several = pl.col("_date").filter(pl.col("on_hand").is_not_null()).drop_nulls().n_unique() > 1
        dated.report("several_counts", column, ours & several.over("_lot"))


def _counted_once(
    typed: Typed, ours: pl.Expr, column: str, rows_are: re.Pattern[str], not_: re.Pattern[str]
) -> Typed:
    """An export of order lines may give the series' stock on each, and one of lots its open orders.

    It does so if its columns say that the rows are of that one kind, and no series' figure ever varies.
    """
    if not _cells(typed, rows_are) or _cells(typed, not_):
        return typed
    amount = pl.when(ours).then(column)
    again = (amount > 0) & (amount.cum_count().over(_SERIES) > 1)
    if typed.rows.select((amount.drop_nulls().n_unique().over(_SERIES) > 1).any()).item():
        return typed
    typed.report("repeated_stock", column, again)
    return typed.with_columns(**{column: pl.when(again).then(0.0).otherwise(column)})
