"""Which series an assortment adds, and when each series is on sale."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching, positions
from shelfcast.data.prepare.planner.date_ranges import CLOSES, OPENS
from shelfcast.data.prepare.planner.decision_inputs import filled_from
from shelfcast.data.prepare.planner.reader import ONLY_ENDS
from shelfcast.data.prepare.sales.series import UNKNOWN


@dataclass(frozen=True)
class Assortment:
    new: pl.DataFrame  # described like the series, with `start`, `_on_sale`, `_price` and the `like_` columns
    on_sale: Floats  # the series x horizon: the share of each period in which it is on sale


def read_assortment(
    entries: pl.DataFrame, series: pl.DataFrame, live: Flags, sold: Flags, dataset: Dataset, new_for: int
) -> Assortment:
    """Work out the new series to forecast, and the steps at which each series is on sale.

    `entries` are the rows of the assortment and the plan, and `sold` flags the series that have ever sold. A
    series listed more than `new_for` periods ago does not count as a launch.
    """
    keys, finest, start = dataset.keys, dataset.finest_keys, pl.col("start").fill_null(0)
    due = start.is_between(-new_for, dataset.horizon - 1) & (pl.col("end").fill_null(0) >= 0)
    namesakes = _namesakes(entries, series, dataset)
    # What names one series: the finest keys, and their parents only where a name stands under several.
    identity = [
        pl.when(key in finest or pl.col(one[-1]).is_in(namesakes[one[-1]])).then(key).alias(key)
        for one in dataset.hierarchy.values()
        for key in one
    ]
    entries, selling = _with_restarts(entries, namesakes, dataset), series.filter(live)
    # A row that restarts after an end date resumes existing series. It is a launch only if it names a
    # predecessor, or if all those series have retired.
    again = entries.filter("_restarts", pl.all_horizontal(pl.col("^like_.*$").is_null()))
    resumes = pl.col("_row").is_in(
        again["_row"].filter(matching(again, selling, keys).getnnz(1) > 0).implode()
    )
    new = _with_blanks_expanded(
        entries.filter(~ONLY_ENDS, ~resumes, due), selling, series.filter(sold), namesakes, dataset
    )
    # The assortment takes precedence over the plan, and a row for one series over a row for many.
    new = new.with_columns(_opens=OPENS)
    new = new.sort(pl.col("_planned").is_not_null(), "_spread", "_opens", maintain_order=True)
    new = new.group_by(_series=pl.struct(identity), maintain_order=True).agg(pl.all().drop_nulls().first())
    new = new.drop("_series")
    at = positions(new.select(identity), series.select(identity), keys)
    # Without a future start, a series of the sales is on the shelves already, and not selling.
    new = new.filter(
        pl.lit(pl.Series(at < 0)) | (pl.lit(pl.Series(~(sold & live)[at])) & (pl.col("start") >= 0))
    )
    new = _described(new.with_columns(pl.col("_opens").fill_null(0)), series, dataset)

    on_sale = _on_sale(entries, pl.concat([series[keys], new[keys]]), dataset)
    not_yet = _overlap(np.zeros(new.height), new["_opens"].to_numpy(), dataset.horizon)
    own = np.maximum(on_sale[series.height :] - not_yet, 0).round(9)
    new = new.with_columns(start=(own > 0).argmax(1), _on_sale=own).filter(own.sum(1) > 0)
    return Assortment(new, on_sale[: series.height])


def _namesakes(entries: pl.DataFrame, series: pl.DataFrame, dataset: Dataset) -> dict[str, list[str]]:
    """By finest key: the names of the sales that stand under several parents, such as two towns'."""
    found = {}
    for dimension in dataset.hierarchy.values():
        known, key = series.select(dimension).unique(), dimension[-1]
        stated = entries.select(dimension).drop_nulls().join(known, key, "semi")
        names = pl.concat([known, stated]).unique()[key]
        found[key] = names.filter(names.is_duplicated()).to_list()
    return found


def _with_restarts(entries: pl.DataFrame, namesakes: dict[str, list[str]], dataset: Dataset) -> pl.DataFrame:
    """Pair each end date with the next assortment row that restarts the same series.

    Adds `_until`, the time of that restart, to the rows that end, and flags the restarting rows with
    `_restarts`.
    """
    entries, keys, hierarchy = entries.with_row_index("_row"), dataset.keys, dataset.hierarchy.values()
    named = entries.filter(pl.col("_planned").is_null()).select("_row", *keys, "start", "end", _opens=OPENS)
    named = named.with_columns(  # a parent adds nothing to a finest key that has no namesake
        pl.when(pl.col(key).is_null() | pl.col(key).is_in(namesakes[key])).then(parent).alias(parent)
        for *parents, key in hierarchy
        for parent in parents
    )
    pairs = named.drop_nulls("end").join(named, keys, nulls_equal=True, suffix="_next")
    pairs = pairs.filter(
        pl.col("start_next") >= pl.col("end"), (pl.col("end_next") > pl.col("end")).fill_null(True)
    )
    until = pairs.group_by("_row").agg(_until=pl.min("_opens_next"))
    return entries.join(until, "_row", "left", maintain_order="left").with_columns(
        _restarts=pl.col("_row").is_in(pairs["_row_next"].implode())
    )


def _on_sale(entries: pl.DataFrame, series: pl.DataFrame, dataset: Dataset) -> Floats:
    ends, off = entries.drop_nulls("end"), np.zeros((series.height, dataset.horizon))
    closes, until = ends.select(CLOSES, pl.col("_until").fill_null(dataset.horizon)).to_numpy().T
    pairs = matching(ends, series, dataset.keys).tocoo()
    np.maximum.at(off, pairs.col, _overlap(closes, until, dataset.horizon)[pairs.row])
    return 1 - off


def _overlap(first: Floats, last: Floats, horizon: int) -> Floats:
    """Spans x horizon: the share of each step that lies between a span's two times."""
    steps = np.arange(horizon)
    return (np.minimum(last[:, None], steps + 1) - np.maximum(first[:, None], steps)).clip(0)


def _with_blanks_expanded(
    entries: pl.DataFrame,
    selling: pl.DataFrame,
    sold: pl.DataFrame,
    namesakes: dict[str, list[str]],
    dataset: Dataset,
) -> pl.DataFrame:
    """Expand a row with a blank store into a row per selling store, and likewise for a blank item.

    A name that several stores share stands for them all. If the row names a predecessor, only
    the stores that sell the predecessor count.
    """
    entries, finest = entries.with_columns(_spread=False), dataset.finest_keys
    for dimension in dataset.hierarchy.values():
        name = pl.col(dimension[-1])
        blank = pl.any_horizontal(pl.col(dimension).is_null()) & (
            name.is_null() | name.is_in(namesakes[dimension[-1]])
        )
        vague, parts = entries.filter(blank), [entries.remove(blank)]
        likes = [pl.col(f"like_{key}").alias(key) for key in finest if key not in dimension]
        # A predecessor that is retired everywhere leads to the open stores that used to sell it.
        for among in (selling, sold.join(selling, dimension, "semi")):
            members = matching(vague.select(*dimension, *likes), among, [*{*dimension, *finest}])
            pairs = members.tocoo()
            found = among[pairs.col].select(*dimension, _entry=pairs.row).unique().sort("_entry", *dimension)
            parts.append(vague[found["_entry"]].with_columns(*found.select(dimension), _spread=True))
            if (vague := vague.filter(members.getnnz(1) == 0)).is_empty():
                break
        else:
            raise UserError(
                f"{vague[WHERE][0]} leaves {dimension[-1]!r} blank, and no {dimension[-1]} that sells fits "
                "the rest of the row. Check its spelling, or fill the blank in."
            )
        entries = pl.concat(parts)
    return entries


def _described(new: pl.DataFrame, series: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """Fill in the new series' parent keys and attributes.

    What a row leaves blank comes from the sales data or, for a new store or item, from its predecessor.
    """
    attributes = [column for column in series.columns if column not in dataset.keys]
    for *parents, key in dataset.hierarchy.values():
        new = filled_from(new, series, [key], [*parents, *attributes])
        new = filled_from(new, series.rename({key: f"like_{key}"}), [f"like_{key}"], parents)
    return new.with_columns(pl.col(dataset.keys).fill_null(UNKNOWN))
