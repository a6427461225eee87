"""HiFoReAd reconciliation (Yang, section III-C), for a path of any depth.

It blends top-down and base forecasts by the similarity of their seasons, applies MinT to the upper levels,
and scales the bottom series to match.
"""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.forecast.reconcile.covariance import by_variance
from shelfcast.forecast.reconcile.mint import mint
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.reconcile.tree import split


def hiforead(problem: Problem) -> Floats:
    return stages(problem)["scaled"][problem.hierarchy.bottom]


def stages(problem: Problem) -> dict[str, Floats]:
    """Every node's forecast after each stage. Only the first and the last add up; a node that a stage
    does not touch keeps its base forecast."""
    hierarchy, path, base = problem.hierarchy, problem.path, problem.base.astype(np.float64)
    top, above, bottom = path[0], path[max(len(path) - 2, 0)], path[-1]
    upper = np.flatnonzero(np.isin(hierarchy.level, [hierarchy.level_names.index(one) for one in path[:-1]]))
    seasons = problem.history.seasonal_sets()

    def spread(means: Floats, level: str) -> Floats:
        shares = problem.history.average_proportions(level, last_year=True)
        weights = problem.summed(shares[:, None])
        return problem.summed(split(problem, means, level, bottom, weights)[hierarchy.bottom])

    def align(nodes: Indices, level: str, from_above: Floats) -> Floats:
        first_series = hierarchy.summing.indices[hierarchy.summing.indptr[nodes]]
        similarity = jaccard(seasons[nodes], seasons[hierarchy.ancestors(level)[first_series]])[:, None]
        return similarity * from_above[nodes] + (1 - similarity) * base[nodes]

    top_down, aligned = spread(base, top), base.copy()
    aligned[upper] = align(upper, top, top_down)

    reconciled = aligned.copy()
    if len(upper := upper[problem.live[upper]]):
        lowest, first = np.unique(hierarchy.ancestors(above), return_index=True)
        summing = hierarchy.summing[upper][:, first[problem.live[lowest]]]
        covariance = by_variance(problem.residuals[upper], problem.volatility[upper])
        reconciled[upper] = summing @ mint(summing, aligned[upper], covariance)

    series, weights = np.arange(len(base))[hierarchy.bottom], base.copy()
    weights[series] = align(series, above, spread(reconciled, above))
    scaled = problem.summed(split(problem, reconciled, above, bottom, weights)[hierarchy.bottom])
    return {"top_down": top_down, "aligned": aligned, "mint": reconciled, "scaled": scaled}


def jaccard(one: Floats, other: Floats) -> Floats:
    """The Jaccard similarity of each row's two sets of seasonal periods; 0 if both are empty."""
    shared = (one[:, :, None] == other[:, None, :]).sum((1, 2))
    return ratio(shared, np.isfinite(one).sum(1) + np.isfinite(other).sum(1) - shared, 0)
