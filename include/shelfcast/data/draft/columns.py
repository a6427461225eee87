"""One column of a sales file: what its values are, and what its name suggests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.data.draft.words import is_known, rank
from shelfcast.data.read.labels import words
from shelfcast.data.read.values.dates import DateFormat, possible_orders
from shelfcast.data.read.values.numbers import numbers, weigh_decimals
from shelfcast.data.read.values.text import blank, text

_PROBE = 200  # this many distinct values are tried first, to rule out dates or numbers cheaply
_SERIAL = 20  # with fewer distinct numbers than this, a steady rise may be chance


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # as the dataset file spells it
    title: str  # as the sales file does
    values: pl.Series  # as text
    numbers: pl.Series | None  # if nearly all are numbers or flags
    instants: pl.Series | None  # if nearly all are dates
    orders: list[str]  # the possible date orders, if the values are ambiguous

    def __str__(self) -> str:
        return repr(self.title)

    def only(self, kept: pl.Series) -> "Column":
        """With just the `kept` rows."""
        amounts, instants = (
            one if one is None else one.filter(kept) for one in (self.numbers, self.instants)
        )
        return replace(self, values=self.values.filter(kept), numbers=amounts, instants=instants)

    @property
    def words(self) -> list[str]:
        return words(self.title)

    def hint(self, *roles: str) -> float:
        """How strongly the name suggests any of the roles; 0 for not at all."""
        return max(rank(self.title, role) for role in roles)

    @property
    def is_qualified(self) -> bool:
        """Whether the name has a word that may change its meaning, as in Qty baked."""
        return len(self.words) > 1 and not all(map(is_known, self.words))

    @cached_property
    def codes(self) -> Indices:
        """An integer code for each row's value, counted from 1. A blank is 0."""
        return self.values.rank("dense").fill_null(0).to_numpy().astype(np.int64)

    @cached_property
    def distinct(self) -> int:
        return int(self.codes.max(initial=0))

    @cached_property
    def filled(self) -> float:
        return self.values.count() / len(self.values)

    @cached_property
    def amounts(self) -> Floats:
        """The numbers, in the order of the rows and without the blanks."""
        return np.zeros(0) if self.numbers is None else self.numbers.drop_nulls().to_numpy()

    @cached_property
    def all_numbers(self) -> bool:
        return len(self.amounts) == (~blank(self.values, markers=True)).sum()

    @cached_property
    def is_flag(self) -> bool:
        return self.numbers is not None and bool(np.isin(self.amounts, (0, 1)).all())

    @cached_property
    def whole_share(self) -> float:
        return float((self.amounts == self.amounts.round()).mean()) if len(self.amounts) else 0

    @property
    def is_whole(self) -> bool:
        return self.whole_share == 1

    @cached_property
    def typical(self) -> float:
        """The median size of the numbers other than zero."""
        return float(np.median(np.abs(self.amounts[self.amounts != 0]))) if self.amounts.any() else 0

    @cached_property
    def has_currency_sign(self) -> bool:
        return bool(self.values.head(1000).str.contains(r"\p{Sc}|円|元").any())

    @cached_property
    def has_cents(self) -> bool:
        """Whether the values look like money: often fractional, to two decimals, and not just quarters."""
        hundredths = self.amounts * 100
        exact = np.abs(hundredths - hundredths.round()) < 1e-4
        return bool(
            len(exact)
            and self.whole_share < 0.7
            and exact.all()
            and (hundredths.round() % 25 != 0).mean() > 0.2
        )

    @cached_property
    def identifier_evidence(self) -> str | None:
        """Why these numbers seem to name things, and not to count them."""
        amounts, distinct = self.amounts, self.distinct
        if not self.is_whole or distinct < _SERIAL or amounts.min() < 0:
            return None
        steps, span = np.diff(amounts), np.ptp(amounts) + 1
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        if min(rises, falls) <= 0.03 * (rises + falls):
            return f"its numbers only {'rise' if rises > falls else 'fall'} from row to row"
        if distinct == len(amounts) and span <= 2 * distinct:
            return "it has another number in every row, and hardly skips one"
        if amounts.min() >= 10_000 and span < 0.1 * amounts.min():
            return "its numbers are long, and all start alike"
        if amounts.min() >= 1e7 and len(str(int(amounts.min()))) == len(str(int(amounts.max()))):
            return "its numbers are long, and all of one length"
        return None


def describe(values: pl.Series, title: str, decimal: str | None = None, order: str | None = None) -> Column:
    """Profile a column. `decimal` and `order` give the decimal mark and the date order, if they are known."""
    distinct = values.unique(maintain_order=True)
    distinct = distinct.filter(~blank(distinct, markers=True))
    probe, filled = distinct.head(_PROBE), int((~blank(values, markers=True)).sum())
    most = max(min(0.95 * filled, filled - 2), 0.7 * filled, 1)  # a total or a note may stand below
    amounts = instants = None
    doubtful, orders = None, list[str]()
    if not values.dtype.is_temporal() and any(numbers(probe, mark, True).count() for mark in ".,"):
        mark = decimal or weigh_decimals(distinct).mark or likely_mark(distinct)
        amounts = numbers(values, mark or ".", flags=True)
    if DateFormat(order or next(iter(possible_orders(probe, "weekly")[0]), None))(probe).count():
        orders, doubtful = ([order], None) if order else possible_orders(distinct, "weekly")
        instants = DateFormat(next(iter(orders), None))(values)
    return Column(
        name=values.name,
        title=title,
        values=text(values),
        numbers=amounts if amounts is not None and amounts.count() >= most else None,
        instants=instants if instants is not None and instants.count() >= most else None,
        orders=orders if doubtful else [],
    )


def likely_mark(distinct: pl.Series) -> str | None:
    """Guess the decimal mark when no value proves it. Next to a plain 950, 1,092 probably means 1092."""
    point, comma = (numbers(distinct, mark) for mark in ".,")
    unclear = text(distinct).filter(point != comma)
    if unclear.is_empty() or not (point.filter(point == comma).abs() >= 100).any():
        return None
    return "." if unclear.str.contains(",").all() else ","


def listed(columns: list[Column], joiner: str = "or") -> str:
    """Their names, for a sentence."""
    names = [*map(str, columns[:6]), *[f"{len(columns) - 6} more"] * (len(columns) > 6)]
    return f" {joiner} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
