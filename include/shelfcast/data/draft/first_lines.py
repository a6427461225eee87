"""Detect web shop exports that write an order's date or status only on the order's first line."""

from collections.abc import Sequence

import polars as pl

from shelfcast.data.draft.columns import Column
from shelfcast.data.read.layouts import group_labels


def on_first_lines(columns: Sequence[Column]) -> list[Column]:
    """Return the text and date columns that are blank on exactly those lines that continue an order.

    Numbers are excluded, because an order's total would count several times if it were filled down.
    """
    orders = [one.name for one in columns if not one.hint("product", "quantity", "price")]
    found = group_labels.on_first_lines(pl.DataFrame([one.values for one in columns]), orders)
    return [one for one in columns if one.name in found and one.numbers is None]
