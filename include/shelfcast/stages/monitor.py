"""Score earlier forecasts, look for drift, and decide whether the gate lets this forecast be published."""

import io
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import CLASSES
from shelfcast.core.config import Dataset
from shelfcast.forecast.evaluate import gate
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.runtime.decided import model_outlook, unlisted_means
from shelfcast.runtime.forecasts import event_factors, load_reconciled
from shelfcast.runtime.partition import SHARED, partitions
from shelfcast.runtime.results.later_sales import origin_of
from shelfcast.runtime.results.pieces import forecast_piece, piece_names
from shelfcast.runtime.results.track_record import (
    Scoring,
    carried_over,
    cutoff_of,
    launched_since,
    unless_damaged,
)
from shelfcast.runtime.run import SCRATCH, Output, Run, progress
from shelfcast.runtime.series import classified_in, level_numbers, load_panel, load_split
from shelfcast.runtime.steps import Mapped, recorded
from shelfcast.store.publishing import Publication, is_withdrawn, open_run, published, published_cutoffs

_LOOK_BACK = 60  # published cutoffs; what is older stays in the record as it was last scored
_EARLIER = "monitor/earlier"


@recorded(_EARLIER)
def find_earlier(run: Run) -> Output:
    """Find the previous forecast, and those whose horizon has not yet been scored in full."""
    dataset = run.dataset
    cutoffs = [one for one in published_cutoffs(run.store, dataset.name) if one < run.cutoff][-_LOOK_BACK:]
    opened = (unless_damaged(published, run.store, dataset.name, cutoff) for cutoff in cutoffs)
    earlier = [one for one in opened if one and _comparable(one, dataset)]
    # A forecast that someone took back must not vouch for the next one.
    standing = (one for one in reversed(earlier) if not is_withdrawn(one))
    previous = next((one for one in standing if unless_damaged(_read_through, one)), None)
    record, due, origins = carried_over(run, previous)["track_record"], {}, []
    for one in earlier:
        done = record.filter(forecast_cutoff=cutoff_of(run, one), steps=one.manifest["settings"]["horizon"])
        if done.is_empty() and (origin := origin_of(run, one.manifest["cutoff"])):
            due[one.folder] = [name for name in piece_names(one) if name != SHARED]
            origins.append(origin)
    return Output(
        files={f"{SCRATCH}launched": launched_since(run, min(origins))} if due else {},
        summary={"previous": previous and previous.folder, "due": due},
    )


def _pieces(run: Run) -> dict[str, bool]:
    """One task for each piece name, which scores that piece of every earlier forecast that is due.

    Pieces of one name usually have the same series from run to run.
    """
    return {name or "whole": False for names in run.summary(_EARLIER)["due"].values() for name in names}


def _score_pieces(run: Run, names: Sequence[str]) -> None:
    for name in names:
        run.perform(f"monitor/{name}", partial(_score, run, name.removeprefix("whole")))


def _score(run: Run, name: str) -> Output:
    files, scored = dict[str, pl.DataFrame](), {}
    for number, (folder, names) in enumerate(run.summary(_EARLIER)["due"].items()):
        sums = (
            unless_damaged(lambda one: _scoring(run, one).score_piece(name), folder)
            if name in names
            else None
        )
        if sums is not None:
            files |= {f"{SCRATCH}{number}_{kind}": frame for kind, frame in sums.items()}
            scored[folder] = list(sums)
    return Output(files=files, summary=scored)


def _scoring(run: Run, folder: str) -> Scoring:
    return Scoring.of(run, open_run(run.store, folder), run.read(_EARLIER, f"{SCRATCH}launched"))


score_earlier = Mapped(_pieces, _score_pieces)


def judge(run: Run) -> list[str]:
    """Store the track record and the gate's verdict. Returns the warnings about drift."""
    run.perform("monitor", lambda: _judge(run))
    for warning in (drift := run.summary("monitor")["drift"]):
        progress.warning("drift in %s", warning)
    return list(drift)


def _judge(run: Run) -> Output:
    dataset, folder = run.dataset, run.summary(_EARLIER)["previous"]
    previous = open_run(run.store, folder) if folder else None
    tables, drift = _records(run, previous), []
    record = tables["track_record"]
    if previous:
        bottom = list(dataset.forecast_levels)[-1]
        expected = whole_levels(previous.frame("metrics")).filter(level=bottom, metric="wrmsse")["value"]
        drift += gate.accuracy_drift(record, bottom, expected[0] if len(expected) else None, dataset.drift)
        counts = run.summary(classified_in(next(partitions(run))))["counts"]
        before = previous.frame("series", ["class", "status"]).filter(status="active").group_by("class").len()
        now = {name: counts[name] for name in CLASSES if counts[name]}
        drift += gate.class_drift(now, dict(before.rows()), dataset.drift)
    reasons = _worse_than_naive(run) + _jump(run, previous)
    return Output(
        f"{record['forecast_cutoff'].n_unique()} forecasts on record, gate {'shut' if reasons else 'open'}",
        files=tables,
        summary={"drift": drift, "gate": reasons, "previous": folder},
    )


def _records(run: Run, previous: Publication | None) -> dict[str, pl.DataFrame]:
    """The previous run's `track_record` and `override_record`, brought up to date."""
    tables = carried_over(run, previous)
    for number, (folder, names) in enumerate(run.summary(_EARLIER)["due"].items()):
        kinds = {
            record: run.summary(record).get(folder)
            for record in (f"monitor/{name or 'whole'}" for name in names)
        }
        if None in kinds.values() or not (scoring := unless_damaged(_scoring, run, folder)):
            continue
        pieces = [
            {kind: run.read(record, f"{SCRATCH}{number}_{kind}") for kind in own or ()}
            for record, own in kinds.items()
        ]
        cutoff = cutoff_of(run, scoring.earlier)
        for name, rows in (unless_damaged(scoring.tables, pieces) or {}).items():
            rows = rows.with_columns(forecast_cutoff=cutoff).select(tables[name].columns)
            tables[name] = pl.concat([tables[name].remove(pl.col("forecast_cutoff") == cutoff), rows])
    return {name: table.sort("forecast_cutoff", maintain_order=True) for name, table in tables.items()}


def _read_through(earlier: Publication) -> bool:
    """Read all files that this run needs of the `earlier` one, so that any damage shows at once."""
    _top_level(earlier)
    return all(earlier.table(name) for name in ("series", "metrics", "track_record", "override_record"))


def _comparable(earlier: Publication, dataset: Dataset) -> bool:
    settings = earlier.manifest["settings"]
    if settings["frequency"] != dataset.frequency or settings["hierarchy"] != dataset.hierarchy:
        return False
    then = Dataset.model_validate(settings).fiscal_periods if settings.get("fiscal") else None
    now = dataset.fiscal_periods
    return (now and now.shape) == (then and then.shape)


def _worse_than_naive(run: Run) -> list[str]:
    scores, settings = run.summary("evaluate"), run.dataset.gate
    # A missing plan is warned of. The gate is for a method that fails.
    ours, theirs = scores["with_plan"], scores["seasonal_naive"]
    if not (more := scores["for_gate"]):
        return gate.worse_than_naive(ours, theirs, settings)
    if not scores["windows"]:
        # The only window chose the weights, so its score is too good. If even that is bad, the run is.
        ours, theirs = more["first"], more["first_naive"]
    return gate.worse_than_naive(more["distance"], theirs, settings) and gate.worse_than_naive(
        ours, theirs, settings
    )


def _jump(run: Run, previous: Publication | None) -> list[str]:
    """The gate's reasons, if the total is implausibly far from the history or the previous forecast.

    Both forecasts are the models' own. An override is confirmed by its author, and is evidence of nothing.
    """
    if not previous:
        return []
    top_is_shared = next(iter(run.dataset.forecast_levels)) in load_split(run).shared(
        run.dataset.forecast_levels
    )
    totals, demand, factors, means = [], [], [], []
    for part in (part for part in partitions(run) if part.is_shared == top_is_shared):
        panel, top, outlook = load_panel(part), level_numbers(part) == 0, model_outlook(part)
        totals.append((outlook.mean + unlisted_means(part))[outlook.hierarchy.level == 0].sum(0))
        demand.append(np.where(np.isnan(panel.demand[top]).all(0), np.nan, np.nansum(panel.demand[top], 0)))
        factors.append(event_factors(part)[top])
        means.append(load_reconciled(part, -1)[top] + 1e-9)
    history, trading = (
        np.where(np.isnan(demand).all(0), np.nan, np.nansum(demand, 0)),
        ~panel.usually_closed(),
    )
    before = np.where(trading, _on_dates(_top_level(previous), panel.dates[panel.length :]), np.nan)
    total, events = (
        np.where(trading, np.sum(totals, 0), np.nan),
        np.average(np.vstack(factors), 0, np.vstack(means)),
    )
    return gate.implausible_jump(total, history, panel.spans.year, before, run.dataset.gate, events)


def _top_level(earlier: Publication) -> pl.DataFrame:
    """The `earlier` run's forecast of the whole business before overrides, by date."""
    level, found = next(iter(Dataset.model_validate(earlier.manifest["settings"]).forecast_levels)), []
    for name in piece_names(earlier):
        found.append(forecast_piece(earlier, name).filter(level=level))
        if name == SHARED and found[0].height:
            break
    whole = pl.sum_horizontal(pl.col("^(unlisted_)?mean$"))  # the first release had only `mean`
    moved = pl.scan_parquet(io.BytesIO(earlier.table("adjustments"))).filter(level=level)
    undone = moved.select("date", mean=pl.col("model_mean") - pl.col("mean")).collect()
    return (
        pl.concat([pl.concat(found).select("date", mean=whole), undone]).group_by("date").agg(pl.sum("mean"))
    )


def _on_dates(by_date: pl.DataFrame, dates: np.ndarray) -> Floats:
    """The earlier forecast on these `dates`. If it has none of them, its mean stands in for all."""
    known = dict(zip(by_date["date"].to_numpy().astype(dates.dtype), by_date["mean"], strict=True))
    found = np.array([known.get(date, np.nan) for date in dates])
    return found if np.isfinite(found).any() else np.full(len(dates), by_date["mean"].mean())
