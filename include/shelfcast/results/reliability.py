"""Sum the backtest's errors as a buyer meets them: for each series, over the span that an order covers."""

import numpy as np
import polars as pl
from scipy import special

from shelfcast.artifacts.decided import reconciled_outlook
from shelfcast.artifacts.folders.results import PART_RESULTS
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.scoring import reported_windows, stated_means
from shelfcast.artifacts.series import load_hierarchy, load_sales
from shelfcast.artifacts.windows import load_window
from shelfcast.core.arrays import Floats, Indices, coalesce, observed_mean
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.hierarchy import key_columns, positions
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Files, Run
from shelfcast.report.reliability import CLASS, SPAN
from shelfcast.results.order_tables import orders

_USUAL_SPAN = {"hourly": 24, "daily": 7}  # without orders; otherwise it is one period


def tally_files(part: Partition) -> Files:
    """Sums for each `name` of a `group`: each span, class and value of a key."""
    dataset, hierarchy = part.run.dataset, load_hierarchy(part)
    if part.is_shared or not (reported := reported_windows(part.run)):
        return {}
    bottom, rows = hierarchy.bottom, []
    means = stated_means(part, [load_reconciled(part, n) for n in range(reported.stop + 1)])
    series, panel = key_columns(hierarchy.nodes[bottom], dataset.keys), load_sales(part).take(bottom)
    spans, steps, year = _spans(part, series), np.arange(dataset.horizon), panel.spans.year
    counts = reconciled_outlook(part).predictive.counts[bottom]
    for number in reported:
        window = load_window(part, number)
        actual, origin = window.actual[bottom], window.origin
        seen = np.isfinite(actual) & (steps < spans[:, None])
        recent = observed_mean(panel.demand[:, max(origin - panel.spans.recent, 0) : origin], 0)[:, None]
        last_year = panel.demand[:, origin - year + steps % year] if origin >= year else np.full(1, np.nan)
        sold, forecast, lately, before = (
            np.where(seen, one, 0).sum(1, float)
            for one in (actual, means[number][bottom], recent, coalesce(last_year, recent))
        )
        figures = {
            "cases": np.ones(len(sold)),
            "sold": sold,
            "forecast": forecast,
            "error": np.abs(forecast - sold),
            "chance": _chance(forecast) * counts,
            "recent": np.abs(lately - sold),
            "last_year": np.abs(before - sold) if origin >= year else np.nan * sold,
        }
        kinds = pl.Series([*SEGMENTS, "retired"]).gather(window.segment[bottom] % (len(SEGMENTS) + 1))
        groups = {SPAN: pl.Series(spans), CLASS: kinds} | {key: series[key] for key in dataset.keys}
        for group, names in groups.items():
            named = pl.DataFrame(figures).with_columns(group=pl.lit(group), name=names.cast(pl.String))
            rows.append(_summed(named.filter(sold + forecast > 0)))
    return {PART_RESULTS.tallies: _summed(pl.concat(rows))}


def tallies(run: Run) -> pl.DataFrame | None:
    found = [
        part.read(PART_RESULTS.tallies) for part in series_partitions(run) if part.has(PART_RESULTS.tallies)
    ]
    return _summed(pl.concat(found)) if found else None


def _summed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("group", "name").sum().sort("group", "name")


def _spans(part: Partition, series: pl.DataFrame) -> Indices:
    """The periods from the cutoff to the end of each series' cycle."""
    dataset, lines = part.run.dataset, orders(part).filter(~pl.col("is_warehouse"))
    usual = min(dataset.uncertainty.lead_times, default=_USUAL_SPAN.get(dataset.frequency, 1))
    if lines.is_empty():
        return np.full(series.height, min(usual, dataset.horizon))
    own = (lines["lead_time"] + lines["review_period"]).to_numpy()
    own = np.append(own, np.median(own))  # for a series that has retired since
    return own[positions(series, lines, dataset.keys)].astype(np.int64).clip(1, dataset.horizon)


def _chance(mean: Floats) -> Floats:
    """How far a Poisson count lies from its `mean`, on average."""
    below = np.floor(mean) + 1
    return 2 * np.exp(special.xlogy(below, mean) - mean - special.gammaln(below))
