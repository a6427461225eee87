"""The `metrics` table: accuracy by level and class, beside seasonal naive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.catalog import SEGMENTS
from shelfcast.evaluate import metrics
from shelfcast.evaluate.windows import Window
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats
from shelfcast.segment.classify import DORMANT

SCHEMA = pl.Schema(
    {
        "level": pl.String,
        "class": pl.String,
        "metric": pl.String,
        "value": pl.Float64,
        "seasonal_naive": pl.Float64,
        "scored": pl.Int64,
    }
)
_METRICS = ("wrmsse", "rmsse", "mase", "bias", "pinball")


@dataclass(frozen=True)
class Forecast:
    mean: Floats  # nodes x horizon
    quantiles: Floats  # nodes x horizon x probabilities


def metrics_table(
    hierarchy: Hierarchy,
    windows: Sequence[Window],
    ours: Sequence[Forecast],
    naive: Sequence[Forecast],
    probabilities: Sequence[float],
) -> pl.DataFrame:
    """A row per metric for each level, for each class of the bottom level, and over all levels."""
    if not windows:
        return pl.DataFrame(schema=SCHEMA)
    tables = [
        _summarise(
            pl.concat(
                _per_node(hierarchy, window, forecast, probabilities)
                for window, forecast in zip(windows, forecasts, strict=True)
            )
        )
        for forecasts in (ours, naive)
    ]
    return tables[0].with_columns(seasonal_naive=tables[1]["value"]).select(SCHEMA.names()).cast(SCHEMA)


def _per_node(
    hierarchy: Hierarchy, window: Window, forecast: Forecast, probabilities: Sequence[float]
) -> pl.DataFrame:
    observed = np.isfinite(window.actual)
    names = pl.Series([*SEGMENTS, "retired"])
    columns = {
        "level": hierarchy.nodes["level"],
        "class": names.gather(np.where(window.segment == DORMANT, len(SEGMENTS), window.segment)),
        "weight": window.weight,
        "actual": np.nansum(window.actual, 1),
        "forecast": (forecast.mean * observed).sum(1, np.float64),
        "rmsse": metrics.rmsse(window, forecast.mean),
        "mase": metrics.mase(window, forecast.mean),
        "pinball": metrics.pinball(window, forecast.quantiles, probabilities),
    }
    return pl.DataFrame(columns).fill_nan(None).filter(pl.Series(observed.max(1)))


def _summarise(nodes: pl.DataFrame) -> pl.DataFrame:
    rmsse, weight, actual = pl.col("rmsse"), pl.col("weight"), pl.col("actual").sum()
    measures = [
        ((rmsse * weight).sum() / weight.filter(rmsse.is_not_null()).sum()).alias("wrmsse"),
        pl.col("rmsse", "mase", "pinball").mean(),
        pl.when(actual > 0).then(pl.col("forecast").sum() / actual - 1).alias("bias"),
        rmsse.count().alias("scored"),
    ]
    by_level = nodes.group_by("level", maintain_order=True).agg(measures).fill_nan(None)
    overall = by_level.select(pl.col(_METRICS).mean(), pl.col("scored").sum())
    bottom = nodes.filter(pl.col("level") == pl.col("level").last())
    by_class = bottom.group_by("level", "class").agg(measures).fill_nan(None).sort("class")
    wide = pl.concat([overall, by_level, by_class], how="diagonal")
    return wide.unpivot(list(_METRICS), index=["level", "class", "scored"], variable_name="metric")
