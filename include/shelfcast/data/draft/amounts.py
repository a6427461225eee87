"""Tell the quantity from money and other numbers, partly by testing whether quantity x price = revenue."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.data.draft.columns import Column
from shelfcast.data.draft.table import explains

_ROWS, _COLUMNS = 2000, 16
# The equation must hold exactly in this share of the rows. Discounts and price caps break it in the rest.
_EXACT = 0.4


@dataclass(frozen=True)
class Bill:
    """Three columns, of which the first times the second is the third."""

    quantity: Column
    price: Column
    revenue: Column
    exact: float  # the share of the rows in which it holds exactly

    def __str__(self) -> str:
        return f"{self.quantity} x {self.price} gives {self.revenue}"


def find_bills(columns: Sequence[Column], keys: Sequence[Column]) -> list[Bill]:
    """Return the triples of columns in which quantity x price = revenue, the likeliest first."""
    varied = [column for column in columns if column.numbers is not None and not column.is_flag]
    varied = sorted(varied, key=lambda one: not one.hint("quantity", "price", "revenue", "sales"))[:_COLUMNS]
    values = {
        one: np.abs(one.numbers.gather_every(len(one.numbers) // _ROWS + 1).to_numpy())
        for one in varied
        if one.numbers is not None
    }
    found = []
    for pair in itertools.combinations(varied, 2):
        quantity, price = sorted(pair, key=lambda one: _as_factor(one, keys), reverse=True)
        for revenue in (one for one in varied if one not in pair and quantity.distinct > 1):
            if (exact := _multiplies(values[quantity], values[price], values[revenue])) is not None:
                found.append(Bill(quantity, price, revenue, exact))
    return sorted(
        filter(_is_sale, found),
        key=lambda one: (
            name_score(one.quantity),
            not one.price.hint("aside"),
            one.price.hint("price") > 0,
            not one.revenue.hint("aside"),
            round(one.exact, 1),
            one.revenue.hint("revenue"),
        ),
        reverse=True,
    )


def _is_sale(bill: Bill) -> bool:
    """Whether the first factor looks like a quantity. This rules out tax rate x net amount = tax."""
    quantity, revenue = bill.quantity, bill.revenue
    weighed = (
        bill.exact >= _EXACT
        and bill.price.hint("price")
        and revenue.hint("revenue")
        and not revenue.hint("aside")
    )
    return bool(
        quantity.hint("quantity") or weighed or (quantity.whole_share > 0.5 and not quantity.hint("aside"))
    )


def name_score(column: Column) -> float:
    """How much the name speaks for units sold: about 3 for Quantity, 1.5 for Sales, 0 for a name that
    says nothing, -1 for Total and -3 for Tax."""
    if column.hint("quantity"):
        summed = bool({"total", "net", "gross"} & {*column.words})
        if column.hint("price") or (column.hint("revenue") and not column.hint("sales") and not summed):
            return -1
        # Such as units refunded or in stock.
        return (
            0.1
            if column.hint("aside")
            else 3 + column.hint("quantity") / 10 - 0.2 * (summed or column.is_qualified)
        )
    if (
        len(words := column.words) > 1
        and words[0] in ("n", "nb", "num", "number")
        and words[-1].endswith("s")
    ):
        return 1  # such as the number of orders
    if column.hint("aside", "price", "identifier", "receipt", "promotion", "weather", "traffic", "economy"):
        return -3 if not column.hint("sales") or column.hint("aside", "price", "identifier") else 1
    if column.hint("sales"):
        return 1.5 + column.hint("sales") / 10
    return -1 if column.hint("revenue") else -3 if column.hint("product", "group", "store", "detail") else 0


def money_evidence(column: Column, bills: Sequence[Bill], keys: Sequence[Column]) -> str | None:
    """Why the column seems to hold money."""
    if not any(column is bill.quantity for bill in bills):
        for bill in bills:
            if column in (bill.price, bill.revenue) and name_score(column) < 2.5:
                return str(bill)
    if column.has_currency_sign:
        return "its values have a currency sign"
    if name_score(column) >= 2.5:
        return None
    if column.has_cents and (
        column.typical > 20 or column.hint("revenue", "price") or is_fixed(column, keys)
    ):
        return "its values have cents"
    if column.hint("price") or (column.hint("revenue") and not column.hint("sales") and column.typical > 5):
        return "it is named like money"
    return None


def is_fixed(column: Column, keys: Sequence[Column]) -> bool:
    """Whether the column is nearly constant for each product, as a price or a weight is."""
    return any(explains(key.codes, column.codes) for key in keys)


def _as_factor(column: Column, keys: Sequence[Column]) -> tuple[float, ...]:
    """Return a sort key by which, of two factors, the quantity ranks above the price."""
    named = (column.hint("quantity") > 0) - (column.hint("price") > 0 or column.has_currency_sign)
    return named, column.whole_share > 0.7, not is_fixed(column, keys), -column.typical


def _multiplies(first: np.ndarray, second: np.ndarray, product: np.ndarray) -> float | None:
    """Return the share of rows where first x second = product, or None if it does not even roughly hold."""
    # A factor of one proves nothing: any two equal columns would pass.
    rows = (first > 0) & (first != 1) & (second > 0) & (second != 1) & (product > 0)
    if rows.sum() < 5 or np.ptp(product[rows]) == 0:
        return None
    apart = np.log(product[rows] / (first[rows] * second[rows]))
    exact = float((np.abs(apart) < 0.005).mean())
    # Tax or discounts make the equation inexact. Accept it if its errors vary much less than either factor
    # does.
    least = min(np.log(first[rows]).std(), np.log(second[rows]).std())
    near = abs(np.median(apart)) < 0.3 and apart.std() < 0.35 * least and rows.sum() >= 30
    return exact if exact >= _EXACT or near else None
