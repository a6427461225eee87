"""The error and the bias of the series' forecasts in promotions, just after them, and for their rivals.

    python benchmarks/promotions.py FOLDER ... [NAME ...] [--set KEY=VALUE]

The datasets, cutoffs and cache are those of bench.py. The periods are told apart by the sales file alone,
so that every version of the code is scored on the same ones. See docs/measurements.md.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
import polars as pl
from bench import HOME, dataset_files
from trials import sales
from trials.cache import STARTED, Cache, Edited
from trials.case import try_case

from shelfcast.core.config import Dataset
from shelfcast.core.config.load import parse_assignment
from shelfcast.core.errors import UserError
from shelfcast.core.periods import SPANS

KINDS = "promoted", "after", "rivals", "other"
CUT = 0.1  # a price is a promotion if it lies this far below the last quarter's upper quartile


class Unsuited(Exception):
    """A dataset whose promoted periods cannot be told."""


def recorded(dataset: Dataset) -> pl.DataFrame:
    """The sales file's rows, by key and `_date`. It must have one for each series and period, at most."""
    path = Path(dataset.sales.path or "")
    if path.suffix not in (".parquet", ".csv"):
        raise Unsuited("its sales are not one Parquet or CSV file")
    as_text = dict.fromkeys(dataset.keys, pl.String)
    rows = (
        pl.read_parquet(path)
        if path.suffix == ".parquet"
        else pl.read_csv(path, schema_overrides=as_text, try_parse_dates=True, infer_schema_length=None)
    )
    if lacking := [one for one in (dataset.sales.date, *dataset.keys) if one not in rows]:
        raise Unsuited(f"its sales file has no column {lacking[0]}")
    return rows.with_columns(
        pl.col(dataset.keys).cast(pl.String),
        _date=pl.col(dataset.sales.date).cast(pl.Datetime("ms")),
        _sold=pl.col(dataset.sales.quantity).cast(pl.Float64),
    )


def promotion_rule(rows: pl.DataFrame, dataset: Dataset) -> pl.Expr:
    """A flag is on, or the price is clearly below the regular one. The rows need a sorted `_period`."""
    numbers = [one for one in dataset.drivers.known if one in rows and rows[one].dtype != pl.String]
    flags = [one for one in numbers if rows[one].cast(pl.Float64).is_between(0, 1).all()]
    rules = [pl.col(one).cast(pl.Float64) > 0.5 for one in flags]
    if dataset.drivers.price in rows.columns:
        price, quarter = pl.col(dataset.drivers.price), max(SPANS[dataset.frequency].year // 4, 2)
        regular = price.rolling_quantile_by("_period", f"{quarter}i", quantile=0.75, closed="left")
        rules.append(price < (1 - CUT) * regular.over(dataset.keys))
    if not rules:
        raise Unsuited("its sales file has no price and no flag among the known drivers")
    return pl.any_horizontal(rules).fill_null(False)


def with_kinds(rows: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """Add a flag for each of the `KINDS`. A period may be both after a promotion and beside a rival's."""
    rows = rows.sort("_period")
    rows, on = rows.with_columns(_promoted=promotion_rule(rows, dataset)), pl.col("_promoted")
    since = pl.col("_period") - pl.when(on).then("_period").forward_fill().over(dataset.keys)
    category = [key for key in dataset.keys if key not in dataset.store_keys][:-1]
    return rows.with_columns(
        _after=~on & (since <= max(SPANS[dataset.frequency].year // 52, 1)).fill_null(False),
        _rivals=~on & on.any().over("_period", *dataset.store_keys, *category),
    ).with_columns(_other=~pl.any_horizontal("_promoted", "_after", "_rivals"))


def scored_cells(name: str, file: Path, dataset: Dataset, options: argparse.Namespace) -> pl.DataFrame:
    """The file's rows that follow each cutoff, with their kinds and their forecast `_mean`."""
    rows, cache, cells = recorded(dataset), Cache(options.cache), []
    promotion_rule(rows, dataset)  # refuses before any work is done
    dates = sales.all_sales(cache, dataset)[1].dates.astype("datetime64[ms]")
    rows = rows.with_columns(_period=np.searchsorted(dates, rows["_date"].to_numpy(), "right") - 1)
    if rows.select("_period", *dataset.keys).is_duplicated().any():
        raise Unsuited("its sales file has several rows for a series and period")
    rows = with_kinds(rows, dataset)
    for cutoff in sales.cutoffs(cache, file, dataset):
        print(f"{name} at {cutoff}", file=sys.stderr, flush=True)
        observed = sales.known_at(cache, dataset, cutoff)
        bottom, ahead = observed.hierarchy.bottom, observed.panel.dates[-dataset.horizon :]
        tried = try_case(name, dataset, cutoff, [options.seed], options.cache, STARTED).forecasts
        means = tried.filter(pl.col("row") >= bottom.start)["mean"]
        periods = pl.lit(np.searchsorted(dates, ahead.astype(dates.dtype)).tolist())
        forecast = observed.hierarchy.nodes[bottom].with_columns(_mean=means, _period=periods)
        forecast = forecast.explode("_mean", "_period").select("_mean", "_period", *dataset.keys)
        cells.append(rows.join(forecast, ["_period", *dataset.keys]))
    return pl.concat(cells)


def scores(cells: pl.DataFrame) -> dict[str, tuple[int, float, float]]:
    """For each kind that has sales: the number of cells, the WAPE and the bias."""
    miss, sold = pl.col("_mean") - pl.col("_sold"), pl.col("_sold").sum()
    by_kind = {kind: cells.filter(f"_{kind}") for kind in KINDS}
    return {
        kind: own.select(pl.len(), wape=miss.abs().sum() / sold, bias=miss.sum() / sold).row(0)
        for kind, own in by_kind.items()
        if own["_sold"].sum() > 0
    }


def compare(options: argparse.Namespace) -> None:
    settings = dict(map(parse_assignment, options.set))
    lines, skipped = ["| dataset | periods | cells | wape | bias |", "|---|---|---|---|---|"], []
    for name, file in dataset_files(options.datasets).items():
        dataset = sales.open_dataset(file, settings)
        try:
            found = scores(scored_cells(name, file, dataset, options))
        except Unsuited as error:
            skipped.append(f"Skipped {name}: {error}.")
            continue
        lines += [
            f"| {name} | {kind} | {count} | {wape:.3f} | {bias:+z.3f} |"
            for kind, (count, wape, bias) in found.items()
        ]
    print("\n".join([*lines, "", *skipped]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("datasets", nargs="+", metavar="FOLDER_OR_NAME")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, default=HOME / "cache", help="checkouts can share one")
    options = parser.parse_intermixed_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    try:
        compare(options)
    except (UserError, Edited) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
