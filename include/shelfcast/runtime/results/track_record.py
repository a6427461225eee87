"""Score earlier published forecasts, and their overrides, against what has sold since."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset, quantile_column
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.hierarchy import Hierarchy, key_columns, matching, positions
from shelfcast.core.panel import Floats, Panel, ratio
from shelfcast.forecast.evaluate.actuals import later_panel, score_overrides
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.table import Forecast, beside_naive, summarise, tally, whole_levels
from shelfcast.forecast.evaluate.windows import Window, build_window
from shelfcast.runtime.loaders import date_type, load_hierarchy, load_panel, load_windows
from shelfcast.runtime.run import Run, progress
from shelfcast.store.publishing import Publication

T = TypeVar("T")
_METRICS = ["wrmsse", "wape", "bias", "coverage"]


def sales_since(run: Run, hierarchy: Hierarchy, cutoff: str) -> tuple[Panel, int] | None:
    """`run`'s sales for the nodes of an earlier forecast, and that one's origin."""
    series, whole = key_columns(run.read("ingest", "series"), run.dataset.keys), load_panel(run, "ingest")
    if not len(origin := np.flatnonzero(whole.dates[: whole.length - 1] == np.datetime64(cutoff))):
        return None
    bottom = whole.take(load_hierarchy(run, "ingest").bottom)
    return later_panel(hierarchy, run.dataset.finest_keys, series, bottom), int(origin[0]) + 1


def realised_window(later: Run, past: Run) -> Window:
    """The horizon of the `past` run, with the sales that the `later` one has read."""
    hierarchy, window = load_hierarchy(past), load_windows(past)[-1]
    if (found := sales_since(later, hierarchy, past.cutoff)) is None:
        raise UserError(f"The sales changed during the backtest: {past.cutoff} is gone. Start it again.")
    sold = build_window(found[0], hierarchy, window.segment, found[1])
    return replace(window, actual=sold.actual, unobserved=sold.unobserved)


def unless_damaged(read: Callable[..., T], *arguments: Any) -> T | None:
    """An old run's missing or altered file is no reason to stop today's."""
    try:
        return read(*arguments)
    except Unavailable:
        raise
    except UserError as error:
        progress.warning("warning: an earlier forecast is left out: %s", error)
        return None


def records(run: Run, earlier: list[Publication], previous: Publication | None) -> dict[str, pl.DataFrame]:
    """The previous run's `track_record` and `override_record`, brought up to date."""
    dated: dict[str, Any] = {"forecast_cutoff": date_type(run)}
    scores = {
        "steps": pl.Int32,
        "level": pl.String,
        "metric": pl.String,
        "value": pl.Float64,
        "seasonal_naive": pl.Float64,
    }
    texts = [*run.dataset.keys, "override_author", "override_reason", "override_source"]
    figures = dict.fromkeys(("override_actual", "override_model_error", "override_error"), pl.Float64)
    overrides = dict.fromkeys(texts, pl.String) | {"periods": pl.Int32} | figures
    tables = {
        "track_record": pl.DataFrame(schema=dated | scores),
        "override_record": pl.DataFrame(schema=dated | overrides),
    }
    if previous:
        tables = {name: previous.frame(name).drop("cutoff") for name in tables}
    for one in earlier:
        cutoff = pl.lit(datetime.fromisoformat(one.manifest["cutoff"])).cast(date_type(run))
        own = pl.col("forecast_cutoff") == cutoff
        if tables["track_record"].filter(own, steps=one.manifest["settings"]["horizon"]).is_empty():
            for name, rows in (unless_damaged(_score, run, one) or {}).items():
                rows = rows.with_columns(forecast_cutoff=cutoff).select(tables[name].columns)
                tables[name] = pl.concat([tables[name].remove(own), rows])
    return {name: table.sort("forecast_cutoff", maintain_order=True) for name, table in tables.items()}


def _score(run: Run, earlier: Publication) -> dict[str, pl.DataFrame] | None:
    settings, table = Dataset.model_validate(earlier.manifest["settings"]), earlier.frame("forecasts")
    *_, (bottom, keys) = settings.forecast_levels.items()
    hierarchy = Hierarchy.build(
        key_columns(table.filter(level=bottom, step=1), keys), settings.forecast_levels
    )
    if (found := sales_since(run, hierarchy, earlier.manifest["cutoff"])) is None:
        return None
    panel, origin = found
    panel = replace(panel, dates=np.resize(panel.dates, panel.length + settings.horizon))  # only counted here
    table = hierarchy.nodes.join(
        table, hierarchy.nodes.columns, nulls_equal=True, maintain_order="left_right"
    )
    columns = table.select("mean", *map(quantile_column, settings.quantiles))
    values = columns.to_numpy().reshape(hierarchy.nodes.height, settings.horizon, -1)
    window = build_window(panel, hierarchy, np.zeros(len(panel.start), np.int8), origin)
    forecast = Forecast(values[..., 0], values[..., 1:], settings.quantiles)
    ours, naive = (
        summarise([tally(hierarchy, window, one)])
        for one in (forecast, Forecast(seasonal_naive(panel.until(origin))))
    )
    steps = pl.lit(min(panel.length - origin, settings.horizon), pl.Int32)
    scores = whole_levels(beside_naive(ours, naive)).filter(pl.col("metric").is_in(_METRICS))
    if "unlisted_mean" in table.columns and not settings.rescoped:
        unlisted = table["unlisted_mean"].to_numpy().reshape(forecast.mean.shape)
        whole = _with_unlisted(run, hierarchy, window, window.comparable(forecast.mean) + unlisted)
        scores = pl.concat([scores, whole], how="diagonal")
    rows = hierarchy.bottom
    series, actual, mean = hierarchy.nodes[rows], window.actual[rows], forecast.mean[rows]
    return {
        "track_record": scores.with_columns(steps=steps),
        "override_record": score_overrides(earlier.frame("overrides"), series, settings.keys, actual, mean),
    }


def _with_unlisted(run: Run, hierarchy: Hierarchy, window: Window, expected: Floats) -> pl.DataFrame:
    """The other metrics cover the series that a forecast listed. This one adds what it expected of later
    launches, and what they sold."""
    whole, bottom = load_panel(run, "ingest"), load_hierarchy(run, "ingest").bottom
    series, keys = run.read("ingest", "series"), run.dataset.keys
    new = np.flatnonzero(whole.start[bottom] >= window.origin)
    new = new[positions(series[new], hierarchy.nodes[hierarchy.bottom], keys) < 0]  # else they were planned
    sold = np.nan_to_num(whole.demand[bottom.start + new, window.origin :][:, : expected.shape[1]])
    actual = window.actual[:, : sold.shape[1]] + matching(hierarchy.nodes, series[new], keys) @ sold
    level, misses = hierarchy.level, expected[:, : sold.shape[1]] - actual
    bias = ratio(np.bincount(level, np.nansum(misses, 1)), np.bincount(level, np.nansum(actual, 1)))
    table = pl.DataFrame({"level": hierarchy.level_names, "metric": "bias_with_unlisted", "value": bias})
    return table.head(-1).fill_nan(None)
