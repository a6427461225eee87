"""Fill the gaps of the drivers, and never so that a driver's presence gives a sale away.

In a sparse export a row exists only where something sold. "On promotion" would then mean "sold",
in the history and in every backtest, but not in a real plan.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.core.hierarchy import groupings
from shelfcast.core.panel import (
    Feature,
    Flags,
    Floats,
    Indices,
    carry_forward,
    coalesce,
    ratio,
    regular_price,
    row_blocks,
)
from shelfcast.core.periods import SPANS
from shelfcast.data.prepare.drivers.prices import looks_paid, price_summary, relative_price
from shelfcast.data.prepare.rows import Values
from shelfcast.data.prepare.sales.series import Named

_DENSE = 0.9  # the share of periods with a row from which a missing one says little
_PRIOR_PERIODS = 4


def complete_drivers(
    drivers: dict[str, Floats],
    plan: Mapping[str, Floats],
    in_sales: Collection[str],
    present: Flags,
    open_: Flags,
    named: Named,
    reader: Values,
) -> tuple[dict[str, Feature], dict[str, Any]]:
    """`drivers` (series x history and horizon) are filled in place. The `plan` has the horizon only.

    With them come files: the `price_summary`, and by driver the steps that most series lack a plan for.
    """
    dataset, findings, length = reader.dataset, reader.findings, present.shape[1]
    roles, keys, spans = dataset.drivers, dataset.keys, SPANS[dataset.frequency]
    groups = groupings(named.series, dataset.crossed_levels.values() if drivers.keys() & in_sales else [])
    features, prices, lacking = {}, [], {}
    for column, values in drivers.items():
        values, is_price = values[:, :length] if column in roles.past else values, column == roles.price
        carry = is_price or _persists(values[:, :length], present)
        regular = is_price and dataset.rules.missing_price == "regular"
        if is_price:
            values[values <= 0] = np.nan
        if is_price and column in in_sales and (paid := looks_paid(values[:, :length])).mean() > 0.5:
            examples = named.examples(keys, pl.Series(paid))
            findings.add("paid_price", dataset.sales.label, column, int(paid.sum()), examples)
        if column in in_sales:
            usable, listed = _share_within_groups(values, present, open_, groups), False
            withheld = pl.Series(~usable[:, -1])
            examples = named.examples(keys, withheld)
            findings.add("sparse_driver", dataset.sales.label, column, int(withheld.sum()), examples)
        else:
            usable = np.ones((len(values), 1), bool)
            listed = bool((np.isfinite(values[:, :length]) & present).sum() < _DENSE * present.sum())
        if column in plan:
            given = plan[column] > 0 if is_price else np.isfinite(plan[column])
            np.copyto(values[:, length:], plan[column], where=given)

        unplanned = np.isnan(values[:, length:]) & usable[:, -1:]
        if listed:  # a list of promotions or of price changes: a missing row is no gap until the list ends
            carry, regular = is_price, False
            unplanned &= np.minimum.accumulate(unplanned.min(0)[::-1])[::-1] & (not is_price)
        unplanned &= (selling := present[:, -spans.retire_after :].max(1, keepdims=True))
        if (steps := unplanned.sum(0) > (selling & usable[:, -1:]).sum() / 2).any():
            lacking[column] = steps.tolist()
        examples = named.examples(keys, pl.Series(unplanned.sum(1) > 0))
        findings.add(
            "unplanned", (dataset.plan or dataset.sales).label, column, int(unplanned.sum()), examples
        )

        for rows in row_blocks(values):
            own = values[rows]
            if regular:
                recent = carry_forward(own[:, :length])[:, -spans.recent :]
                own[:, length:] = coalesce(own[:, length:], regular_price(recent)[:, None])
            own[:] = np.where(usable[rows], carry_forward(own) if carry else np.nan_to_num(own), np.nan)
            if is_price:
                prices.append(price_summary(own, length, spans))
                own[:] = relative_price(own, spans)
        features[column] = Feature(values, column in reader.labels)
    return features, ({"unplanned": lacking} if lacking else {}) | (
        {"prices": pl.concat(prices)} if prices else {}
    )


def _persists(history: Floats, present: Flags) -> bool:
    """Whether it is nearly always on, like a temperature or a shelf position, and unlike a promotion.

    Zero in the gaps of such a driver would be a value that only periods without a sale have.
    """
    return bool((np.isfinite(history) & (history != 0) & present).sum() > 0.8 * present.sum())


def _share_within_groups(values: Floats, present: Flags, open_: Flags, groups: Sequence[Indices]) -> Flags:
    """Fill `values` from the widest groups of series that always agree on them. Returns where they
    may be used: where the group has rows so often that a missing one says little."""
    length = present.shape[1]
    codes = next(codes for codes in groups if _is_shared(values[:, :length], codes))
    shared = _group_max(values, codes)
    for rows in row_blocks(values):
        values[rows] = coalesce(values[rows], shared[codes[rows]])
    return _dense_enough(_group_max(present, codes), open_, values.shape[1] - length)[codes]


def _group_max(values: NDArray[Any], codes: Indices) -> NDArray[Any]:
    if (np.diff(codes) > 0).all():
        return values
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    ends = [*starts[1:], len(codes)]
    if values.size > 1000 * len(starts):  # reduceat is slow on large groups
        return np.stack([np.fmax.reduce(values[order[a:b]]) for a, b in zip(starts, ends, strict=True)])
    return np.fmax.reduceat(values[order], starts)


def _is_shared(history: Floats, codes: Indices) -> bool:
    """Whether all series of a group have one value per period, as they have one public holiday."""
    if codes.max() + 1 == len(codes):
        return True
    blocks = (history[:, columns] for columns in reversed(row_blocks(history.T)))
    return not any(
        (np.abs(_group_max(block, codes)[codes] - block) > 1e-5 * np.abs(block)).any() for block in blocks
    )


def _dense_enough(seen: Flags, open_: Flags, horizon: int) -> Flags:
    """Judged for each period from the rows a whole horizon earlier, which every origin has seen."""
    chances = np.maximum.accumulate(seen, 1) & open_
    typical = float(ratio((seen & open_).sum(), chances.sum(), 0))
    usable = np.full((len(seen), seen.shape[1] + horizon), typical >= _DENSE)
    for rows in row_blocks(seen):
        hits = np.cumsum(seen[rows] & open_, 1) + _PRIOR_PERIODS * typical
        usable[rows, horizon:] = hits >= _DENSE * (np.cumsum(chances[rows], 1) + _PRIOR_PERIODS)
    return usable
