"""Accuracy by level, class, cluster and step.

Each figure is a sum over nodes divided by another, so windows are tallied one at a time and added up.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices, observed_mean, ratio
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.evaluate import metrics
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.segment.classify import DORMANT

SLICE = ("level", "class", "cluster", "step")
_TALLY = pl.Schema(
    zip(
        (*SLICE, "metric", "sum", "of", "scored", "undefined"),
        (pl.String, pl.String, pl.Int64, pl.Int32, pl.String, pl.Float64, pl.Float64, pl.Int64, pl.Int64),
        strict=True,
    )
)
_AVERAGED = ("mae", "rmse", "cfe", "smape", "mase", "msse", "rmsse", "pinball", "scaled_crps", "coverage")


@dataclass(frozen=True)
class Prediction:
    mean: Floats  # nodes x horizon
    quantiles: Floats | None = None  # nodes x horizon x probabilities
    probabilities: Sequence[float] = ()

    def comparable(self, window: Window) -> Self:
        """Without the cells that the window's sales leave out."""
        return self if window.unobserved is None else self.scaled(window.observed_share(self.mean))

    def scaled(self, factor: Floats) -> Self:
        quantiles = None if self.quantiles is None else self.quantiles * factor[..., None]
        return replace(self, mean=self.mean * factor, quantiles=quantiles)


def tally(
    hierarchy: Hierarchy, window: Window, forecast: Prediction, cluster: Indices | None = None
) -> pl.DataFrame:
    """One window's numerator and denominator of each metric, by level.

    Given each node's `cluster` (or -1), it adds rows by step, and for the bottom level by class and cluster.
    """
    forecast = forecast.comparable(window)
    rows, levels = _counted(window), hierarchy.level_names
    level, whole = hierarchy.level[rows], _scores(window, forecast, rows, slice(None))
    by_level = [{"level": name} for name in levels]
    found = [*_sums(whole, level, by_level)]
    if cluster is not None:
        bottom, names = rows >= hierarchy.bottom.start, [*SEGMENTS, "retired"]
        classes = np.where(bottom, window.segment[rows] % len(names), -1)
        found += _sums(whole, classes, [{"level": levels[-1], "class": name} for name in names])
        clusters = [{"level": levels[-1], "cluster": n} for n in range(cluster.max() + 1)]
        found += _sums(whole, np.where(bottom, cluster[rows], -1), clusters)
        for step in range(window.actual.shape[1]):
            scores = _scores(window, forecast, rows, slice(step, step + 1))
            del scores["ape"]  # it is of the horizon's total
            found += _sums(scores, level, [one | {"step": step + 1} for one in by_level])
    return pl.DataFrame(found, _TALLY)


def wrmsse_tally(hierarchy: Hierarchy, window: Window, mean: Floats) -> pl.DataFrame:
    """Only the rows of `tally` that are about the WRMSSE of a level, which is much quicker."""
    rows, labels = _counted(window), [{"level": name} for name in hierarchy.level_names]
    squared = observed_mean((window.comparable(mean)[rows] - window.actual[rows]) ** 2)
    errors, weight = np.sqrt(ratio(squared, window.squared_scale[rows])), window.weight[rows]
    terms = {"wrmsse": (errors * weight, weight)}
    return pl.DataFrame(
        list(_by_label(terms, np.ones(len(rows), bool), hierarchy.level[rows], labels)), _TALLY
    )


def _counted(window: Window) -> Indices:
    """The nodes to score. Retired series that sold nothing are left out, as they would dilute the
    averages."""
    selling = (window.segment != DORMANT) | (window.actual > 0).any(1)
    return np.flatnonzero(np.isfinite(window.actual).any(1) & selling)


def stacked(tallies: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(list(tallies) or [pl.DataFrame(schema=_TALLY)])


def in_level_order(tallies: Iterable[pl.DataFrame], levels: Iterable[str]) -> list[pl.DataFrame]:
    """Sort several partitions' tallies as an unpartitioned run has them, with whole levels first."""
    if len(tallies := list(tallies)) < 2:
        return tallies
    finer = [pl.col(name).is_not_null() for name in ("step", "cluster", "class")]
    order = [finer[0], "step", *finer[1:], "cluster", pl.col("level").cast(pl.Enum(list(levels)))]
    return [pl.concat(tallies).sort(order, maintain_order=True)]


def summarise(tallies: Iterable[pl.DataFrame], by: Sequence[str] = ()) -> pl.DataFrame:
    """A row per metric and slice, and the mean over the levels, whose `level` is null."""
    counts = pl.col("scored", "undefined").sum()
    value = pl.when(pl.sum("of") > 0).then(pl.sum("sum") / pl.sum("of")).alias("value")
    table = stacked(tallies).group_by(*by, *SLICE, "metric", maintain_order=True).agg(value, counts)
    levels = table.filter(pl.col("class").is_null(), pl.col("cluster").is_null())
    overall = levels.group_by(*by, "step", "metric", maintain_order=True).agg(pl.mean("value"), counts)
    return pl.concat([overall, table], how="diagonal").select(table.columns)


def beside_naive(ours: pl.DataFrame, naive: pl.DataFrame) -> pl.DataFrame:
    keys, columns = [*SLICE, "metric"], ours.columns
    naive = naive.select(*keys, seasonal_naive="value")
    columns.insert(columns.index("value") + 1, "seasonal_naive")
    return ours.join(naive, keys, "left", nulls_equal=True, maintain_order="left").select(columns)


def whole_levels(table: pl.DataFrame) -> pl.DataFrame:
    """Without the rows by class, cluster and step."""
    finer = ["class", "cluster", "step"]
    return table.filter(pl.all_horizontal(pl.col(finer).is_null())).drop(finer)


def _scores(window: Window, forecast: Prediction, rows: Indices, steps: slice) -> dict[str, Floats]:
    window = replace(
        window,
        actual=window.actual[rows, steps],
        squared_scale=window.squared_scale[rows],
        absolute_scale=window.absolute_scale[rows],
        weight=window.weight[rows],
    )
    scores = metrics.of_mean(window, forecast.mean[rows, steps]) | {"weight": window.weight}
    if forecast.quantiles is not None:
        scores |= metrics.of_quantiles(window, forecast.quantiles[rows, steps], forecast.probabilities)
    return scores


def _sums(scores: dict[str, Floats], codes: Indices, labels: Sequence[dict]) -> Iterator[dict]:
    ones, weight, actual = np.ones(len(codes)), scores["weight"], scores["actual"]
    terms = {
        "wrmsse": (scores["rmsse"] * weight, weight),
        "bias": (scores["cfe"], actual),
        "wape": (scores["absolute"], actual),
        **{name: (scores[name], ones) for name in _AVERAGED if name in scores},
        **({"wspl": (scores["pinball"] * weight, weight)} if "pinball" in scores else {}),
        **({"mean_ape": (scores["ape"], ones)} if "ape" in scores else {}),
    }
    return _by_label(terms, np.isfinite(actual), codes, labels)


def _by_label(
    terms: dict[str, tuple[Floats, Floats]], observed: Flags, codes: Indices, labels: Sequence[dict]
) -> Iterator[dict]:
    """`terms` are each metric's numerator and denominator by node. `codes` index the `labels`; -1 is none."""
    ones = np.ones(len(codes))

    def by_label(values: Floats) -> Floats:
        return np.bincount(codes + 1, values, len(labels) + 1)[1:].astype(np.float64)

    present = by_label(1.0 * observed)
    for metric, (values, base) in terms.items():
        defined = np.isfinite(values)
        sums, bases, scored = (by_label(np.where(defined, one, 0)) for one in (values, base, ones))
        for n in np.flatnonzero(present).tolist():
            counts = {"scored": int(scored[n]), "undefined": int(present[n] - scored[n])}
            yield labels[n] | {"metric": metric, "sum": sums[n], "of": bases[n]} | counts
            if metric == "mean_ape":
                own = values[defined & (codes == n)]
                median = {"sum": float(np.median(own)), "of": 1.0} if len(own) else {"sum": 0.0, "of": 0.0}
                yield labels[n] | {"metric": "median_ape"} | median | counts
