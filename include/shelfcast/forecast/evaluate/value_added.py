"""What each model and each stage adds, beside seasonal naive on the nodes that it forecast."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.evaluate.scores import beside_naive, stacked, summarise, whole_levels, wrmsse_tally
from shelfcast.forecast.evaluate.windows import Window


def stage_tallies(
    hierarchy: Hierarchy,
    windows: Mapping[int, Window],
    stages: Mapping[str, Sequence[Floats]],
    naive: Sequence[Floats],
) -> pl.DataFrame:
    """Tally each stage's errors in the `windows`, by number. Its means are NaN where it did not forecast."""

    def against_naive(name: str) -> list[pl.DataFrame]:
        means, found = stages[name], []
        for n, window in windows.items():
            ran = replace(window, actual=np.where(np.isnan(means[n]), np.nan, window.actual))
            for is_naive, one in enumerate((means, naive)):
                tallied = wrmsse_tally(hierarchy, ran, one[n])
                found.append(tallied.with_columns(stage=pl.lit(name), naive=bool(is_naive)))
        return found

    empty = stacked([]).with_columns(stage=pl.lit(""), naive=False)
    return pl.concat([empty, *(one for found in in_parallel(against_naive, stages) for one in found)])


def value_added(tallies: Iterable[pl.DataFrame], stages: Iterable[str]) -> pl.DataFrame:
    rows, found = pl.concat(tallies), []
    for name in stages:
        ours, theirs = (summarise([rows.filter(stage=name, naive=one)]) for one in (False, True))
        scores = whole_levels(beside_naive(ours, theirs))
        found.append(
            scores.select(pl.lit(name).alias("stage"), "level", "scored", "seasonal_naive", wrmsse="value")
        )
    gain = pl.when(pl.col("seasonal_naive") > 0).then(1 - pl.col("wrmsse") / pl.col("seasonal_naive"))
    return pl.concat(found).select("stage", "level", "wrmsse", "seasonal_naive", gain.alias("gain"), "scored")
