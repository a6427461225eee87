"""Join the partitions' forecasts into one reconciliation problem, so that its solution is exact.

Only the live nodes' forecasts for one window are joined. Histories are read one partition at a time, except
for neural network disaggregation (NND), which needs them all at once.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from shelfcast.artifacts.jobs import load_networks
from shelfcast.artifacts.partitions import only_partition, partitions, series_partitions, shared_partition
from shelfcast.artifacts.series import (
    backtest_origins,
    level_numbers,
    load_hierarchy,
    load_links,
    load_panel,
)
from shelfcast.artifacts.structure import load_zeros
from shelfcast.artifacts.windows import load_window
from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.engine.partition import SHARED, Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.forecast.reconcile.history import HistoryStatistics, PanelHistory
from shelfcast.forecast.reconcile.pose import node_columns, posed
from shelfcast.forecast.reconcile.problem import Problem
from shelfcast.forecast.segment.classify import DORMANT

Bases = Callable[[Partition, int], Floats]  # a partition's base forecasts in the window with that number
# By level: the partition that holds its nodes, and each series' node among that one's joined rows.
Ancestors = dict[str, tuple[str, Indices]]


@dataclass(frozen=True)
class Joined:
    """Some nodes of every partition, as one hierarchy. Its `nodes` have only their `level`."""

    hierarchy: Hierarchy
    rows: Mapping[str, Indices]  # by partition: the nodes that are joined
    places: Mapping[str, Indices]  # and where they stand in the `hierarchy`

    def gather(self, values: Iterable[tuple[str, NDArray[Any]]]) -> NDArray[Any]:
        """Stack the `values` of each named partition's joined `rows`, in the hierarchy's order."""
        found = None
        for name, own in values:
            if found is None:
                found = np.empty((self.hierarchy.nodes.height, *own.shape[1:]), own.dtype)
            found[self.places[name]] = own
        assert found is not None
        return found

    def scatter(self, part: Partition, values: Floats) -> Floats:
        """The reverse of `gather`: a row for every node of the partition, and zero where it is not joined."""
        found = np.zeros((load_hierarchy(part).nodes.height, *values.shape[1:]))
        found[self.rows[part.name]] = values[self.places[part.name]]
        return found

    def load(self, run: Run, load: Callable[[Partition], NDArray[Any]]) -> NDArray[Any]:
        """Call `load` on each partition for a value per node, and gather those of the joined nodes."""
        return self.gather((part.name, load(part)[self.rows[part.name]]) for part in partitions(run))


class _Joiner:
    """Builds a `Joined` from one partition at a time. The shared partition must come first.

    To save memory, it keeps only the joined nodes' levels and each series' ancestors.
    """

    def __init__(self, run: Run) -> None:
        self._names, self._rows = list(run.dataset.forecast_levels), dict[str, Indices]()
        self._levels, self._ancestors = dict[str, Indices](), list[Ancestors]()

    def add(self, part: Partition, live: Flags) -> Indices:
        """Join the `live` nodes, and return their rows. All ancestors of a live series must be live."""
        hierarchy, rows = load_hierarchy(part), np.flatnonzero(live)
        self._rows[part.name], self._levels[part.name] = rows, level_numbers(part)[rows].astype(np.int8)
        if (series := live[hierarchy.bottom]).any():
            found = self._ancestors_in(part.name, hierarchy, series)
            if links := load_links(part):
                found |= self._ancestors_in(SHARED, links, series)
            self._ancestors.append(found)
        return rows

    def _ancestors_in(self, holder: str, above: Hierarchy, series: Flags) -> Ancestors:
        rows = self._rows[holder]
        return {
            name: (holder, np.searchsorted(rows, above.ancestors(name)[series]).astype(np.int32))
            for name in above.level_names
        }

    def joined(self) -> Joined:
        level = np.concatenate(list(self._levels.values()))
        order, ends = np.argsort(level, kind="stable"), np.cumsum([len(one) for one in self._rows.values()])
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        places = dict(zip(self._rows, np.split(place, ends[:-1]), strict=True))
        ancestors = [
            np.concatenate([places[found[name][0]][found[name][1]] for found in self._ancestors])
            for name in (self._names if self._ancestors else ())
        ]
        nodes = pl.Series("level", self._names, pl.Enum(self._names)).gather(level[order]).to_frame()
        return Joined(Hierarchy.from_ancestors(nodes, ancestors), self._rows, places)


def join_all(run: Run) -> Joined:
    """Join every node, whether it is live or not."""
    if not run.partitioned:
        part = only_partition(run)
        rows = {part.name: np.arange(load_hierarchy(part).nodes.height)}
        return Joined(load_hierarchy(part), rows, rows)
    joiner = _Joiner(run)
    for part in partitions(run):
        joiner.add(part, np.ones(load_hierarchy(part).nodes.height, bool))
    return joiner.joined()


def pose(run: Run, number: int, bases: Bases, method: str) -> tuple[Joined, Window, Problem]:
    """Set up the reconciliation problem of one window, over all partitions.

    Returns the joined nodes, their actual sales and weights for scoring, and the problem.
    """
    origins = backtest_origins(run)
    # NND joins dormant nodes too, since a network has an output for each series that it was trained on.
    joiner = _Joiner(run) if run.partitioned and method not in NEURAL_RECONCILIATIONS else None
    columns: dict[str, list[tuple[str, NDArray[Any]]]] = {}
    for part in partitions(run):
        loaders = partial(load_window, part), partial(bases, part)
        own = node_columns(method, number, len(origins), *loaders, load_zeros(part, number))
        rows = joiner.add(part, own["segment"] != DORMANT) if joiner else slice(None)
        for name, values in own.items():
            columns.setdefault(name, []).append((part.name, values[rows]))
    joined = joiner.joined() if joiner else join_all(run)
    del joiner, own, loaders
    found, origin = {name: joined.gather(columns.pop(name)) for name in list(columns)}, origins[number]
    networks = {method: load_networks(run, method, origin)} if method in NEURAL_RECONCILIATIONS else {}
    return joined, *posed(
        found, joined.hierarchy, history_of(run, joined, origin), origin, run.dataset, networks
    )


def history_of(run: Run, joined: Joined, origin: int) -> HistoryStatistics:
    if run.partitioned:
        return _PartitionedHistory(run, joined, origin)
    return PanelHistory(load_panel(only_partition(run)).until(origin), joined.hierarchy)


class _PartitionedHistory:
    """Computes the statistics one partition at a time. Only `whole` holds all panels."""

    def __init__(self, run: Run, joined: Joined, origin: int) -> None:
        self._run, self._joined, self._origin = run, joined, origin
        self._known: dict[tuple[Any, ...], Floats] = {}

    def mean_demand(self) -> Floats:
        return self._of_series("mean_demand")

    def average_proportions(self, level: str, last_year: bool = False) -> Floats:
        return self._of_series("average_proportions", level, last_year)

    def seasonal_sets(self) -> Floats:
        return self._joined.load(
            self._run, lambda part: PanelHistory(self._panel(part), load_hierarchy(part)).seasonal_sets()
        )

    def whole(self) -> Panel:
        panels = [
            self._panel(part).take(self._joined.rows[part.name]).without_planned_prices()
            for part in partitions(self._run)
        ]
        return Panel.joined(panels).take(np.argsort(np.concatenate(list(self._joined.places.values()))))

    def _panel(self, part: Partition) -> Panel:
        return load_panel(part).until(self._origin)

    def _of_series(self, statistic: str, *arguments: Any) -> Floats:
        if (key := (statistic, *arguments)) not in self._known:
            found = [getattr(history, statistic)(*arguments)[series] for history, series in self._pieces()]
            self._known[key] = np.concatenate(found)
        return self._known[key]

    def _pieces(self) -> Iterator[tuple[PanelHistory, Indices]]:
        """Yield each partition's history with the shared nodes on top, and which of its series are joined."""
        shared = shared_partition(self._run)
        for part in series_partitions(self._run):
            panel, hierarchy, rows = self._panel(part), load_hierarchy(part), self._joined.rows[part.name]
            series = rows[rows >= hierarchy.bottom.start] - hierarchy.bottom.start
            if shared and (links := load_links(part)):
                bare = [replace(one, known={}, past={}, static={}) for one in (self._panel(shared), panel)]
                summing = sparse.vstack([links.summing, hierarchy.summing], format="csr")
                panel, hierarchy = (
                    Panel.joined(bare),
                    Hierarchy(pl.concat([links.nodes, hierarchy.nodes]), summing),
                )
            yield PanelHistory(panel, hierarchy), series
