"""Tell whether groups of series share a driver, and whether their rows are dense enough to use it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.core.arrays import Flags, Floats, Indices, row_blocks

DENSE = 0.9  # the share of periods with a row from which a missing one says little
_PRIOR_PERIODS = 4


def by_group(extreme: np.ufunc, values: NDArray[Any], codes: Indices) -> NDArray[Any]:
    """Reduce each group's rows by `extreme`, which is `np.fmax` or `np.fmin`, to groups x periods."""
    if (np.diff(codes) > 0).all():
        return values
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    ends = [*starts[1:], len(codes)]
    if values.size > 1000 * len(starts):  # reduceat is slow on large groups
        return np.stack([extreme.reduce(values[order[a:b]]) for a, b in zip(starts, ends, strict=True)])
    return extreme.reduceat(values[order], starts)


def is_shared(history: Floats, codes: Indices) -> bool:
    """Whether all series of a group have one value per period, as they have one public holiday."""
    if codes.max() + 1 == len(codes):
        return True
    blocks = (history[:, columns] for columns in reversed(row_blocks(history.T)))
    return all(are_equal(by_group(np.fmax, block, codes)[codes], block) for block in blocks)


def are_equal(highest: Floats, values: Floats) -> bool:
    """Whether the two agree up to rounding, wherever both are known."""
    return not (np.abs(highest - values) > 1e-5 * np.abs(values)).any()


def count_rows(seen: Flags, open_: Flags) -> tuple[int, int]:
    """The open periods in which the groups have a row, and all open periods since their first rows."""
    since = np.append(np.cumsum(open_[::-1])[::-1], 0)
    first = np.where(seen.any(1), seen.argmax(1), len(open_))
    return int(np.count_nonzero(seen & open_)), int(since[first].sum())


def dense_enough(seen: Flags, open_: Flags, horizon: int, typical: float) -> Flags:
    """Groups x dates: whether the group has rows so often that a missing one says little.

    Each period is judged from the rows up to a horizon earlier, which every origin has seen. A group with few
    periods is shrunk toward the `typical` share of all groups.
    """
    usable = np.full((len(seen), seen.shape[1] + horizon), typical >= DENSE)
    for rows in row_blocks(seen):
        chances = np.maximum.accumulate(seen[rows], 1) & open_
        hits = np.cumsum(seen[rows] & open_, 1) + _PRIOR_PERIODS * typical
        usable[rows, horizon:] = hits >= DENSE * (np.cumsum(chances, 1) + _PRIOR_PERIODS)
    return usable
