"""Doubts about how the dataset file reads the sales. Only `shelfcast check` raises them."""

from functools import partial

from shelfcast.core.checks.policy import reads

_doubts = partial(reads, counted=False)

CHECKS = {
    "quantity_like_identifier": _doubts("a quantity that looks like receipt numbers"),
    "quantity_like_money": _doubts("a quantity that looks like money"),
    "other_quantity": _doubts(
        "a column that looks more like the units, or further columns of products that are not read"
    ),
    "series_per_row": _doubts("nearly as many series as rows, or a key that numbers receipts"),
    "key_follows_date": _doubts("a key that depends only on the date, such as the weekday or a holiday"),
    "key_like_amount": _doubts("a key that looks like a price or a quantity"),
    "outside_price": _doubts("a price that is named like that of fuel or oil"),
    "personal_key": _doubts(
        "a key that holds people's details",
        more="Until that is settled, `check` shows neither series nor warnings, since they would quote its "
        "values.",
    ),
}
