"""Pose one window's reconciliation problem.

Its inputs are first put into arrays with a row per node, so that those of several partitions can be stacked.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.forecast.evaluate.windows import WINDOW_COLUMNS, Unobserved, Window, evidence
from shelfcast.forecast.reconcile import library
from shelfcast.forecast.reconcile.history import HistoryStatistics
from shelfcast.forecast.reconcile.methods import USING_RESIDUALS
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.segment.classify import DORMANT

Columns = dict[str, NDArray[Any]]


def node_columns(
    method: str,
    number: int,
    count: int,
    window: Callable[[int], Window],
    base: Callable[[int], Floats],
    zeros: Flags,
) -> Columns:
    """For the window with that `number`, of `count`. `window` and `base` give any window's by its number."""
    own, earlier = window(number), evidence(range(count), number) if method in USING_RESIDUALS else ()
    forecasts = [window(n).comparable(base(n)) for n in earlier]
    errors = [window(n).actual - one for n, one in zip(earlier, forecasts, strict=True)]
    missing, usual = np.zeros(own.actual.shape, bool), np.zeros(len(own.actual))
    if isinstance(gaps := own.unobserved, Unobserved):
        missing[gaps.hierarchy.bottom], usual[gaps.hierarchy.bottom] = gaps.cells, gaps.usual
    found = {name: getattr(own, name) for name in WINDOW_COLUMNS}
    found |= {"earlier": np.hstack(forecasts)} if method in library.LEARNING else {}
    return found | {
        "base": base(number),
        "zeros": zeros,
        "residuals": np.hstack([np.empty((len(usual), 0)), *errors]),
        "missing": missing,
        "usual": usual,
    }


def posed(
    columns: Columns,
    hierarchy: Hierarchy,
    history: HistoryStatistics,
    origin: int,
    dataset: Dataset,
    networks: Mapping[str, bytes],
) -> tuple[Window, Problem]:
    """The nodes' sales and weights for scoring, and the problem."""
    missing, usual = columns["missing"][hierarchy.bottom], columns["usual"][hierarchy.bottom]
    unobserved = Unobserved(hierarchy, missing, usual) if missing.any() else None
    problem = Problem(
        hierarchy=hierarchy,
        history=history,
        base=columns["base"],
        live=columns["segment"] != DORMANT,
        residuals=columns["residuals"],
        earlier=columns.get("earlier"),
        volatility=columns["squared_scale"] / 2,
        zeros=columns["zeros"],
        path=dataset.tree_path,
        middle=dataset.tree_middle,
        networks=networks,
    )
    return Window(origin, **{name: columns[name] for name in WINDOW_COLUMNS}, unobserved=unobserved), problem
