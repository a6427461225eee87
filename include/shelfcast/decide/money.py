"""Turn units into revenue and margin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.read.values.numbers import numbers, weigh_decimals
from shelfcast.data.read.values.text import blank

UNITS = "units"
# By measure of money: the column for the units that it leaves out, for want of a price or a cost.
LEFT_OUT = {"revenue": "unpriced_mean", "margin": "uncosted_mean"}


@dataclass(frozen=True)
class Prices:
    """NaN where a series has none, and None where the run has none."""

    price: Floats | None  # series x horizon
    cost: Floats | None  # series x 1

    @property
    def per_unit(self) -> dict[str, Floats]:
        """What one more unit adds to each measure of money."""
        if self.price is None:
            return {}
        return {"revenue": self.price} | ({} if self.cost is None else {"margin": self.price - self.cost})

    @property
    def weights(self) -> dict[str, Floats]:
        """The same for the units too, and with 0 for what is left out."""
        return {UNITS: np.ones((1, 1))} | {name: np.nan_to_num(one) for name, one in self.per_unit.items()}


def amounts(mean: Floats, prices: Prices) -> dict[str, Floats]:
    """Each measure of money, and the units that it leaves out. All of these add up over series."""
    found = dict[str, Floats]()
    for name, one in prices.per_unit.items():
        found |= {name: mean * np.nan_to_num(one), LEFT_OUT[name]: mean * np.isnan(one)}
    return found


def with_unknowns(sums: Mapping[str, Floats]) -> dict[str, Floats]:
    """The summed `amounts`, with NaN for a measure that leaves out all of a node's units."""
    return dict(sums) | {
        name: np.where((sums[name] == 0) & (sums[units] > 0), np.nan, sums[name])
        for name, units in LEFT_OUT.items()
        if name in sums
    }


def stated_costs(described: pl.DataFrame, dataset: Dataset) -> Floats:
    """Each series' cost by the setting `cost`, or NaN. The series are `described` by their attributes."""
    if not isinstance(name := dataset.cost, str):
        return np.full(described.height, name or np.nan)
    if name not in (attributes := [one for one in described.columns if one not in dataset.keys]):
        mend = suggest(name, attributes) if attributes else "List a table that has it under `attributes`."
        raise UserError(f"cost: no attribute table gives each series a {name!r}. {mend}")
    written = described[name].cast(pl.String)
    costs = numbers(written, weigh_decimals(written.unique()).mark or ".")
    wrong = (costs < 0).fill_null(True) | written.str.contains("%")
    if len(unread := written.filter(wrong & ~blank(written, markers=True)).unique().sort()):
        raise UserError(
            f"cost: the attribute {name!r} has values that are no amount of money, such as {unread[0]!r}. "
            "Write the cost of one unit, or leave it blank."
        )
    return costs.replace(0, None).fill_null(np.nan).to_numpy()  # exports write 0 for a cost that nobody knows
