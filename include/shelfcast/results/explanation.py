"""Why a forecast is what it is: parts in units that add up to the published mean.

The structural model multiplies its factors. Here they are applied one after another, and each part is what
its factor adds to those before it. The later parts are the differences between one stage and the next.
"""

import io
from collections.abc import Iterator

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, model_outlook, node_rows
from shelfcast.artifacts.folders.forecast import PART_BLEND, PART_STRUCTURE
from shelfcast.artifacts.forecasts import load_reconciled, read_window
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.series import backtest_origins
from shelfcast.artifacts.structure import load_zeros
from shelfcast.core.arrays import Floats, Indices
from shelfcast.engine.files import as_parquet
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once
from shelfcast.report.cards import PART, PARTS, part_order
from shelfcast.results.pieces import merged
from shelfcast.results.tables import with_cutoff

_ALWAYS = [name for name in PARTS if name not in ("event", "driver")]  # those two have a part for each name


def parts_of(part: Partition, nodes: Indices) -> dict[str, Floats]:
    """By column name, each as `nodes` x horizon. The nodes are those that are published."""
    found: dict[str, Floats] = {}
    before: Floats = np.zeros((len(nodes), part.run.dataset.horizon))
    for name, after in _running_totals(part, nodes):
        found[PART + name], before = after - before, after
    return found


def _running_totals(part: Partition, nodes: Indices) -> Iterator[tuple[str, Floats]]:
    def own(values: Floats) -> Floats:
        """A launch has no history, and so nothing before the assortment."""
        return np.nan_to_num(final_outlook(part).of_history(values, nodes).astype(np.float64))

    total: Floats = np.ones(1)
    for name, factor in _factors(part).items():
        yield name, (total := total * own(factor))
    yield "models", own(_blend(part))
    yield "reconciliation", own(load_reconciled(part, -1))
    yield "assortment", model_outlook(part).mean[nodes]
    yield "override", final_outlook(part).mean[nodes]


@once
def _factors(part: Partition) -> dict[str, Floats]:
    """The structural model's base rate, and then what multiplies it. Without that model, there are none."""
    stored = part.read(PART_STRUCTURE.factors)
    if "level" not in stored.columns:
        return {}
    found: dict[str, Floats] = {}
    for column in stored:
        name = _part_of(column.name)
        found[name] = found.get(name, 1) * column.to_numpy()
    found["closure"] = (~load_zeros(part, len(backtest_origins(part.run)) - 1)).astype(np.float32)
    return {name: found[name] for name in sorted(found, key=part_order)}


def _part_of(factor: str) -> str:
    if factor == "event:date":  # found in the sales, so it has no name of its own
        return "event/Recurring peak"
    if factor.startswith(("event:", "driver:")):
        return factor.replace(":", "/", 1)
    if factor == "age":
        return "level"
    return factor if factor in ("level", "weekday", "rivals") else "season"


@once
def _blend(part: Partition) -> Floats:
    return read_window(part, PART_BLEND.means, len(backtest_origins(part.run)) - 1)


def explanation_table(run: Run) -> bytes:
    """It is several times as large as `forecasts` and seldom read, so it is made only when asked for."""
    pieces, names = [], {PART + name for name in _ALWAYS}
    for part in partitions(run):
        outlook = final_outlook(part)
        live = np.flatnonzero(outlook.live)
        names |= (parts := parts_of(part, live)).keys()
        pieces.append(
            as_parquet(with_cutoff(run, node_rows(part, outlook, live, mean=outlook.mean[live], **parts)))
        )
    ordered = sorted(names, key=lambda name: part_order(name.removeprefix(PART)))

    def with_all_parts(piece: bytes) -> bytes:
        table = pl.read_parquet(io.BytesIO(piece))
        zeros = pl.zeros(table.height, pl.Float64, eager=True)
        return as_parquet(
            table.drop(ordered, strict=False).hstack(
                [table.get_column(n, default=zeros.alias(n)) for n in ordered]
            )
        )

    return merged(map(with_all_parts, pieces))
