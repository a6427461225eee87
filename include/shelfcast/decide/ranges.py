"""The range of a plan's net effect, from the standard errors of the responses (the delta method)."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.forecast.structural.plan import Shift

_Z = 1.645  # deviations to each end of a 90% range
_SOURCE = "source", "item", "rival"


def item_codes(series: pl.DataFrame, item_keys: list[str]) -> np.ndarray:
    """A number for each series' item, which is the same in all partitions."""
    return series.select(item_keys).hash_rows().to_numpy() if item_keys else np.zeros(series.height, "u8")


def deviations(shifts: Iterable[Shift], items: np.ndarray, stakes: Mapping[str, Floats]) -> pl.DataFrame:
    """A row for each source of error: how far each measure moves if it is off by one deviation.

    The `stakes` are by measure, series x horizon: its derivative by the log of that cell's demand. An item's
    stores were pooled, so they share their errors.
    """
    schema = {"source": pl.String, "item": pl.UInt64, "rival": pl.UInt64} | dict.fromkeys(stakes, pl.Float64)
    found = [pl.DataFrame(schema=schema)]
    for one in shifts:
        moves = {name: (stake[one.nodes] * one.logs).sum(1) for name, stake in stakes.items()}
        columns = {"source": one.source, "item": items[one.nodes], "rival": items[one.causes]} | moves
        found.append(pl.DataFrame(columns).cast(pl.Schema(schema)))
    return pl.concat(found).group_by(_SOURCE, maintain_order=True).sum()


def half_widths(parts: Iterable[pl.DataFrame]) -> dict[str, float]:
    """By measure, from the `deviations` of all partitions. The sources count as independent."""
    moves = pl.concat(parts).group_by(_SOURCE, maintain_order=True).sum().drop(_SOURCE)
    return moves.select((pl.all() ** 2).sum().sqrt() * _Z).row(0, named=True)
