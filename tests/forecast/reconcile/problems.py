import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.reconcile.history import PanelHistory
from shelfcast.forecast.reconcile.problem import Problem
from tests.shop import SETTINGS, make_panel

TREE = {"product": ["category", "item"]}
CROSSED = {"location": ["state", "store"], "product": ["category", "item"]}


def make_problem(series, dimensions, history, base=None, residuals=None, features=None, **settings):
    """`series` are tuples of keys, and `history` has a row for each."""
    dataset = Dataset(**SETTINGS | {"hierarchy": dimensions} | settings)
    hierarchy = Hierarchy.build(pl.DataFrame(series, dataset.keys, orient="row"), dataset.chosen_levels)
    history = np.array(history, float)
    demand = hierarchy.summing @ np.nan_to_num(history)
    demand[hierarchy.bottom] = history
    base = demand[:, -2:] if base is None else np.array(base, float)
    return Problem(
        hierarchy=hierarchy,
        history=PanelHistory(make_panel(demand, base.shape[1], "daily", **features or {}), hierarchy),
        base=np.nan_to_num(base),
        live=np.ones(len(base), bool),
        residuals=np.zeros((len(base), 0)) if residuals is None else residuals,
        volatility=np.ones(len(base)),
        path=dataset.tree_path,
        middle=dataset.tree_middle,
    )


def random_problem(seed, dimensions=CROSSED, periods=12, sparse=True, **settings):
    """A ragged hierarchy with incoherent base forecasts and correlated residuals."""
    rng = np.random.default_rng(seed)
    branches = [
        [(f"{d}{p}", f"{d}{p}{c}") for p in range(rng.integers(1, 4)) for c in range(rng.integers(1, 4))]
        for d in dimensions
    ]
    series = [
        sum(parts, ()) for n, parts in enumerate(itertools.product(*branches)) if not n or rng.random() < 0.8
    ]
    size = rng.exponential(2, (len(series), 1)) if sparse else rng.uniform(50, 100, (len(series), 1))
    problem = make_problem(series, dimensions, rng.poisson(size, (len(series), 28)), **settings)
    summing = problem.hierarchy.summing
    shape = summing.shape[0], 2
    noise = rng.exponential(1, shape) * (rng.random(shape) < 0.7) if sparse else rng.normal(1, 0.03, shape)
    residuals = summing @ rng.normal(size=(len(series), periods)) + rng.normal(size=(shape[0], periods))
    return replace(problem, base=summing @ size * noise, residuals=residuals)
