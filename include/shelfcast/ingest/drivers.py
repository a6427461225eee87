"""Fill a driver's gaps so that its presence gives no sale away.

In a sparse export a row exists only where something sold. "On promotion" would then mean "sold",
in the history and in every backtest, but not in a real plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.panel import Flags, Floats, Indices, carry_forward, coalesce, ratio

_DENSE = 0.8  # the share of periods with a row from which a missing one says little
_PRIOR_PERIODS = 4
_BLOCK = 2048


@dataclass(frozen=True)
class Filled:
    values: Floats
    withheld: Flags  # series too sparse, at the cutoff, for the driver to be used
    unplanned: int  # cells in the horizon that had to be completed


def fill_driver(
    values: Floats, present: Flags, open_: Flags, groupings: Sequence[Indices], carry: bool
) -> Filled:
    """Fill `values` (series x history and horizon) in place. `groupings` number the series by level,
    coarse to fine. With `carry` the last value persists, as a price does; otherwise gaps are zero."""
    length = present.shape[1]
    horizon = values.shape[1] - length
    codes = next(codes for codes in groupings if _is_shared(values[:, :length], codes))
    shared, seen = _group_max(values, codes), _group_max(present, codes)
    usable = _dense_enough(seen, open_, horizon)
    unplanned = 0
    for block in range(0, len(values), _BLOCK):
        own, group = values[block : block + _BLOCK], codes[block : block + _BLOCK]
        filled = coalesce(own, shared[group])
        unplanned += int((np.isnan(filled[:, length:]) & usable[group, length:]).sum())
        filled = carry_forward(filled) if carry else np.nan_to_num(filled)
        own[:] = np.where(usable[group], filled, np.nan)
    return Filled(values, ~usable[codes, -1], unplanned)


def persists(history: Floats) -> bool:
    """Whether a number behaves like a temperature, not like a promotion that is mostly off."""
    given = np.isfinite(history).sum()
    return bool((history == 0).sum() < 0.2 * given and (history == 1).sum() < given)


def _group_max(values: NDArray[Any], codes: Indices) -> NDArray[Any]:
    if codes.max() + 1 == len(codes) and (np.diff(codes) > 0).all():
        return values
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    columns = range(0, values.shape[1], 256)
    return np.hstack([np.fmax.reduceat(values[order, c : c + 256], starts) for c in columns])


def _is_shared(history: Floats, codes: Indices) -> bool:
    """Whether all series of a group have one value per period, as they have one public holiday."""
    if codes.max() + 1 == len(codes):
        return True
    for end in range(history.shape[1], 0, -64):
        block = history[:, max(end - 64, 0) : end]
        if (np.abs(_group_max(block, codes)[codes] - block) > 1e-5 * np.abs(block)).any():
            return False
    return True


def _dense_enough(seen: Flags, open_: Flags, horizon: int) -> Flags:
    """Judged for each period from the rows a whole horizon earlier, which every origin has seen."""
    chances = np.maximum.accumulate(seen, 1) & open_
    typical = float(ratio((seen & open_).sum(), chances.sum(), 0))
    usable = np.full((len(seen), seen.shape[1] + horizon), typical >= _DENSE)
    for block in range(0, len(seen), _BLOCK):
        rows = slice(block, block + _BLOCK)
        hits = np.cumsum(seen[rows] & open_, 1) + _PRIOR_PERIODS * typical
        usable[rows, horizon:] = hits >= _DENSE * (np.cumsum(chances[rows], 1) + _PRIOR_PERIODS)
    return usable
