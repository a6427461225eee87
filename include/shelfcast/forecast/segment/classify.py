"""Syntetos-Boylan classes from ADI and CV², as of every period.

Backtests and training rows take the class that a series had at their own origin. Its class at the
cutoff would be hindsight: a "single sale" series is then known never to sell again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.core.arrays import ratio
from shelfcast.core.catalog import CLASSES, SEGMENTS
from shelfcast.core.config.forecasting import Classification
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.core.threads import in_parallel

Codes = NDArray[np.int8]  # indices into SEGMENTS, or DORMANT
DORMANT = -1  # not started yet, or retired
_COLD_START, _AGGREGATES = SEGMENTS.index("cold_start"), SEGMENTS.index("aggregates")
_STATES = "retired", "new", "single_sale", "active"
_BLOCK = 16_384  # series


@dataclass(frozen=True)
class Classes:
    table: pl.DataFrame  # per bottom series, at the cutoff: class, adi, cv2, status
    segments: Codes  # nodes x periods: the segment, given the data through that period


def classify(panel: Panel, hierarchy: Hierarchy, settings: Classification) -> Classes:
    bottom = panel.take(hierarchy.bottom)
    parts = [bottom.take(slice(first, first + _BLOCK)) for first in range(0, len(bottom.start), _BLOCK)]
    found = in_parallel(lambda part: _classify_block(part, settings), parts)
    segments = np.vstack([block.segments for block in found])
    return Classes(pl.concat(block.table for block in found), with_aggregates(segments, hierarchy))


def with_aggregates(bottom: Codes, hierarchy: Hierarchy) -> Codes:
    """The segments of all nodes, given those of the `bottom` series."""
    live, upper = np.packbits(bottom != DORMANT, 1), hierarchy.summing.indptr[: hierarchy.bottom.start + 1]
    live = np.pad(live, ((0, 0), (0, -live.shape[1] % 8))).view(np.uint64)  # eight bytes at a time, for speed
    members = hierarchy.summing.indices[: upper[-1]]
    words = np.column_stack([np.bitwise_or.reduceat(word[members], upper[:-1]) for word in live.T.copy()])
    alive = np.unpackbits(words.view(np.uint8), 1, bottom.shape[1])
    return np.vstack([aggregate_segments(alive), bottom])


def aggregate_segments(live_members: NDArray[Any]) -> Codes:
    """An aggregate is live while any of its series is."""
    return np.where(live_members, np.int8(_AGGREGATES), np.int8(DORMANT))


def _classify_block(panel: Panel, settings: Classification) -> Classes:
    """Period by period, with running totals for all series."""
    new_for, retire_after = (
        settings.new_for or panel.spans.new_for,
        settings.retire_after or panel.spans.retire_after,
    )
    periods, sales, total, squares = np.zeros((4, len(panel.start)))
    start, count = panel.start.astype(np.int32), sales if settings.cv2_over == "sales" else periods
    # A series that is there from the first period is as old as the export, not new.
    new_until = np.where(start > 0, start + new_for, 0)
    live_until, segments = new_until.copy(), np.empty((panel.length, len(start)), np.int8)
    # A series that has resumed selling after a gap of half a year is probably seasonal, so it is retired only
    # after a little more than a year without a sale.
    grace = 0 if settings.retire_after else max(panel.spans.year * 9 // 8 - retire_after, 0)
    seasonal, last_sale = np.zeros(len(start), bool), np.full(len(start), panel.length, np.int32)
    for period in range(panel.length):
        demand, sold = panel.demand[:, period].astype(np.float64), panel.sales[:, period] > 0
        size = np.fmax(demand, 0)
        periods += demand >= 0
        sales += demand > 0
        total += size
        squares += size * size
        seasonal |= sold & (period - last_sale > panel.spans.year // 2)
        last_sale[sold] = period
        live_until += sold * (period + retire_after + grace * seasonal - live_until)
        # The margin keeps rounding error from putting a value that equals a threshold below it.
        rare = periods >= (settings.adi_threshold - 1e-9) * sales
        varied = count * squares >= (1 + settings.cv2_threshold - 1e-9) * total * total
        quadrant = 2 * rare.view(np.int8) + varied.view(np.int8)
        new, retired = period < new_until, period >= live_until
        segment = quadrant + (new | (sales < 2)) * (_COLD_START - quadrant)
        segments[period] = segment + (retired | (period < start)) * (DORMANT - segment)

    table = pl.DataFrame(
        {
            "class": pl.Series(CLASSES).gather(quadrant),
            "adi": ratio(periods, sales),
            "cv2": np.where(sales > 1, np.maximum(ratio(count * squares, total**2) - 1, 0), np.nan),
            "status": pl.Series(_STATES).gather(np.select([retired, new, sales < 2], [0, 1, 2], 3)),
        },
        nan_to_null=True,
    ).with_columns(pl.when(pl.col("cv2").is_not_null()).then("class"))
    return Classes(table, np.ascontiguousarray(segments.T))
