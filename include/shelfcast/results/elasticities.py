"""The tables `elasticities` and `rivals`. Each has several rows for a series, so they are made on demand."""

from collections.abc import Callable

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.forecast import PART_STRUCTURE
from shelfcast.artifacts.partitions import overview, series_partitions
from shelfcast.artifacts.series import (
    backtest_origins,
    load_hierarchy,
    load_panel,
    load_segments,
    load_stated,
)
from shelfcast.artifacts.structure import load_responses
from shelfcast.core.arrays import Indices
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.engine.files import as_parquet
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.estimates import ESTIMATES, estimates, rival_estimates
from shelfcast.forecast.structural.origins import stated_elasticities
from shelfcast.forecast.structural.rivals import Rivals
from shelfcast.forecast.structural.schedule import schedule
from shelfcast.results.pieces import merged
from shelfcast.results.tables import with_cutoff


def elasticities(run: Run) -> bytes:
    return _table(run, "elasticities", lambda part: effects_of(part, live_series(part)))


def rivals(run: Run) -> bytes:
    return _table(run, "rivals", rivals_of)


def _table(run: Run, name: str, rows_of: Callable[[Partition], pl.DataFrame]) -> bytes:
    def piece(part: Partition) -> bytes:
        rows, keys = rows_of(part), run.dataset.keys
        named = [*keys_of(load_hierarchy(part), rows["_node"].to_numpy(), keys)]
        # No other table forbids a key of these names.
        named += [one.alias(f"{name}/{one.name}") if one.name in keys else one for one in rows.drop("_node")]
        return as_parquet(with_cutoff(run, pl.DataFrame(named)))

    return merged(map(piece, series_partitions(run)))


def keys_of(hierarchy: Hierarchy, nodes: Indices, keys: list[str]) -> list[pl.Series]:
    return [hierarchy.nodes[key].gather(nodes) for key in keys]


def item_keys(run: Run) -> list[str]:
    return [key for key in run.dataset.keys if key not in run.dataset.store_keys]


def live_series(part: Partition) -> Indices:
    bottom = load_hierarchy(part).bottom
    return bottom.start + np.flatnonzero(load_segments(part)[bottom, -1] != DORMANT)


def effects_of(part: Partition, nodes: Indices) -> pl.DataFrame:
    """The estimates of some live series, by `_node`."""
    run, found = part.run, pl.DataFrame(schema=ESTIMATES)
    if run.dataset.drivers.ahead and len(nodes):
        panel, whole = load_panel(part).take(nodes), overview(run)
        responses = {name: one.take(nodes) for name, one in load_responses(part).by_driver.items()}
        stated = stated_elasticities(load_hierarchy(part), load_stated(run))[nodes]
        history = schedule(panel, whole["nodes"], whole["nodes"], backtest_origins(run)).history(panel.length)
        labels = run.read(INGEST.reading)["labels"]
        found = estimates(responses, panel, stated, labels, history, alone=whole["series"] == 1)
    return found.drop("_row").with_columns(_node=nodes[found["_row"].to_numpy()])


def rivals_of(part: Partition) -> pl.DataFrame:
    """The pairs of live series, by the `_node` that loses."""
    drivers, live = part.run.dataset.drivers, pl.Series(live_series(part)).implode()
    stored = Rivals(part.read(PART_STRUCTURE.rivals)) if drivers.ahead else Rivals.none()
    pairs = rival_estimates(stored, drivers.price).sort("node", "rival", "driver")
    pairs = pairs.filter(pl.col("node").is_in(live), pl.col("rival").is_in(live))
    named = keys_of(load_hierarchy(part), pairs["rival"].to_numpy(), item_keys(part.run))
    columns = [*(one.alias(f"rival/{one.name}") for one in named), *pairs.drop("rival")]
    return pl.DataFrame(columns).rename({"node": "_node"})
