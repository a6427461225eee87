"""Whether a new run is made after the fact (in *hindsight*), and whether it replaces `latest`."""

from typing import Any

import polars as pl

from shelfcast.artifacts.folders.data import INGESTED
from shelfcast.artifacts.opening import run_of
from shelfcast.core.periods import parse_cutoff
from shelfcast.engine.run import Run
from shelfcast.store.pointers import read_pointer
from shelfcast.store.publishing import open_run

# So many periods of later sales do not make a run hindsight, since a failed run may be repeated next day.
_STILL_NEW = {"hourly": 48, "daily": 2}


def standing(run: Run, later: int, backfill: bool) -> dict[str, Any]:
    """A run is hindsight if it is a backfill, or if the sales or the store have gone on past its cutoff.

    `later` counts the periods of sales after it.
    """
    hindsight = backfill or later > _STILL_NEW.get(run.dataset.frequency, 0)
    latest, displaces = read_pointer(run.store, run.dataset.name), None
    if not hindsight and latest and latest["cutoff"] > run.cutoff:
        other = run_of(open_run(run.store, latest["folder"]), run.connections)
        hindsight = _is_really_later(other, run)
        displaces = None if hindsight else other.id
    return {"hindsight": hindsight, "backfill": backfill, "displaces": displaces}


def _is_really_later(other: Run, run: Run) -> bool:
    """It is not if its periods were of another kind, or if stray rows had set its cutoff."""
    periods = other.read(INGESTED.periods).drop_nulls("series")
    cutoff = parse_cutoff(run.cutoff)
    before, after = (
        periods.filter((pl.col("date") > cutoff) == later)["series"].to_numpy() for later in (False, True)
    )
    if other.dataset.frequency != run.dataset.frequency:
        return False
    return not len(before) or (
        cutoff in periods["date"] and bool(after.mean() >= before[-len(after) :].mean() / 2)
    )
