"""Fill the gaps of the drivers, without leaking whether a period had a sale.

In a sparse export a row exists only where something sold. "On promotion" would then mean "sold", in the
history and in every backtest, but not in a real plan.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, blocks, carry_forward, coalesce, row_blocks
from shelfcast.core.config import Dataset
from shelfcast.core.panel import Feature, regular_price
from shelfcast.core.periods import SPANS
from shelfcast.data.prepare.drivers.doubts import Doubts, flagged
from shelfcast.data.prepare.drivers.price_changes import take_factors
from shelfcast.data.prepare.drivers.prices import looks_paid, price_summary, shelf_price
from shelfcast.data.prepare.drivers.sharing import by_group, dense_enough
from shelfcast.data.prepare.drivers.treatment import Treatment, driver_values
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.run_shape import RunShape
from shelfcast.data.prepare.sums import Sums


@dataclass(frozen=True)
class Filled:
    feature: Feature
    doubts: Doubts
    prices: pl.DataFrame | None  # the `price_summary`, if the driver is the price


def fill_driver(
    name: str,
    treatment: Treatment,
    dataset: Dataset,
    layout: RunShape,
    roster: Roster,
    sums: Sums,
    open_: Flags,
) -> Filled:
    """Fill one driver's gaps by its `treatment`, in place in `sums`."""
    values, length, spans = driver_values(dataset, sums, name), layout.length, SPANS[dataset.frequency]
    is_price, usable, cases = name == dataset.drivers.price, np.ones((len(values), 1), bool), {}
    if is_price:
        paid = looks_paid(values[:, :length], sums.quantity)
        cases["paid_price"], series = paid[:, None], np.flatnonzero(paid)
        for rows in blocks(len(series), 12 * values.shape[1]):
            values[series[rows]] = shelf_price(values[series[rows]])
    if name in layout.in_sales:
        usable = _share_within_groups(values, sums.present, open_, treatment, layout, roster)
        cases["sparse_driver"] = ~usable[:, -1:]
    if name in sums.plan:
        np.copyto(values[:, length:], sums.plan[name], where=np.isfinite(sums.plan[name]))

    need_plan = usable[:, -1:] & sums.present[:, -spans.retire_after :].max(1, keepdims=True)
    cases["unplanned"] = unplanned = np.isnan(values[:, length:]) & need_plan
    if treatment.listed:  # such a table omits ordinary periods, and its last price stays in force
        unplanned &= treatment.ended & (not is_price)
    doubts: Doubts = {
        check: flagged(one, roster, dataset.keys, layout.sheets) for check, one in cases.items()
    }
    doubts |= {"series": len(values), "need_plan": int(need_plan.sum()), "lacking": unplanned.sum(0).tolist()}

    carry = is_price or (treatment.persists and not treatment.listed)
    regular = is_price and dataset.rules.missing_price == "regular" and not treatment.listed
    prices = []
    for rows in row_blocks(values):
        own = values[rows]
        factors = take_factors(own[:, length:]) if is_price else 1
        if regular:
            recent = carry_forward(own[:, :length])[:, -spans.recent :]
            own[:, length:] = coalesce(own[:, length:], regular_price(recent)[:, None])
        own[:] = np.where(usable[rows], carry_forward(own) if carry else np.nan_to_num(own), np.nan)
        if is_price:
            own[:, length:] *= factors
            prices.append(price_summary(own, length))
    return Filled(Feature(values, name in layout.labelled), doubts, pl.concat(prices) if prices else None)


def _share_within_groups(
    values: Floats, present: Flags, open_: Flags, treatment: Treatment, layout: RunShape, roster: Roster
) -> Flags:
    """Fill `values` from the other series of each group. Returns where the group is `dense_enough`."""
    if layout.spanning[treatment.level]:
        codes, shared, usable = roster.cells, treatment.shared, treatment.usable
    else:
        codes = roster.groups(layout.levels[treatment.level])
        shared, seen = by_group(np.fmax, values, codes), by_group(np.fmax, present, codes)
        usable = dense_enough(seen, open_, values.shape[1] - layout.length, treatment.typical)
    for rows in row_blocks(values) if shared is not values else ():
        values[rows] = coalesce(values[rows], shared[codes[rows]])
    return usable[codes]
