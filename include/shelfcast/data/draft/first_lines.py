"""Web shops write what holds for a whole order, such as its date or its status, on its first line only."""

from collections.abc import Sequence

import numpy as np

from shelfcast.data.draft.columns import Column


def on_first_lines(columns: Sequence[Column]) -> list[Column]:
    """The labels and dates that are blank on just those lines which continue an order.

    Amounts are not among them: an order's total, filled down, would count several times.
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
