"""Move the established items of a shelf by what its launches take, and by what its ended items hand on."""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import group_codes, grouping_matrix, matching, positions
from shelfcast.decide.launches import shelf_keys
from shelfcast.decide.substitution import SHARES

# The shares were learned on shelves that mostly stayed. They say little of the last item on an emptied one.
_MOST = 2


def shelf_totals(series: pl.DataFrame, means: Floats, shelf: list[str]) -> pl.DataFrame:
    """A row for each `shelf`, with the `_mean` of its `series`."""
    codes = group_codes(series, shelf)
    first = series[np.unique(codes, return_index=True)[1]]
    return first.select(*shelf, pl.Series("_mean", grouping_matrix(codes) @ means))


def shelf_factors(
    staying: pl.DataFrame, launched: pl.DataFrame, ended: pl.DataFrame, shares: pl.DataFrame, dataset: Dataset
) -> pl.DataFrame:
    """The shelves that move, each with the `_factor` of its established items at each step.

    The first three have keys and a `_mean`: what stays on sale, by shelf; what the new series sell, with
    their `like_` columns; and what the ended series would have sold.
    """
    store, category, item = shelf_keys(dataset)
    shelf = [*store, *category]
    shelves = shelf_totals(staying, staying["_mean"].to_numpy(), shelf)
    added, lost = (one["_mean"].to_numpy().reshape(-1, dataset.horizon) for one in (launched, ended))
    if launched.height and ended.height and item:
        # What passes from a predecessor to its heirs in that store neither leaves nor reaches the others.
        likes = launched.select(*store, pl.coalesce(f"like_{item[-1]}", item[-1]).alias(item[-1]))
        heirs = matching(likes, ended, likes.columns)
        claimed = heirs.T @ added
        passed = np.minimum(claimed, lost)
        added, lost = (added * (1 - heirs @ ratio(passed, claimed, 0))).clip(0), lost - passed
    # A category without a row finds the zeros at the end.
    own = np.vstack([shares.select(SHARES).to_numpy(), [0, 0]])[positions(shelves, shares, category)]
    moved = np.zeros((shelves.height, dataset.horizon))
    for rows, units, share in ((launched, added, -own[:, :1]), (ended, lost, own[:, 1:])):
        if rows.height:
            moved += share * (matching(shelves, rows, shelf) @ units)
    factor = (1 + ratio(moved, shelves["_mean"].to_numpy(), 0)).clip(1 / _MOST, _MOST)
    return shelves.select(*shelf, pl.Series("_factor", factor)).filter((factor != 1).any(1))
