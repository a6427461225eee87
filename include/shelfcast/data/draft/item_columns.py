"""Recognise a table with one column per product."""

import itertools
from collections.abc import Sequence

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.data.draft.amounts import name_score
from shelfcast.data.draft.columns import Column
from shelfcast.data.draft.measures import Numbers
from shelfcast.data.draft.table import Table
from shelfcast.data.draft.words import rank

_MEASURES = ("quantity", "sales", "revenue")
_OTHERS = ("price", "aside", "identifier", "receipt", "promotion", "weather", "economy", "traffic", "open")
_TIMES = ("date", "calendar", "year", "month", "week", "day", "quarter")
_ROWS, _PAIRED = 2000, 40


def item_columns(table: Table, numbers: Numbers) -> list[Column]:
    """The columns that each hold one product's sales. Empty for an ordinary table."""
    if numbers.products:
        return []
    alike = [one for one in numbers.columns if _could_be_item(table, one, numbers.lines)]
    named = [one for one in alike if one.hint(*_MEASURES)]
    bare = [one for one in named if not _says_more(one)]
    items = _sharing_a_word([one for one in named if one not in bare])
    if not items:
        items = _without_takings(_without_sum([one for one in alike if one not in bare]))
        least = 3 if named or numbers.lines else 2
        if len(items) < least or len(items) <= 3 * len(numbers.bills):
            return []
    # A column such as "Units" makes it an ordinary table, unless it is the items' total.
    others = (one for one in named if one not in items and not _is_sum(one, items) and not numbers.money(one))
    return [] if any(name_score(one) > (1 if len(items) < 8 else 2) for one in others) else items


def _could_be_item(table: Table, column: Column, lines: bool) -> bool:
    if column.identifier_evidence or (column.amounts < 0).mean() > 0.05:
        return False
    if not lines and not table.row_per_date and table.follows_date(column):
        return False
    # "Rain jacket" and "Olive oil" are products, where "Rain" and "Oil price" are not.
    counts = _says_more(column) and column.is_whole and not column.is_flag and not column.hint("price")
    return counts or not column.hint(*_OTHERS, *_TIMES)


def _says_more(column: Column) -> bool:
    """Whether the name has a word that is not about measuring, and so may be a product's."""
    words = (word for word in column.words if word not in ("unit", "of", "unnamed", "column"))
    return any(not any(rank(word, role) for role in (*_MEASURES, *_OTHERS, *_TIMES)) for word in words)


def _sharing_a_word(named: list[Column]) -> list[Column]:
    """Return the columns whose names share a word for a measure, such as "Tea units" and "Cake units"."""
    for column in sorted(named, key=name_score, reverse=True):
        for word in (word for word in column.words if any(rank(word, role) for role in _MEASURES)):
            if len(sharing := [one for one in named if word in one.words]) > 1:
                return _without_sum(sharing)
    return []


def _values(column: Column) -> Floats:
    assert column.numbers is not None
    return column.numbers.head(_ROWS).fill_null(0).to_numpy()


def _is_sum(column: Column, parts: Sequence[Column]) -> bool:
    others = [_values(one) for one in parts if one is not column]
    return len(others) > 1 and bool(np.isclose(_values(column), np.sum(others, 0), rtol=0.005).mean() > 0.9)


def _without_sum(columns: list[Column]) -> list[Column]:
    largest = max(columns, key=lambda one: one.amounts.sum(), default=None)
    return [one for one in columns if not (one is largest and _is_sum(one, columns))]


def _without_takings(columns: list[Column]) -> list[Column]:
    """Drop revenue columns, which are recognised as a constant multiple of a column of whole units."""
    takings = set()
    for units, money in itertools.permutations(columns[:_PAIRED], 2):
        sold = _values(units) > 0
        if units.is_whole and units.distinct > 5 and sold.sum() > 10:
            prices = _values(money)[sold] / _values(units)[sold]
            if prices.std() < 0.002 * prices.mean() and (prices.mean() > 1.001 or not money.is_whole):
                takings.add(money)
    return [column for column in columns if column not in takings]
