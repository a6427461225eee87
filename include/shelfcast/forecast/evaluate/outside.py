"""Score a forecast that was made elsewhere beside ours, on the same cells at every level.

All steps but the last are sums, so a run's partitions can each do their share.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.hierarchy import group_codes, grouping_matrix, key_columns, positions

Tally = dict[str, Any]
SIDES = "ours", "outside"
COLUMNS = pl.Schema(
    {"forecast": pl.String(), "level": pl.String(), "metric": pl.String()}
    | {"ours": pl.Float64(), "outside": pl.Float64(), "cells": pl.Int64(), "units_share": pl.Float64()}
)


@dataclass(frozen=True)
class Sums:
    """Figures that add up from series to any node above them."""

    nodes: pl.DataFrame  # keys
    terms: Mapping[str, Floats]  # each is nodes x the periods of all scored windows

    def by(self, keys: Sequence[str]) -> Self:
        if not self.nodes.height:
            return type(self)(key_columns(self.nodes, keys), self.terms)
        codes = group_codes(self.nodes, keys)
        summing, first = grouping_matrix(codes), np.unique(codes, return_index=True)[1]
        nodes = key_columns(self.nodes[first], keys) if keys else pl.DataFrame(height=1)
        return type(self)(nodes, {name: summing @ one for name, one in self.terms.items()})

    def plus(self, other: Self) -> Self:
        keys, height = self.nodes.columns, self.nodes.height + other.nodes.height
        nodes = pl.concat([self.nodes, other.nodes]) if keys else pl.DataFrame(height=height)
        terms = {name: np.vstack([one, other.terms[name]]) for name, one in self.terms.items()}
        return type(self)(nodes, terms).by(keys)


def our_side(series: pl.DataFrame, actual: Floats, mean: Floats, launched: Floats) -> Sums:
    """`actual` is NaN where a series was not observed, or was not known at the window's origin.

    `launched` has the sales of the latter, and 0 elsewhere.
    """
    seen = np.isfinite(actual)
    terms = {"seen": 1.0 * seen, "actual": np.where(seen, actual, 0), "ours": np.where(seen, mean, 0)}
    return Sums(series, terms | {"whole": np.nan_to_num(mean) + launched})


def paired(ours: Sums, nodes: pl.DataFrame, means: Floats) -> Sums:
    """Keep the cells of `our_side` that were observed, and for which the outside `nodes` have `means`.

    A forecast of an aggregate is also for its members that are left out. It loses their share, as ours does.
    """
    row, outside = positions(ours.nodes, nodes, nodes.columns), np.full(ours.terms["ours"].shape, np.nan)
    outside[row >= 0] = means[row[row >= 0]]
    outside *= ratio(ours.terms["ours"], ours.terms["whole"], 1)
    both = np.isfinite(outside) & (ours.terms["seen"] > 0)
    sides = {"seen": both, "actual": ours.terms["actual"], "ours": ours.terms["ours"], "outside": outside}
    return Sums(ours.nodes, {name: np.where(both, one, 0.0) for name, one in sides.items()})


def tally_levels(cells: Sums, levels: Mapping[str, Sequence[str]], horizon: int) -> list[Tally]:
    """The numerators and denominators of each level's metrics, from the `paired` cells."""
    return [{"level": name} | _tally(cells.by(keys).terms, horizon) for name, keys in levels.items()]


def _tally(terms: Mapping[str, Floats], horizon: int) -> Tally:
    def by_window(values: Floats) -> Floats:
        return values.reshape(-1, horizon).sum(1)

    counted, actual = 1.0 * (terms["seen"] > 0), terms["actual"]
    steps, absolute = by_window(counted), {side: np.abs(terms[side] - actual).sum(1) for side in SIDES}
    found = {"cells": counted.sum(), "nodes": counted.any(1).sum(), "pairs": (steps > 0).sum()}
    tied = np.isclose(absolute["ours"], absolute["outside"], rtol=1e-5, atol=1e-5)  # single precision
    for side, other in (SIDES, SIDES[::-1]):
        miss = terms[side] - actual
        found |= {
            f"{side}_wape": absolute[side].sum(),
            f"{side}_bias": miss.sum(),
            f"{side}_rmse": np.sqrt(ratio(by_window(miss**2), steps, 0)).sum(),
            f"{side}_closer": ((absolute[side] < absolute[other]) & ~tied).sum(),
        }
    return {name: float(value) for name, value in (found | {"units": actual.sum()}).items()}


def compare(name: str, tallies: Iterable[Tally], levels: Iterable[str], units: float) -> pl.DataFrame:
    """A row for each level and metric. `units` is all that was observed in the scored windows."""
    tallies, rows = list(tallies), []
    bases = {"wape": "units", "bias": "units", "rmse": "pairs", "closer": "nodes"}
    for level in levels:
        own = [one for one in tallies if one["level"] == level]
        if not (cells := sum(one["cells"] for one in own)):
            continue
        total = {term: sum(one[term] for one in own) for term in own[0] if term != "level"}
        for metric, base in bases.items():
            scores = (float(ratio(total[f"{side}_{metric}"], total[base])) for side in SIDES)
            rows.append((name, level, metric, *scores, int(cells), float(ratio(total["units"], units))))
    return pl.DataFrame(rows, COLUMNS, orient="row").fill_nan(None)
