"""Choose the columns for the quantity, the price and the revenue. Without a quantity, lines are counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.errors import UserError
from shelfcast.data.draft.amounts import Bill, is_fixed, money_evidence, name_score
from shelfcast.data.draft.columns import Column, listed
from shelfcast.data.draft.draft import Draft
from shelfcast.data.draft.table import Table

_SPELT_FLAGS = r"\p{L}"


@dataclass(frozen=True)
class Numbers:
    """The columns of numbers that have no role yet, and what is known of them."""

    columns: list[Column]
    bills: list[Bill]
    products: list[Column]  # the keys that name what was sold
    lines: bool  # a series can have several rows on a date

    def money(self, column: Column) -> str | None:
        return money_evidence(column, self.bills, self.products)

    def score(self, column: Column) -> float:
        """Score the column as a candidate for the quantity. A negative score means that it is unlikely."""
        score = name_score(column)
        if score == -1 and column.is_whole and column.typical <= 5:  # "Amount" can mean either
            score = 0.5
        if score < 2.5:
            unlike = column.is_flag or (self.lines and is_fixed(column, self.products))
            score -= 4 * bool(unlike or column.identifier_evidence) + 2 * bool(self.money(column))
        if self.lines and 0 <= score < 1 and not _like_basket(column):
            score -= 2
        if self.bills and column is self.bills[0].quantity:
            score = max(score, 0) + 3
        return (
            score
            + 0.5 * (column.whole_share > 0.9)
            - 4 * (not column.amounts.any())
            - 2 * (1 - column.filled)
        )


def countable(table: Table, free: Sequence[Column]) -> list[Column]:
    """Return the numeric columns that could be amounts, and not receipt numbers, yes/no or parts of dates."""
    return [
        column
        for column in free
        if column.numbers is not None
        and (name_score(column) > 0 or column not in table.receipts)
        and not (column.is_flag and column.values.str.contains(_SPELT_FLAGS).any())
        and (name_score(column) > 0 or not table.repeats_calendar(column))
        and (name_score(column) > 0 or not column.hint("year", "month", "week", "day", "quarter", "calendar"))
    ]


def choose_quantity(numbers: Numbers, draft: Draft, file: str) -> Column | None:
    """Return the column of units sold, or None if each line should count as one unit."""
    ranked = sorted(numbers.columns, key=numbers.score, reverse=True)
    chosen = ranked[0] if ranked and numbers.score(ranked[0]) >= 0 else None
    amounts = [
        one for one in ranked if name_score(one) > -3 and not one.identifier_evidence and not one.is_flag
    ]
    if chosen is None and numbers.lines and (numbers.products or not amounts):
        mend = f" If {listed(amounts[:3])} counts units, name it with --quantity." if amounts else ""
        draft.doubt("count_lines", f"No column counts units, so each line is taken for one unit.{mend}")
        return None
    others = [one for one in ranked if name_score(one) >= 0 or not (one.identifier_evidence or one.is_flag)]
    chosen = chosen or next(iter(amounts or others), None)
    if chosen is None:
        raise UserError(
            f"{file} has no column that looks like units sold. Name it with --quantity. If each line is one "
            "unit, use --count-lines, or:\n\nsales:\n  count_lines: true"
        )
    least, named = numbers.score(chosen) - 1, name_score(chosen)

    def alike(other: Column) -> bool:
        sold = name_score(other) >= 1 and chosen.is_qualified and not numbers.money(other)
        return not numbers.bills and named > 0 and (name_score(other) > named - 0.5 or sold)

    rivals = [one for one in ranked if one is not chosen and (numbers.score(one) >= least or alike(one))]
    rivals = [one for one in rivals if not one.values.equals(chosen.values) and name_score(one) > -3]
    instead = f" It could also be {listed(rivals)}." if rivals else ""
    counting = " With --count-lines, each line is one unit." * numbers.lines
    if reason := numbers.money(chosen):
        text = f"{chosen} looks like money, since {reason}. Nothing looks more like units, so it is forecast."
    elif reason := chosen.identifier_evidence:
        text = f"{chosen} may be an identifier, since {reason}."
    elif numbers.bills and chosen is numbers.bills[0].quantity and not rivals:
        if named >= 1 or (chosen.is_whole and not numbers.bills[0].price.is_whole):
            return chosen
        text = f"{numbers.bills[0]}, and the first of these looks more like units than the second."
    elif named < 1:
        text = f"`quantity` is a guess, by the values of {chosen}, which are typically {chosen.typical:g}."
    elif rivals or (numbers.lines and named < 2.5):
        text = f"`quantity` is a guess, by the name {chosen}."
    else:
        return chosen
    draft.doubt("quantity", f"{text}{instead} --quantity settles it.{counting}")
    return chosen


def choose_price(table: Table, numbers: Numbers, quantity: Column | None) -> Column | None:
    """Return the column of the shop's own unit price, ignoring others such as fuel or competitor prices."""
    billed = [bill.price for bill in numbers.bills if bill.quantity is quantity]
    named = sorted(numbers.columns, key=lambda one: (one.hint("revenue") > 0, -one.hint("price")))
    named = [one for one in named if one.hint("price")]
    totals = [bill.revenue for bill in numbers.bills if bill.quantity is quantity]
    for column in [*billed, *(one for one in named if one not in totals and not table.follows_date(one))]:
        if column.hint("aside", "economy", "promotion", "detail") and not _per_unit(column):
            continue
        if column.all_numbers and column.amounts.min() >= 0 and column.typical and column.filled > 0.5:
            # On a till's line, "Net price" may be that of all its units.
            unclear = numbers.lines and column.hint("revenue") and not is_fixed(column, numbers.products)
            return column if column in billed or not unclear else None
    return None


def choose_revenue(
    table: Table, numbers: Numbers, quantity: Column | None, price: Column | None
) -> Column | None:
    """Return the column of each row's revenue. The total of a whole order does not qualify."""
    billed = [bill.revenue for bill in numbers.bills if bill.quantity is quantity and bill.price is price]
    named = sorted(
        (one for one in numbers.columns if one.hint("revenue")), key=lambda one: -one.hint("revenue")
    )
    named = [one for one in named if not one.is_qualified or "total" not in one.words]  # Total bags
    for column in [*billed, *(one for one in named if not (numbers.lines and table.follows_receipt(one)))]:
        aside = column.hint("aside", "promotion", "quantity", "identifier") or column in (quantity, price)
        if not aside and column.all_numbers and column.filled > 0.85 and column.typical:
            return column
    return None


def _per_unit(column: Column) -> bool:
    words = {*column.words}
    return bool(words & {"unit", "per", "average", "avg"}) and not words & {
        "cost",
        "discount",
        "tax",
        "purchase",
        "fuel",
    }


def _like_basket(column: Column) -> bool:
    """Whether the values look like the quantities on receipt lines: mostly one, or a few."""
    if (column.amounts > 0).mean() < 0.5:
        return False
    if column.hint("quantity"):
        return True
    values, counts = np.unique(column.amounts[column.amounts > 0], return_counts=True)
    return column.whole_share > 0.5 and (column.typical <= 12 or values[counts.argmax()] == 1)
