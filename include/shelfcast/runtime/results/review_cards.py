"""Store each forecast node's card, in files small enough for the review pages to read one for a click."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import positions
from shelfcast.core.panel import Floats, Indices
from shelfcast.core.periods import label_text
from shelfcast.runtime.decided import final_outlook, model_outlook, unlisted_means, window_unlisted
from shelfcast.runtime.loaders import load_means, load_panel, once
from shelfcast.runtime.results.tables import final_quantiles
from shelfcast.runtime.run import Output, Run, stage
from shelfcast.store import layout

_HISTORY = {"hourly": 672, "daily": 400, "weekly": 156, "monthly": 60, "quarterly": 40}  # periods shown
_CELLS = 250_000  # of sales and forecasts in one file


@stage
def review(run: Run) -> Output:
    outlook, shared = final_outlook(run), about(run)
    live, size = np.flatnonzero(outlook.live), shared["cards_per_file"]
    files = {
        layout.cards(first // size): cards(run, np.arange(first, min(first + size, len(live))))
        for first in range(0, len(live), size)
    }
    recent = _of_history(load_panel(run).sales[:, -run.dataset.horizon :], outlook.source[live])
    nodes = outlook.hierarchy.nodes[live].with_columns(
        _forecast=outlook.mean[live].sum(1), _sold=np.nansum(recent, 1)
    )
    return Output(f"{len(live):,} nodes", files={"about": shared, "nodes": nodes, **files})


@once
def about(run: Run) -> dict[str, Any]:
    dataset, panel = run.dataset, load_panel(run)
    # A partial first period would look like a slump.
    whole = panel.length - int(np.isnan(panel.demand[:, 0]).all())
    shown = min(max(_HISTORY[dataset.frequency], 2 * dataset.horizon), whole)
    dates = [label_text(date, dataset.frequency) for date in panel.dates[panel.length - shown :]]
    kinds = {name: "label" if one.categorical else "number" for name, one in panel.known.items()}
    labels = layout.decode(run.read_bytes("ingest", "reading.json"), "")["labels"] if kinds else {}
    return {
        "dates": dates[:shown],
        "future": dates[shown:],
        "levels": dataset.forecast_levels,
        "quantiles": list(final_quantiles(run)),
        "drivers": [
            {"name": name, "kind": "price" if name == panel.price else kind, "labels": labels.get(name)}
            for name, kind in kinds.items()
        ],
        "models": _weights(run).columns,
        "cards_per_file": max(_CELLS // (shown + dataset.horizon * (3 + len(dataset.quantiles))), 1),
    }


def cards(run: Run, rows: Indices) -> pl.DataFrame:
    """Of the live nodes with these numbers."""
    outlook, panel, nodes = final_outlook(run), load_panel(run), _live(run)[rows]
    source, first = outlook.source[nodes], panel.length - len(about(run)["dates"])
    sales = _of_history(panel.sales[:, first:], source)
    sales[np.arange(first, panel.length) < panel.start[source, None]] = np.nan
    columns = {"sales": sales, "mean": outlook.mean[nodes]}
    columns |= {name: values[rows] for name, values in final_quantiles(run).items()}
    for number, driver in enumerate(panel.known.values()):
        columns[f"driver_{number}"] = _of_history(driver.values[:, first:], source)
    if windows := _backtests(run):
        columns["backtest"] = np.hstack([_of_history(means, source) for means in windows])[
            :, first - panel.length :
        ]
    if (unlisted := unlisted_means(run)[nodes]).any():
        columns["unlisted_mean"] = unlisted
    if run.dataset.overrides:
        columns["model_mean"] = model_outlook(run).mean[nodes]
    columns["weights"] = np.where(source[:, None] < 0, 0, _weights(run)[source.clip(0)].to_numpy())
    arrays = (pl.Series(name, np.ascontiguousarray(values, np.float32)) for name, values in columns.items())
    return _classes(run)[nodes].with_columns(*arrays)


def _of_history(values: Floats, source: Indices) -> Floats:
    return np.where(source[:, None] < 0, np.nan, values[source])


@once
def _live(run: Run) -> Indices:
    return np.flatnonzero(final_outlook(run).live)


@once
def _weights(run: Run) -> pl.DataFrame:
    return run.read("combine", "weights")


@once
def _backtests(run: Run) -> list[Floats]:
    """The reported windows, which run up to the cutoff without a gap. Like sales, they include launches."""
    means = load_means(run, "reconcile")
    return [(means[n] + window_unlisted(run, n)).astype(np.float32) for n in range(1, len(means) - 1)]


@once
def _classes(run: Run) -> pl.DataFrame:
    """A row per node; null above the bottom."""
    series, nodes = run.read("tables", "series"), final_outlook(run).hierarchy.nodes
    row = pl.Series(positions(nodes, series, run.dataset.keys)).replace(-1, None)
    return series.select(pl.col("class", "status", "cluster", "adi", "cv2").gather(row))
