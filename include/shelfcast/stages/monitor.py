"""Keep the track record, look for drift, and judge this forecast."""

import io

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import positions
from shelfcast.core.panel import Floats
from shelfcast.forecast.evaluate import gate
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.table import whole_levels
from shelfcast.runtime.decided import final_outlook, unlisted_means
from shelfcast.runtime.loaders import load_hierarchy, load_means, load_panel, load_steps, load_windows, scoped
from shelfcast.runtime.results.track_record import records, unless_damaged
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.stages.evaluate import naive_means
from shelfcast.stages.structure import event_factors
from shelfcast.store.publishing import Publication, published, published_cutoffs, withdrawn

_LOOK_BACK = 60  # published cutoffs; what is older stays in the record as it was last scored


def monitor(run: Run) -> list[str]:
    """Returns the warnings about drift."""
    run.perform("monitor", lambda: _monitor(run))
    for warning in (drift := run.summary("monitor")["drift"]):
        progress.warning("drift in %s", warning)
    return list(drift)


def _monitor(run: Run) -> Output:
    dataset = run.dataset
    cutoffs = [one for one in published_cutoffs(run.store, dataset.name) if one < run.cutoff][-_LOOK_BACK:]
    opened = (unless_damaged(published, run.store, dataset.name, cutoff) for cutoff in cutoffs)
    earlier = [one for one in opened if one and _comparable(one, dataset)]
    # A forecast that someone took back must not vouch for the next one.
    taken_back = withdrawn(run.store, dataset.name)
    standing = (one for one in reversed(earlier) if one.manifest["run_id"] not in taken_back)
    previous = next((one for one in standing if unless_damaged(_read_through, one)), None)
    tables, drift = records(run, earlier, previous), []
    record = tables["track_record"]
    if previous:
        bottom = load_hierarchy(run).level_names[-1]
        expected = whole_levels(previous.frame("metrics")).filter(level=bottom, metric="wrmsse")["value"]
        drift += gate.accuracy_drift(record, bottom, expected[0] if len(expected) else None, dataset.drift)
        mixes = run.read(scoped(run, "classify"), "classes"), previous.frame("series")
        drift += gate.class_drift(_class_mix(mixes[0]), _class_mix(mixes[1]), dataset.drift)
    reasons = _worse_than_naive(run) + _jump(run, previous)
    return Output(
        f"{record['forecast_cutoff'].n_unique()} forecasts on record, gate {'shut' if reasons else 'open'}",
        files=tables | ({"previous": _previous_means(run, previous)} if previous else {}),
        summary={"drift": drift, "gate": reasons, "previous": previous and previous.folder},
    )


def _read_through(earlier: Publication) -> bool:
    return all(
        earlier.table(name) for name in ("forecasts", "series", "metrics", "track_record", "override_record")
    )


def _comparable(earlier: Publication, dataset: Dataset) -> bool:
    settings = earlier.manifest["settings"]
    if settings["frequency"] != dataset.frequency or settings["hierarchy"] != dataset.hierarchy:
        return False
    then = Dataset.model_validate(settings).fiscal_periods if settings.get("fiscal") else None
    now = dataset.fiscal_periods
    return (now and now.shape) == (then and then.shape)


def _class_mix(series: pl.DataFrame) -> dict[str, int]:
    return dict(series.filter(status="active").group_by("class").len().rows())


def _previous_means(run: Run, previous: Publication) -> pl.DataFrame:
    """What it forecast for today's bottom series, on the steps that both horizons have."""
    keys, table = run.dataset.keys, previous.frame("forecasts", [*run.dataset.keys, "date", "mean"])
    table = table.drop_nulls(keys).join(load_steps(run), "date")
    found = table.select("step", "mean", series=positions(table, final_outlook(run).series, keys))
    return found.filter(pl.col("series") >= 0).sort("series", "step")


def _worse_than_naive(run: Run) -> list[str]:
    scores, settings, windows = run.summary("evaluate"), run.dataset.gate, load_windows(run)
    # A missing plan is warned of. The gate is for a method that fails.
    ours, theirs, panel = scores["with_plan"], scores["seasonal_naive"], load_panel(run)
    if len(windows) < 2 or not gate.outgrown(windows[min(len(windows) - 2, 1)], panel):
        return gate.worse_than_naive(ours, theirs, settings)
    means, naive = load_means(run, "reconcile"), naive_means(run)
    if len(windows) == 2:
        # The only window chose the weights, so its score is too good. If even that is bad, the run is.
        ours, theirs = (wrmsse(windows[0], one[0]) for one in (means, naive))
    distance = gate.distance_from_naive(panel, windows[-1], means[-1], naive[-1])
    return gate.worse_than_naive(distance, theirs, settings) and gate.worse_than_naive(ours, theirs, settings)


def _jump(run: Run, previous: Publication | None) -> list[str]:
    hierarchy, panel = load_hierarchy(run), load_panel(run)
    top, before = hierarchy.level == 0, None
    outlook = final_outlook(run)
    total = (outlook.mean + unlisted_means(run))[outlook.hierarchy.level == 0].sum(0)
    history = np.where(np.isnan(panel.demand[top]).all(0), np.nan, np.nansum(panel.demand[top], 0))
    if previous:
        table = pl.scan_parquet(io.BytesIO(previous.table("forecasts")))
        whole = pl.sum_horizontal(pl.col("^(unlisted_)?mean$"))  # an earlier release had only `mean`
        by_date = table.filter(level=pl.first("level")).group_by("date").agg(mean=whole.sum()).collect()
        before = _on_dates(by_date, panel.dates[panel.length :])
    trading = ~panel.usually_closed()
    before = None if before is None else np.where(trading, before, np.nan)
    events = np.average(event_factors(run)[top], 0, load_means(run, "reconcile")[-1][top] + 1e-9)
    return gate.implausible_jump(
        np.where(trading, total, np.nan), history, panel.spans.year, before, run.dataset.gate, events
    )


def _on_dates(by_date: pl.DataFrame, dates: np.ndarray) -> Floats:
    """Where the two horizons have no date in common, the earlier one's mean stands for all."""
    known = dict(zip(by_date["date"].to_numpy().astype(dates.dtype), by_date["mean"], strict=True))
    found = np.array([known.get(date, np.nan) for date in dates])
    return found if np.isfinite(found).any() else np.full(len(dates), by_date["mean"].mean())
