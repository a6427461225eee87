"""Lines with known demand, for the pure planning of orders."""

import numpy as np
import polars as pl
from scipy import stats

from shelfcast.core.config.orders import Orders
from shelfcast.decide.orders.clock import Clock
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.plan import plan_orders
from shelfcast.decide.orders.shelves import Situation
from shelfcast.decide.orders.stock import DELIVERY, LINE
from shelfcast.decide.orders.terms import line_terms

WEEK = 168


def weeks(count):
    return Clock("weekly", np.datetime64("2024-01-01T00"), WEEK * np.arange(count + 1))


def poisson(mean, paths=400, seed=0):
    """Independent paths for a lines x horizon `mean`, evenly spread as the forecast's are."""
    rates, at = np.unique(mean, return_inverse=True)
    grid = stats.poisson.ppf((np.arange(paths) + 0.5) / paths, rates[:, None]).astype(np.float32)
    return np.random.default_rng(seed).permuted(grid[at.reshape(np.shape(mean))], axis=2)


def situation(paths, due=None, columns=None, scatter=1, **settings):
    """`due` is lines x weeks: what arrives as each week begins. Its first column is the stock."""
    count, settings = len(paths), Orders(**settings)
    due = np.zeros((count, 1)) if due is None else np.asarray(due, float)
    lines = line_terms(pl.DataFrame(height=count), None, settings, "weekly").with_columns(
        on_hand=due[:, 0], owed=0.0, undated=0.0, waiting=np.inf if settings.unmet == "waits" else 0.0,
        pool=pl.lit(None, pl.Int64), place=0, limited=True,
    ).with_columns(pl.Series(name, one) for name, one in (columns or {}).items())  # fmt: skip
    line, week = np.nonzero(due)
    rows = {LINE: line, "arrives": WEEK * week, "expires": [None] * len(line), "units": due[line, week]}
    whole = (paths == paths.round()).all((1, 2))
    demand = Demand.given(paths, whole, scatter)
    return Situation(lines, pl.DataFrame(rows, DELIVERY), demand, weeks(paths.shape[1]), 0)


def planned(*arguments, explain=True, **settings):
    return plan_orders(situation(*arguments, **settings), explain)[0]
