"""Decide whether a run becomes `latest` although the latest run has a later cutoff."""

import polars as pl

from shelfcast.core.periods import parse_cutoff
from shelfcast.runtime.partition import INGESTED, is_first_release
from shelfcast.runtime.run import Run
from shelfcast.runtime.series import load_dates
from shelfcast.store import layout
from shelfcast.store.publishing import open_run


def displaced_run(run: Run) -> str | None:
    """The id of the latest run, if its cutoff only seems later than that of `run`, which has today's sales.

    That is so if its periods were of another kind, or if stray rows had set its cutoff. Otherwise today's
    export has been cut short, and the latest run stands.
    """
    pointer = layout.read_json(run.store, layout.pointer(run.dataset.name))
    if not (pointer and run.summary("ingest").get("of_today")):
        return None
    if pointer["cutoff"] <= run.cutoff or pointer["run_id"] > run.id:
        return None
    latest = Run.of(open_run(run.store, pointer["folder"]), run.connections)
    periods = latest.read("ingest" if is_first_release(latest) else INGESTED, "periods").drop_nulls("series")
    before, after = (
        periods.filter((pl.col("date") > parse_cutoff(run.cutoff)) == later)["series"].to_numpy()
        for later in (False, True)
    )
    same_periods = latest.dataset.frequency == run.dataset.frequency and (
        parse_cutoff(run.cutoff) in load_dates(latest).tolist() or not len(before)
    )
    strays = len(before) and after.mean() < before[-len(after) :].mean() / 2
    return None if same_periods and not strays else latest.id
