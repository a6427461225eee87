"""Score earlier published forecasts against what has sold since, look for drift, and judge this one."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
import polars as pl

from shelfcast.config import Dataset, quantile_column
from shelfcast.errors import Unavailable, UserError
from shelfcast.evaluate import gate
from shelfcast.evaluate.arrived import later_panel
from shelfcast.evaluate.naive import seasonal_naive
from shelfcast.evaluate.table import Forecast, beside_naive, summarise, tally, whole_levels
from shelfcast.evaluate.windows import build_window
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Floats, Panel
from shelfcast.stages.inputs import date_type, load_hierarchy, load_means, load_panel, scoped
from shelfcast.stages.run import Output, Run, progress
from shelfcast.store.publishing import Publication, published, published_cutoffs, withdrawn

T = TypeVar("T")
_LOOK_BACK = 60  # published cutoffs; what is older stays in the record as it was last scored
_METRICS = ["wrmsse", "wape", "bias", "coverage"]


def monitor(run: Run) -> list[str]:
    """Returns the warnings about drift."""
    run.perform("monitor", lambda: _monitor(run))
    for warning in (drift := run.summary("monitor")["drift"]):
        progress.warning("drift in %s", warning)
    return list(drift)


def sales_since(run: Run, hierarchy: Hierarchy, cutoff: str) -> tuple[Panel, int] | None:
    """`run`'s sales for the nodes of an earlier forecast, and that one's origin."""
    series, whole = run.read("ingest", "series").select(run.dataset.keys), load_panel(run, "ingest")
    if not len(origin := np.flatnonzero(whole.dates[: whole.length - 1] == np.datetime64(cutoff))):
        return None
    finest = [keys[-1] for keys in run.dataset.hierarchy.values()]
    bottom = whole.take(load_hierarchy(run, "ingest").bottom)
    return later_panel(hierarchy, finest, series, bottom), int(origin[0]) + 1


def _monitor(run: Run) -> Output:
    dataset = run.dataset
    cutoffs = [one for one in published_cutoffs(run.store, dataset.name) if one < run.cutoff][-_LOOK_BACK:]
    opened = (_unless_damaged(published, run.store, dataset.name, cutoff) for cutoff in cutoffs)
    earlier = [one for one in opened if one and _comparable(one, dataset)]
    # A forecast that someone took back must not vouch for the next one.
    taken_back = withdrawn(run.store, dataset.name)
    standing = (one for one in reversed(earlier) if one.manifest["run_id"] not in taken_back)
    previous = next((one for one in standing if _unless_damaged(_read_through, one)), None)
    record, drift = _track_record(run, earlier, previous), []
    if previous:
        bottom = load_hierarchy(run).level_names[-1]
        expected = whole_levels(previous.frame("metrics")).filter(level=bottom, metric="wrmsse")["value"]
        drift += gate.accuracy_drift(record, bottom, expected[0] if len(expected) else None, dataset.drift)
        mixes = run.read(scoped(run, "classify"), "classes"), previous.frame("series")
        drift += gate.class_drift(_class_mix(mixes[0]), _class_mix(mixes[1]), dataset.drift)
    scores = run.summary("evaluate")
    reasons = gate.worse_than_naive(scores["wrmsse"], scores["seasonal_naive"], dataset.gate) + _jump(
        run, previous
    )
    return Output(
        f"{record['forecast_cutoff'].n_unique()} forecasts on record, gate {'shut' if reasons else 'open'}",
        files={"track_record": record},
        summary={"drift": drift, "gate": reasons, "previous": previous and previous.folder},
    )


def _unless_damaged(read: Callable[..., T], *arguments: Any) -> T | None:
    """An old run's missing or altered file is no reason to stop today's."""
    try:
        return read(*arguments)
    except Unavailable:
        raise
    except UserError as error:
        progress.warning("warning: an earlier forecast is left out: %s", error)
        return None


def _read_through(earlier: Publication) -> bool:
    return all(earlier.table(name) for name in ("forecasts", "series", "metrics", "track_record"))


def _comparable(earlier: Publication, dataset: Dataset) -> bool:
    settings = earlier.manifest["settings"]
    return bool(settings["frequency"] == dataset.frequency and settings["hierarchy"] == dataset.hierarchy)


def _track_record(run: Run, earlier: list[Publication], previous: Publication | None) -> pl.DataFrame:
    schema = {
        "forecast_cutoff": date_type(run),
        "steps": pl.Int32(),
        "level": pl.String(),
        "metric": pl.String(),
    }
    record = pl.DataFrame(schema=schema | dict.fromkeys(("value", "seasonal_naive"), pl.Float64()))
    record = previous.frame("track_record").drop("cutoff") if previous else record
    for one in earlier:
        cutoff = pl.lit(datetime.fromisoformat(one.manifest["cutoff"])).cast(date_type(run))
        own = pl.col("forecast_cutoff") == cutoff
        complete = record.filter(own, steps=one.manifest["settings"]["horizon"]).height
        if not complete and (scores := _unless_damaged(_score, run, one)) is not None:
            record = pl.concat(
                [record.remove(own), scores.with_columns(forecast_cutoff=cutoff).select(record.columns)]
            )
    return record.sort("forecast_cutoff", maintain_order=True)


def _score(run: Run, earlier: Publication) -> pl.DataFrame | None:
    settings, table = Dataset.model_validate(earlier.manifest["settings"]), earlier.frame("forecasts")
    *_, (bottom, keys) = settings.forecast_levels.items()
    hierarchy = Hierarchy.build(table.filter(level=bottom, step=1).select(keys), settings.forecast_levels)
    if (found := sales_since(run, hierarchy, earlier.manifest["cutoff"])) is None:
        return None
    panel, origin = found
    panel = replace(panel, dates=np.resize(panel.dates, panel.length + settings.horizon))  # only counted here
    table = hierarchy.nodes.join(
        table, hierarchy.nodes.columns, nulls_equal=True, maintain_order="left_right"
    )
    columns = table.select("mean", *map(quantile_column, settings.quantiles))
    values = columns.to_numpy().reshape(hierarchy.nodes.height, settings.horizon, -1)
    window = build_window(panel, hierarchy, np.zeros(panel.demand.shape, np.int8), origin)
    forecast = Forecast(values[..., 0], values[..., 1:], settings.quantiles)
    ours, naive = (
        summarise([tally(hierarchy, window, one)])
        for one in (forecast, Forecast(seasonal_naive(panel.until(origin))))
    )
    steps = pl.lit(min(panel.length - origin, settings.horizon), pl.Int32)
    return (
        whole_levels(beside_naive(ours, naive))
        .filter(pl.col("metric").is_in(_METRICS))
        .with_columns(steps=steps)
    )


def _class_mix(series: pl.DataFrame) -> dict[str, int]:
    return dict(series.filter(status="active").group_by("class").len().rows())


def _jump(run: Run, previous: Publication | None) -> list[str]:
    hierarchy, panel = load_hierarchy(run), load_panel(run)
    top, before = hierarchy.level == 0, None
    total = load_means(run, "reconcile")[-1][top].sum(0)
    history = np.where(np.isnan(panel.demand[top]).all(0), np.nan, np.nansum(panel.demand[top], 0))
    if previous:
        table = previous.frame("forecasts", ["level", "date", "mean"])
        by_date = table.filter(level=table["level"][0]).group_by("date").agg(pl.sum("mean"))
        before = _on_dates(by_date, panel.dates[panel.length :])
    trading = ~panel.usually_closed()
    before = None if before is None else np.where(trading, before, np.nan)
    return gate.implausible_jump(
        np.where(trading, total, np.nan), history, panel.spans.year, before, run.dataset.gate
    )


def _on_dates(by_date: pl.DataFrame, dates: np.ndarray) -> Floats:
    """Where the two horizons have no date in common, the earlier one's mean stands for all."""
    known = dict(zip(by_date["date"].to_numpy().astype(dates.dtype), by_date["mean"], strict=True))
    found = np.array([known.get(date, np.nan) for date in dates])
    return found if np.isfinite(found).any() else np.full(len(dates), by_date["mean"].mean())
