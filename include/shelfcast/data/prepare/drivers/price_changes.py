"""A planned price such as +10% changes the price that would hold without it.

That price is not known while the plan is read. Until it is, a change travels as the negative of its factor.
"""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.numbers import Notation


def split_changes(
    sheet: Sheet, rows: pl.DataFrame, prices: pl.Series, is_plan: bool, findings: Findings
) -> tuple[pl.Series, pl.Series | None]:
    """The `prices` with 1 in place of each change; and the changes as they travel, if there can be any."""
    if rows[prices.name].dtype.is_numeric():
        return prices, None
    notation = Notation.of(rows[prices.name], prices)
    # The history has no price to change, but a table may give every price as an index, such as 95%.
    unclear = notation.percent != notation.signed if is_plan else notation.signed
    findings.add_rows("unclear_price", sheet, prices.name, rows.filter(unclear & (prices >= 0)))
    change = notation.is_change & (prices > -1) & is_plan
    found = pl.select(
        pl.when(change).then(1.0).otherwise(prices).alias(prices.name), _by=pl.when(change).then(-1 - prices)
    )
    return found[prices.name], found["_by"]


def take_factors(prices: Floats) -> Floats:
    """The factor of each change among the `prices`, and otherwise 1. Those prices become unknown."""
    factors = np.where(prices < 0, -prices, np.float32(1))
    prices[prices < 0] = np.nan
    return factors
