"""The revenue and the margin of a partition's nodes."""

from collections.abc import Iterable

import polars as pl

from shelfcast.artifacts.decided import final_outlook, summed_into
from shelfcast.artifacts.folders.results import PART_RESULTS
from shelfcast.artifacts.money import load_prices
from shelfcast.artifacts.partitions import series_partitions, shared_partition
from shelfcast.core.arrays import Floats
from shelfcast.decide.money import amounts, with_unknowns
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, once


def node_money(part: Partition) -> dict[str, Floats]:
    """By column, nodes x horizon. There is none without a price."""
    if not part.run.dataset.drivers.price:
        return {}
    if not part.is_shared:
        summing = final_outlook(part).hierarchy.summing
        return with_unknowns({name: summing @ one for name, one in _of_series(part).items()})
    sums = dict[str, Floats]()
    for one in series_partitions(part.run):
        sums = {own.name: own.to_numpy() + sums.get(own.name, 0) for own in one.read(PART_RESULTS.money)}
    return with_unknowns(sums)


def money_files(part: Partition) -> Files:
    """What the partition's series add to the shared nodes."""
    if part.is_shared or not part.run.dataset.drivers.price or not (shared := shared_partition(part.run)):
        return {}
    nodes, outlook = final_outlook(shared).hierarchy.nodes, final_outlook(part)
    sums = {name: summed_into(nodes, outlook, one) for name, one in _of_series(part).items()}
    return {PART_RESULTS.money: pl.DataFrame(sums)}


def beside_keys(table: str, column: str, keys: Iterable[str]) -> str:
    """The name of a column that, unlike the older ones, does not forbid a key of its name."""
    return f"{table}/{column}" if column in keys else column


@once
def _of_series(part: Partition) -> dict[str, Floats]:
    outlook = final_outlook(part)
    return amounts(outlook.mean[outlook.hierarchy.bottom], load_prices(part))
