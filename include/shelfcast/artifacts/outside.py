"""Store and load the outside forecasts, and the sums by which partitions share in scoring them."""

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.core.arrays import Floats
from shelfcast.core.config import Dataset
from shelfcast.core.config.levels import Levels, named
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.partitions import Split
from shelfcast.data.prepare.outside.reader import Outside
from shelfcast.engine.files import as_parquet
from shelfcast.engine.partition import SHARED, partition_name
from shelfcast.engine.run import Files, Run
from shelfcast.forecast.evaluate.outside import Sums


def outside_files(number: int, outside: Outside, split: Split) -> Files:
    """A source whose nodes each lie in one partition is dealt out to them. Any other is stored whole."""
    keys = outside.nodes.columns
    files: Files = {INGEST.outside.of(number): {"keys": keys, "problem": outside.problem}}
    if outside.problem:
        return files
    table = sums_frame(Sums(outside.nodes, {"mean": outside.means}))
    if not set(split.keys) <= set(keys):
        return files | {INGEST.outside_means.of(f"{number}_{SHARED}"): table}
    homes = split.partition_of(table)
    return files | {
        INGEST.outside_means.of(f"{number}_{partition_name(n)}"): as_parquet(table.filter(homes == n))
        for n in range(split.count)
    }


def load_outside(run: Run, number: int, partition: str) -> tuple[pl.DataFrame, Floats]:
    stored = sums_from(run.read(INGEST.outside_means.of(f"{number}_{partition}")))
    return stored.nodes, stored.terms["mean"]


def compared_levels(dataset: Dataset, keys: list[str]) -> Levels:
    """The run's levels above that of the source's `keys`, and then that, even if the run leaves it out."""
    clustered = dataset.clustering.as_level and set(dataset.store_keys) <= set(keys)
    own, name = [*keys, *["cluster"] * clustered], named(keys, dataset.hierarchy)
    return {one: its for one, its in dataset.forecast_levels.items() if set(its) < set(own)} | {name: own}


def sums_frame(sums: Sums) -> pl.DataFrame:
    """No key can begin with an underscore."""
    return pl.DataFrame([*sums.nodes, *(pl.Series(f"_{name}", one) for name, one in sums.terms.items())])


def sums_from(table: pl.DataFrame) -> Sums:
    terms = {one.name[1:]: np.asarray(one.to_numpy()) for one in table if one.name.startswith("_")}
    return Sums(key_columns(table, [one for one in table.columns if not one.startswith("_")]), terms)
