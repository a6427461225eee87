"""What scoring a partition's forecasts takes: the benchmark, and quantiles for any means."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from shelfcast.artifacts.forecasts import load_baselines
from shelfcast.artifacts.series import load_hierarchy, load_sales
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats
from shelfcast.engine.partition import Partition
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.scores import Forecast
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.uncertainty.predictive import Predictive, predictives


def naive_means(part: Partition) -> list[Floats]:
    panel = load_sales(part)
    return [
        seasonal_naive(panel.until(one.origin)) * (one.segment != DORMANT)[:, None]
        for one in load_windows(part)
    ]


def distributions(part: Partition, means: Sequence[Floats], wanted: Sequence[int]) -> Iterator[Predictive]:
    """The predictive distributions of the `wanted` windows, calibrated on the partition's own errors."""
    known = load_sales(part), load_hierarchy(part), load_windows(part)
    return predictives(*known, means, load_baselines(part), wanted, part.run.dataset.uncertainty.method)


def with_quantiles(part: Partition, predictive: Predictive) -> Forecast:
    quantiles = part.run.dataset.quantiles
    return Forecast(predictive.mean, predictive.quantiles(quantiles), quantiles)


def in_level_order(tallies: Iterable[pl.DataFrame], levels: Iterable[str]) -> list[pl.DataFrame]:
    """Sort several partitions' tallies as an unpartitioned run has them, with whole levels first."""
    if len(tallies := list(tallies)) < 2:
        return tallies
    finer = [pl.col(name).is_not_null() for name in ("step", "cluster", "class")]
    order = [finer[0], "step", *finer[1:], "cluster", pl.col("level").cast(pl.Enum(list(levels)))]
    return [pl.concat(tallies).sort(order, maintain_order=True)]
