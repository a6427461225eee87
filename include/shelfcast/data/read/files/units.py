"""Recognise a row of units of measure beneath the header, such as `,,pcs,EUR`."""

import re
from collections.abc import Sequence

_NOTHING = re.compile(r"[-\u2013\u2014]+|[(\[].*[)\]]|text|string|units?:?|einheit:?|unité|unidad", re.I)
_UNIT = re.compile(
    r"(in |per )?(pcs?|pieces?|ea|each|qty|stk|stück|st|szt|ks|uds?|pz|шт|adet|个|個"
    r"|k?g|lbs?|t|m?l|[kc]?m[23²³]?|%|#|[$€£¥₹₽₺]|usd|eur|gbp|chf|jpy|cny|inr|pln|sek|nok|dkk|rub|руб"
    r"|date|number|[dmyjt]+([-/.][dmyjt]+)+)\.?( ?/ ?\D+)?",
    re.I,
)
_FIGURE = re.compile(r"\W{0,3}([A-Z]{3} ?)?\d")  # the start of a number or a date


def holds_units(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether `cells` are units: words above columns of numbers or dates, with no item or store name."""
    words, leading = 0, True
    for position, cell in enumerate(one.strip() for one in cells):
        column = [row[position].strip() for row in below if position < len(row) and row[position].strip()]
        figures = sum(bool(_FIGURE.match(one)) for one in column) > len(column) / 2
        if re.search(r"\d", cell) and not _UNIT.fullmatch(cell):
            return False
        if cell and not _NOTHING.fullmatch(cell):
            # An unknown word in the first column may be an id among numbers.
            known = _UNIT.fullmatch(cell) or (figures and not leading and len(cell) <= 20)
            if not known or (column and not figures and len(cell) < 3):
                return False
        words += bool(cell and figures)
        leading &= not column
    return words > 0 and not _is_named(cells, below)


def _is_named(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a cell also occurs further down its column, as `(blank)` may.

    It is then a label, not a unit.
    """
    return any(
        len(cell.strip()) > 1 and any(row[position : position + 1] == [cell] for row in below)
        for position, cell in enumerate(cells)
    )
