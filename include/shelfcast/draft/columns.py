"""What each column of a sales file holds, and what its name suggests."""

import re
from dataclasses import dataclass

import polars as pl

from shelfcast.config.roles import PLACE_WORDS, PRODUCT_WORDS, stems
from shelfcast.ingest.values.dates import DateFormat, possible_orders
from shelfcast.ingest.values.numbers import numbers, weigh_decimals
from shelfcast.ingest.values.text import blank, text

# Words in a name, most telling first.
HINTS = {
    "date": "date day week month period timestamp time datum fecha data ds quarter",
    "quantity": "quantity qty units unit sold demand volume menge anzahl cantidad quantité y sales count",
    "revenue": "revenue turnover sales amount value spend umsatz net",
    "price": "price preis precio prix",
    "in_stock": "instock stock available availability",
    "known": "promo promotion promoted feature display event holiday discount coupon offer snap "
    "markdown deal",
    "past": "footfall traffic visits visitors customers temperature weather",
    "location": PLACE_WORDS,
    "product": PRODUCT_WORDS,
}
_NOT_AMOUNTS = {"id", "no", "number", "code", "price", "cost", "profit", "margin", "per", "tax"}


@dataclass(frozen=True)
class Column:
    name: str
    values: pl.Series  # as text
    numbers: pl.Series | None  # if nearly all are numbers or flags
    instants: pl.Series | None  # if nearly all are dates
    orders: list[str]  # the date orders that it leaves open
    open_decimal: bool

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W\d_]+", self.name.lower())

    def hint(self, role: str) -> int:
        """How strongly the name suggests the role; 0 for not at all."""
        words = stems(self.name)
        if len(self.words) > 1:
            words.discard("unit")  # a unit's weight or cost
        if role == "in_stock" and re.search("out|oos", self.name):
            return 0
        if role in ("quantity", "revenue") and self.names_no_amount:
            return 0
        hints = HINTS[role].split()
        return max((len(hints) - n for n, hint in enumerate(hints) if hint in words), default=0)

    @property
    def names_no_amount(self) -> bool:
        return (len(self.words) > 1 and bool(_NOT_AMOUNTS.intersection(self.words))) or self.words in (
            ["id"],
            ["price"],
        )

    @property
    def is_flag(self) -> bool:
        return self.numbers is not None and set(self.numbers.drop_nulls().unique().head(3)) <= {0, 1}

    @property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers == self.numbers.round()).all())


def describe(values: pl.Series) -> Column:
    filled = int((~blank(values, markers=True)).sum())
    most = max(min(0.95 * filled, filled - 2), 0.7 * filled, 1)  # a total or a note may stand below
    decimals = weigh_decimals(values.unique())
    amounts = None if values.dtype.is_temporal() else numbers(values, decimals.mark or ".", flags=True)
    orders, doubtful = possible_orders(values.unique(), "weekly")
    instants = DateFormat(orders[0] if orders else None)(values)
    return Column(
        name=values.name,
        values=text(values),
        numbers=amounts if amounts is not None and amounts.count() >= most else None,
        instants=instants if instants.count() >= most else None,
        orders=orders if doubtful else [],
        open_decimal=decimals.mark is None and len(decimals.ambiguous) > 0,
    )
