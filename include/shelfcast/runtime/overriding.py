"""Solve the planners' overrides for all partitions at once, since one override may cover series of many."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.hierarchy import matching
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.overrides import apply_overrides
from shelfcast.runtime.run import Run


@dataclass(frozen=True)
class Overridden:
    """The arrays have a row for each of the `series` that some override covers."""

    in_force: pl.DataFrame  # the overrides, without those outside the perimeter
    series: pl.DataFrame
    model: Floats
    final: Floats
    rows: dict[str, tuple[Indices, slice]]  # by partition: which of its series they are, and where they stand


def override(run: Run, outlooks: Iterable[tuple[str, Outlook]]) -> Overridden:
    """Apply the overrides to the series they cover. `outlooks` has each partition's name and forecast."""
    overrides, keys = run.read("ingest", "overrides"), run.dataset.keys
    found, rows, used, count = [], {}, np.zeros(overrides.height, bool), 0
    for name, outlook in outlooks:
        members, first = matching(overrides, outlook.series, keys), outlook.hierarchy.bottom.start
        own = np.unique(members.indices)
        found.append((outlook.series[own], outlook.mean[first + own], outlook.live[first + own]))
        rows[name], count = (own, slice(count, count + len(own))), count + len(own)
        used |= members.getnnz(1) > 0
    frames, means, live = zip(*found, strict=True)
    series, model = pl.concat(frames) if keys else pl.DataFrame(height=count), np.vstack(means)
    in_force = overrides.filter(used) if run.dataset.perimeter else overrides
    return Overridden(
        in_force, series, model, apply_overrides(in_force, series, keys, model, np.concatenate(live)), rows
    )
