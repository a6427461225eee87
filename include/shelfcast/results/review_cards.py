"""Store each forecast node's card, in files small enough for the review pages to read one for a click.

A *card* is all that the pages show of one node: its sales, forecast, drivers, backtest and blend weights.
"""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, model_outlook, unlisted_means
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.forecast import PART_BLEND
from shelfcast.artifacts.folders.results import PART_RESULTS, REVIEW
from shelfcast.artifacts.forecasts import load_reconciled, load_unlisted
from shelfcast.artifacts.jobs import model_names
from shelfcast.artifacts.overriding import has_overrides
from shelfcast.artifacts.partitions import overview
from shelfcast.artifacts.published import card_file
from shelfcast.artifacts.series import backtest_origins, history_length, load_dates, load_panel, load_sold
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.config import quantile_column
from shelfcast.core.hierarchy import positions
from shelfcast.core.panel import relative_price
from shelfcast.core.periods import label_text
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Output, Run, once
from shelfcast.results.explanation import parts_of
from shelfcast.results.pieces import merged_pieces
from shelfcast.results.tables import final_quantiles, series_table

_HISTORY = {"hourly": 672, "daily": 400, "weekly": 156, "monthly": 60, "quarterly": 40}  # periods shown
_CELLS = 250_000  # of sales and forecasts in one file


def card_files(part: Partition) -> Files:
    """The cards of the partition's live nodes, and its piece of their index."""
    outlook, size = final_outlook(part), about(part.run)["cards_per_file"]
    live = np.flatnonzero(outlook.live)
    files = {
        card_file(first // size): _cards(part, live, slice(first, first + size))
        for first in range(0, len(live), size)
    }
    recent = outlook.of_history(load_sold(part)[:, -part.run.dataset.horizon :], live)
    files[PART_RESULTS.index] = outlook.hierarchy.nodes[live].with_columns(
        _forecast=outlook.mean[live].sum(1),
        _sold=np.nansum(recent, 1),
        _folder=pl.repeat((PART_RESULTS / part.name).path, len(live), dtype=pl.String),
        _place=np.arange(len(live), dtype=np.int32),
    )
    return files


def review(run: Run) -> Output:
    return Output(files={REVIEW.about: about(run), REVIEW.nodes: merged_pieces(run, PART_RESULTS.index)})


def stored_card(run: Run, node: dict[str, Any]) -> dict[str, Any]:
    """Read the card that `node`, a row of the index, points to."""
    file, row = divmod(node["_place"], about(run)["cards_per_file"])
    return run.read(card_file(file, node["_folder"])).row(row, named=True)


@once
def about(run: Run) -> dict[str, Any]:
    """What all of a run's cards have in common, such as their dates, drivers and models."""
    dataset, length = run.dataset, history_length(run)
    # A partial first period would look like a slump.
    shown = min(
        max(_HISTORY[dataset.frequency], 2 * dataset.horizon), length - (0 in overview(run)["closed"])
    )
    dates = [label_text(date, dataset.frequency) for date in load_dates(run)[length - shown :]]
    labels = run.read(INGEST.reading)["labels"] if dataset.drivers.ahead else {}
    kinds = {name: "label" if name in labels else "number" for name in dataset.drivers.ahead}
    return {
        "dates": dates[:shown],
        "future": dates[shown:],
        "levels": dataset.forecast_levels,
        "quantiles": [quantile_column(one) for one in dataset.quantiles],
        "drivers": [
            {
                "name": name,
                "kind": "price" if name == dataset.drivers.price else kind,
                "labels": labels.get(name),
            }
            for name, kind in kinds.items()
        ],
        "models": model_names(run),
        "cards_per_file": max(_CELLS // (shown + dataset.horizon * (3 + len(dataset.quantiles))), 1),
    }


def _cards(part: Partition, live: Indices, rows: slice) -> pl.DataFrame:
    """Build the cards of these `rows` of the `live` nodes."""
    outlook, panel, nodes = final_outlook(part), load_panel(part), live[rows]
    source, first = outlook.source[nodes], panel.length - len(about(part.run)["dates"])
    of_history = partial(outlook.of_history, nodes=nodes, new=np.nan)
    sales = of_history(panel.sales[:, first:])
    sales[np.arange(first, panel.length) < panel.start[source, None]] = np.nan
    columns = {"sales": sales, "mean": outlook.mean[nodes]}
    columns |= {name: values[rows] for name, values in final_quantiles(part).items()}
    for number, (name, driver) in enumerate(panel.known.items()):
        values = of_history(driver.values)
        columns[f"driver_{number}"] = (
            relative_price(values, panel.spans) if name == panel.price else values
        )[:, first:]
    if windows := _backtests(part):
        columns["backtest"] = np.hstack([*map(of_history, windows)])[:, first - panel.length :]
    if (unlisted := unlisted_means(part)[nodes]).any():
        columns["unlisted_mean"] = unlisted
    if has_overrides(part.run):
        columns["model_mean"] = model_outlook(part).mean[nodes]
    columns |= {name: units for name, units in parts_of(part, nodes).items() if units.any()}
    year_ago = panel.length - panel.spans.year + np.arange(panel.horizon)
    if (past := (year_ago >= 0) & (year_ago < panel.length)).any():
        sold = of_history(panel.sales[:, year_ago.clip(0, panel.length - 1)])
        columns["last_year"] = np.where(past & (year_ago >= panel.start[source, None]), sold, np.nan)
    columns["weights"] = outlook.of_history(_weights(part), nodes)
    arrays = (pl.Series(name, np.ascontiguousarray(values, np.float32)) for name, values in columns.items())
    return _classes(part)[nodes].with_columns(*arrays)


@once
def _weights(part: Partition) -> Floats:
    return part.read(PART_BLEND.weights).to_numpy()


@once
def _backtests(part: Partition) -> list[Floats]:
    """The forecasts of the reported windows, which run up to the cutoff without a gap.

    They include the expected launches, since the sales that they are drawn against do.
    """
    reported = range(1, len(backtest_origins(part.run)) - 1)
    return [(load_reconciled(part, n) + load_unlisted(part, n)).astype(np.float32) for n in reported]


@once
def _classes(part: Partition) -> pl.DataFrame:
    """Each node's class, status, cluster, ADI and CV². All are null for an aggregate."""
    nodes, columns = final_outlook(part).hierarchy.nodes, ["class", "status", "cluster", "adi", "cv2"]
    if part.is_shared:
        kinds = pl.String, pl.String, pl.Int64, pl.Float64, pl.Float64
        return pl.DataFrame(schema=dict(zip(columns, kinds, strict=True))).clear(nodes.height)
    series = series_table(part)
    return series.select(
        pl.col(columns).gather(pl.Series(positions(nodes, series, part.run.dataset.keys)).replace(-1, None))
    )
