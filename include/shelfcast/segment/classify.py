"""Syntetos-Boylan classes from ADI and CV², as of every period.

Backtests and training rows take the class that a series had at their own origin. Its class at the
cutoff would be hindsight: a "single sale" series is then known never to sell again.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.catalog import CLASSES, SEGMENTS
from shelfcast.config.forecasting import Classification
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats, Indices, Panel, last_index, ratio, row_blocks

Codes = NDArray[np.int8]  # indices into SEGMENTS, or DORMANT
DORMANT = -1  # not started yet, or retired
_COLD_START, _AGGREGATES = SEGMENTS.index("cold_start"), SEGMENTS.index("aggregates")


@dataclass(frozen=True)
class Classes:
    table: pl.DataFrame  # per bottom series, at the cutoff: class, adi, cv2, status
    segments: Codes  # nodes x periods: the segment, given the data through that period


def classify(panel: Panel, hierarchy: Hierarchy, settings: Classification) -> Classes:
    bottom = panel.take(hierarchy.bottom)
    blocks = [_classify_block(bottom.take(rows), settings) for rows in row_blocks(bottom.demand)]
    segments = np.vstack([block.segments for block in blocks])
    return Classes(pl.concat(block.table for block in blocks), with_aggregates(segments, hierarchy))


def with_aggregates(bottom: Codes, hierarchy: Hierarchy) -> Codes:
    alive = hierarchy.summing[hierarchy.aggregates].astype(bool) @ (bottom != DORMANT)
    return np.vstack([np.where(alive, np.int8(_AGGREGATES), np.int8(DORMANT)), bottom])


def _adi_and_cv2(demand: Floats, over: str) -> tuple[Floats, Floats, Indices]:
    sizes = np.nan_to_num(demand).astype(np.float64)
    periods, sales = np.isfinite(demand).cumsum(1), (sizes > 0).cumsum(1)
    count = sales if over == "sales" else periods
    cv2 = np.maximum(ratio(count * (sizes**2).cumsum(1), sizes.cumsum(1) ** 2) - 1, 0)
    return ratio(periods, sales), np.where(sales > 1, cv2, np.nan), sales


def _classify_block(panel: Panel, settings: Classification) -> Classes:
    adi, cv2, sales = _adi_and_cv2(panel.demand, settings.cv2_over)
    # Rounded, so that a value exactly at a threshold is not let off by float error.
    quadrant = 2 * (adi.round(9) >= settings.adi_threshold) + (cv2.round(9) >= settings.cv2_threshold)
    period, start = np.arange(panel.length), panel.start[:, None]
    age, last_sale = period - start, last_index(panel.sales > 0)
    # A series that is there from the first period is as old as the export, not new.
    new = (start > 0) & (age < (settings.new_for or panel.spans.new_for))
    quiet = period - last_sale >= (settings.retire_after or panel.spans.retire_after)
    retired = np.where(last_sale < 0, ~new, quiet)
    segments = np.select([(age < 0) | retired, new | (sales < 2)], [DORMANT, _COLD_START], quadrant)

    states = [retired[:, -1], new[:, -1], sales[:, -1] < 2]
    table = pl.DataFrame(
        {
            "class": np.array(CLASSES)[quadrant[:, -1]],
            "adi": adi[:, -1],
            "cv2": cv2[:, -1],
            "status": np.select(states, ["retired", "new", "single_sale"], "active"),
        },
        nan_to_null=True,
    ).with_columns(pl.when(pl.col("cv2").is_not_null()).then("class"))
    return Classes(table, segments.astype(np.int8))
