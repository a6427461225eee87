"""Top-down and middle-out reconciliation along a path of levels. Each method returns the bottom series."""

from itertools import pairwise

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.forecast.reconcile.problem import Problem


def top_down_average(problem: Problem) -> Floats:
    return _from_the_top(problem, problem.history.average_proportions(problem.path[0]))


def top_down_totals(problem: Problem) -> Floats:
    return _from_the_top(problem, problem.history.mean_demand())


def top_down_forecast(problem: Problem) -> Floats:
    return _by_forecasts(problem, problem.path)


def middle_out(problem: Problem) -> Floats:
    return _by_forecasts(problem, problem.path[problem.path.index(problem.middle_level) :])


def split(problem: Problem, means: Floats, upper: str, lower: str, weights: Floats) -> Floats:
    """A copy of all nodes' `means`, with each node of `upper` split among its children in `lower`.

    The shares follow the `weights`. Where those are all zero they follow mean demand, and failing that the
    number of series.
    """
    hierarchy = problem.hierarchy
    children, first = np.unique(hierarchy.ancestors(lower), return_index=True)
    parents = hierarchy.ancestors(upper)[first]
    shares = _shares(weights[children] * problem.live[children, None], parents)
    if np.isnan(shares).any():
        for fallback in (problem.history.mean_demand(), np.ones(len(problem.selling))):
            by_history = _shares(problem.summed(fallback[:, None])[children], parents)
            shares = np.where(np.isnan(shares), by_history, shares)
    means = means.astype(np.float64)
    means[children] = np.nan_to_num(shares) * means[parents]
    return means


def _shares(weights: Floats, parents: Indices) -> Floats:
    return ratio(weights, (grouping_matrix(parents) @ weights)[parents])


def _from_the_top(problem: Problem, weights: Floats) -> Floats:
    path = problem.path
    means = split(problem, problem.base, path[0], path[-1], problem.summed(weights[:, None]))
    return means[problem.hierarchy.bottom]


def _by_forecasts(problem: Problem, path: list[str]) -> Floats:
    means = problem.base
    for upper, lower in pairwise(path):
        means = split(problem, means, upper, lower, problem.base)
    return means[problem.hierarchy.bottom]
