"""Score earlier forecasts, look for drift, and decide whether the gate lets this forecast be published."""

import io
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import model_outlook, unlisted_means
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.forecast import EVALUATION
from shelfcast.artifacts.folders.results import EARLIER, MONITOR, SCORED, Due
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.partitions import classes_in, final_source, partitions
from shelfcast.artifacts.published import forecast_piece, piece_names
from shelfcast.artifacts.series import history_length, level_numbers, load_dates, load_panel, load_split
from shelfcast.artifacts.structure import event_factors
from shelfcast.core.catalog import CLASSES
from shelfcast.core.config import Dataset
from shelfcast.engine.partition import SHARED
from shelfcast.engine.phases import Mapped, whole_run
from shelfcast.engine.run import Files, Output, Run, progress
from shelfcast.forecast.evaluate import gate
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.results.later_sales import origin_of
from shelfcast.results.track_record import (
    Scoring,
    carried_over,
    changes_since,
    cutoff_of,
    key_values,
    launched_since,
    unless_damaged,
)
from shelfcast.store.pointers import published_cutoffs
from shelfcast.store.publishing import Publication, is_withdrawn, issued, open_run

_LOOK_BACK = 60  # only so many of the latest forecasts are scored again; older ones keep their scores


@whole_run(EARLIER)
def find_earlier(run: Run) -> Output:
    """Find the previous forecast, and those whose horizon has not yet been scored in full."""
    dataset = run.dataset
    cutoffs = [one for one in published_cutoffs(run.store, dataset.name) if one < run.cutoff][-_LOOK_BACK:]
    opened = (unless_damaged(issued, run.store, dataset.name, cutoff) for cutoff in cutoffs)
    earlier = [one for one in opened if one]
    # A forecast that someone took back must not vouch for the next one.
    standing = (one for one in reversed(earlier) if not is_withdrawn(one))
    last = next((one for one in standing if unless_damaged(_read_through, one)), None)
    record, origins = carried_over(run, last)["track_record"], []
    due, files = dict[str, Due](), Files()
    today = key_values(pl.scan_parquet(io.BytesIO(run.read_bytes(INGEST.series))), dataset.keys)
    foreign = [one for one in earlier if not _same_periods(one, run)]
    for one in (one for one in earlier if one not in foreign):
        done = record.filter(forecast_cutoff=cutoff_of(run, one), steps=one.manifest["settings"]["horizon"])
        if done.is_empty() and (origin := origin_of(run, one.manifest["cutoff"])):
            if not (changes := unless_damaged(changes_since, one, today)):
                continue
            names, new, planned = changes
            files |= {EARLIER.new.of(len(due)): new, EARLIER.planned.of(len(due)): planned}
            due[one.folder] = {"names": names, "pieces": Scoring(run, one, *changes, pl.DataFrame()).pieces}
            origins.append(origin)
    if due:
        new = pl.concat(files[EARLIER.new.of(number)] for number in range(len(due))).unique()
        files[EARLIER.launched] = launched_since(run, min(origins), new)
    alike = last and last not in foreign and last.manifest["settings"]["hierarchy"] == dataset.hierarchy
    return Output(
        files=files,
        summary={
            "last": last and last.folder,  # whose track record this run continues
            "previous": last.folder if last and alike else None,  # with which this forecast is compared
            "other_periods": foreign[-1].manifest["cutoff"] if foreign else None,
            "due": due,
        },
    )


def _pieces(run: Run) -> dict[str, bool]:
    """Earlier forecasts are stored by partition. One task scores the same partition of all of them.

    A partition usually keeps its series from run to run, so they need the same sales.
    """
    due = run.summary(EARLIER)["due"].values()
    return {name or "whole": False for one in due for name in one["pieces"]}


def _score_pieces(run: Run, names: Sequence[str]) -> None:
    for name in names:
        run.perform(SCORED / name, partial(_score, run, name.removeprefix("whole")))


def _score(run: Run, name: str) -> Output:
    files, scored = Files(), {}
    for number, (folder, due) in enumerate(run.summary(EARLIER)["due"].items()):
        sums = (
            unless_damaged(lambda one: _scoring(run, one).score_piece(name), folder)
            if name in due["pieces"]
            else None
        )
        if sums is not None:
            files |= {SCORED.sums.of(f"{number}_{kind}"): frame for kind, frame in sums.items()}
            scored[folder] = list(sums)
    return Output(files=files, summary=scored)


def _scoring(run: Run, folder: str) -> Scoring:
    due = run.summary(EARLIER)["due"]
    number = list(due).index(folder)
    files = (
        run.read(file) for file in (EARLIER.new.of(number), EARLIER.planned.of(number), EARLIER.launched)
    )
    return Scoring(run, open_run(run.store, folder), due[folder]["names"], *files)


score_earlier = Mapped(_pieces, _score_pieces)


def judge(run: Run) -> list[str]:
    """Store the track record and the gate's verdict. Returns the warnings about drift."""
    run.perform(MONITOR, lambda: _judge(run))
    for warning in run.summary(MONITOR)["set_aside"]:
        progress.warning("warning: %s", warning)
    for warning in (drift := run.summary(MONITOR)["drift"]):
        progress.warning("drift in %s", warning)
    return list(drift)


def _judge(run: Run) -> Output:
    dataset, folder = run.dataset, run.summary(EARLIER)["previous"]
    previous = open_run(run.store, folder) if folder else None
    (tables, unscored), drift = _records(run), []
    record = tables["track_record"]
    if previous:
        bottom = list(dataset.forecast_levels)[-1]
        expected = whole_levels(previous.frame("metrics")).filter(level=bottom, metric="wrmsse")["value"]
        since = datetime.fromisoformat(run.summary(EARLIER)["other_periods"] or "1900-01-01")
        alike = record.filter(pl.col("forecast_cutoff") > since)
        drift += gate.accuracy_drift(alike, bottom, expected[0] if len(expected) else None, dataset.drift)
        counts = run.summary(classes_in(final_source(run)))["counts"]
        before = previous.frame("series", ["class", "status"]).filter(status="active").group_by("class").len()
        now = {name: counts[name] for name in CLASSES if counts[name]}
        drift += gate.class_drift(now, dict(before.rows()), dataset.drift)
    reasons = gate.failing_method(run.summary(EVALUATION), dataset.gate) + (
        _jump(run, previous) if previous else []
    )
    return Output(
        f"{record['forecast_cutoff'].n_unique()} forecasts on record, gate {'shut' if reasons else 'open'}",
        files={getattr(MONITOR, name): table for name, table in tables.items()},
        summary={"drift": drift, "gate": reasons, "previous": folder, "set_aside": unscored},
    )


def _records(run: Run) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The last run's `track_record` and `override_record`, brought up to date; and what they leave out."""
    found, left_out = run.summary(EARLIER), defaultdict[str, list[str]](list)
    last = open_run(run.store, found["last"]) if found["last"] else None
    tables = carried_over(run, last)
    if last and last.manifest["cutoff"] == found["other_periods"]:
        left_out["later sales, since the periods differ now"] = [f"{found['other_periods']} and before"]
    for number, (folder, due) in enumerate(found["due"].items()):
        kinds = {
            scored: run.summary(scored).get(folder)
            for scored in (SCORED / (name or "whole") for name in due["pieces"])
        }
        if None in kinds.values() or not (scoring := unless_damaged(_scoring, run, folder)):
            continue
        pieces = [
            {kind: run.read(scored.sums.of(f"{number}_{kind}")) for kind in own or ()}
            for scored, own in kinds.items()
        ]
        unscored = scoring.unscored(pieces)
        for name, rows in (unless_damaged(scoring.tables, pieces) or {}).items():
            tables[name] = scoring.entered(tables[name], rows, partly=bool(unscored))
        # A forecast that can never be scored in full is tried again, but is not warned of for ever.
        if folder == found["last"] or history_length(run) - scoring.origin <= 2 * scoring.settings.horizon:
            for what in unscored:
                left_out[what].append(scoring.earlier.manifest["cutoff"])
    said = [f"The track record of {', '.join(when)} leaves out {what}." for what, when in left_out.items()]
    return {name: table.sort("forecast_cutoff", maintain_order=True) for name, table in tables.items()}, said


def _read_through(earlier: Publication) -> bool:
    """Read all files that this run needs of the `earlier` one, so that any damage shows at once."""
    _top_level(earlier)
    return all(earlier.table(name) for name in ("series", "metrics", "track_record", "override_record"))


def _same_periods(earlier: Publication, run: Run) -> bool:
    dataset, settings, cutoff = (
        run.dataset,
        earlier.manifest["settings"],
        np.datetime64(earlier.manifest["cutoff"]),
    )
    dates = load_dates(run)
    if settings["frequency"] != dataset.frequency or (cutoff > dates[0] and cutoff not in dates):
        return False
    then = Dataset.model_validate(settings).fiscal_periods if settings.get("fiscal") else None
    now = dataset.fiscal_periods
    return (now and now.shape) == (then and then.shape)


def _jump(run: Run, previous: Publication) -> list[str]:
    """The gate's reasons, if the total is implausibly far from the history or the previous forecast.

    Both forecasts are the models' own. An override is confirmed by its author, and is evidence of nothing.
    """
    levels, tops = run.dataset.forecast_levels, []
    top_is_shared = next(iter(levels)) in load_split(run).shared(levels)
    for part in (part for part in partitions(run) if part.is_shared == top_is_shared):
        panel, top, outlook = load_panel(part), level_numbers(part) == 0, model_outlook(part)
        forecast = (outlook.mean + unlisted_means(part))[outlook.hierarchy.level == 0]
        tops.append(
            gate.TopLevel(
                forecast, panel.demand[top], load_reconciled(part, -1)[top], event_factors(part)[top]
            )
        )
    return gate.jump_in_total(tops, panel, _top_level(previous), run.dataset.gate)


def _top_level(earlier: Publication) -> pl.DataFrame:
    """The `earlier` run's forecast of the whole business before overrides, by date."""
    level, found = next(iter(Dataset.model_validate(earlier.manifest["settings"]).forecast_levels)), []
    for name in piece_names(earlier):
        found.append(forecast_piece(earlier, name).filter(level=level))
        if name == SHARED and found[0].height:
            break
    whole = pl.sum_horizontal(pl.col("^(unlisted_)?mean$"))  # a table may lack `unlisted_mean`
    moved = pl.scan_parquet(io.BytesIO(earlier.table("adjustments"))).filter(level=level)
    undone = moved.select("date", mean=pl.col("model_mean") - pl.col("mean")).collect()
    return (
        pl.concat([pl.concat(found).select("date", mean=whole), undone]).group_by("date").agg(pl.sum("mean"))
    )
