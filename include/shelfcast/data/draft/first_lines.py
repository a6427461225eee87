"""Detect web shop exports that write an order's date or status only on the order's first line."""

from collections.abc import Sequence

import numpy as np

from shelfcast.data.draft.columns import Column


def on_first_lines(columns: Sequence[Column]) -> list[Column]:
    """Return the text and date columns that are blank on exactly those lines that continue an order.

    Numbers are excluded, because an order's total would count several times if it were filled down.
    """
    gapped = [one for one in columns if one.filled < 1 and one.numbers is None and one.codes[0]]
    orders = [one for one in columns if one.distinct > 3 and not one.hint("product", "quantity", "price")]
    continued = [(one.codes == 0) | np.append(False, np.diff(one.codes) == 0) for one in orders if gapped]
    return [
        column
        for column in gapped
        if any(
            order is not column and lines.sum() >= 3 and (lines == (column.codes == 0)).all()
            for order, lines in zip(orders, continued, strict=True)
            if order.distinct >= 0.95 * (~lines).sum()
        )
    ]
