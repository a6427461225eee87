"""Which series an assortment adds, and when each series is on sale."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config import Dataset
from shelfcast.errors import UserError
from shelfcast.hierarchy import matching
from shelfcast.ingest.decisions import filled_from
from shelfcast.ingest.series import UNKNOWN
from shelfcast.ingest.survey import WHERE
from shelfcast.panel import Flags, Indices


@dataclass(frozen=True)
class Assortment:
    new: pl.DataFrame  # described like the series, with `start`, `_price` and the `like_` columns
    last: Indices  # the last step on sale, for the series and then for the new ones


def read_assortment(
    entries: pl.DataFrame, series: pl.DataFrame, live: Flags, sold: Flags, dataset: Dataset
) -> Assortment:
    """`entries` are the rows of the assortment and the plan. `sold` is whether a series ever did."""
    keys, finest, horizon = dataset.keys, dataset.finest_keys, dataset.horizon
    # A row with nothing but an end date only retires what it names.
    only_ends = pl.col("end").is_not_null() & pl.all_horizontal(pl.col("start", "^like_.*$").is_null())
    new = _in_full(entries.filter(~only_ends), series.filter(live), dataset)
    # The assortment's word counts above the plan's, and a row for one series above a row for many.
    new = new.sort(pl.col("_planned").is_not_null(), "_spread", maintain_order=True)
    new = new.group_by(finest, maintain_order=True).agg(pl.all().drop_nulls().first())
    new = new.join(series.filter(sold), finest, "anti", maintain_order="left")
    unsold = new.join(series, finest, "semi").filter((pl.col("start") < 0) | pl.col("start").is_null())
    new = new.join(unsold, finest, "anti", maintain_order="left")  # on the shelves already, and not selling
    new = _described(new.with_columns(pl.col("start").fill_null(0).clip(0)), series, dataset)

    ends = entries.drop_nulls("end")
    ended = matching(_without_parents(ends, dataset), pl.concat([series[keys], new[keys]]), keys).tocoo()
    if len(idle := np.setdiff1d(np.flatnonzero(ends["end"] >= 0), ended.row)):
        raise UserError(
            f"{ends[WHERE][int(idle[0])]} ends a series that does not exist. Spell it as the sales do."
        )
    last = np.full(series.height + new.height, horizon - 1)
    np.minimum.at(last, ended.col, ends["end"].to_numpy()[ended.row])
    due = new["start"].to_numpy() <= last[series.height :]
    return Assortment(new.filter(due), np.append(last[: series.height], last[series.height :][due]))


def _in_full(entries: pl.DataFrame, selling: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """A blank store stands for every store that sells (the predecessor, if there is one); so for items."""
    entries, finest = entries.with_columns(_spread=False), dataset.finest_keys
    for dimension in dataset.hierarchy.values():
        vague = entries.filter(pl.col(dimension[-1]).is_null())
        likes = (pl.col(f"like_{key}").alias(key) for key in finest if key not in dimension)
        pairs = matching(vague.select(*dimension, *likes), selling, [*{*dimension, *finest}]).tocoo()
        found = selling[pairs.col].select(*dimension, _entry=pairs.row).unique().sort("_entry", *dimension)
        spread = vague[found["_entry"]].with_columns(*found.select(dimension), _spread=True)
        entries = pl.concat([entries.drop_nulls(dimension[-1]), spread])
    return entries


def _described(new: pl.DataFrame, series: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """A known store or item stands where the sales have it, and a new one by default with its predecessor."""
    attributes = [column for column in series.columns if column not in dataset.keys]
    for *parents, key in dataset.hierarchy.values():
        known = filled_from(
            new.with_columns(pl.lit(None, pl.String).alias(one) for one in parents), series, [key], parents
        )
        new = new.with_columns(known[parent].fill_null(new[parent]) for parent in parents)
        new = filled_from(new, series, [key], attributes)
        new = filled_from(new, series.rename({key: f"like_{key}"}), [f"like_{key}"], parents)
    return new.with_columns(pl.col(dataset.keys).fill_null(UNKNOWN))


def _without_parents(rows: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """So that a row under an item's former category still finds the item."""
    return rows.with_columns(
        pl.when(pl.col(key).is_null()).then(parent).alias(parent)
        for *parents, key in dataset.hierarchy.values()
        for parent in parents
    )
