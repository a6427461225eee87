"""Solve the planners' overrides for all partitions at once, since one override may cover series of many."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import REVISION
from shelfcast.artifacts.series import load_dates
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching
from shelfcast.core.periods import Instants, label_text
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.overrides import apply_overrides
from shelfcast.decide.page_overrides import ID, joined, page_rows, sort_out
from shelfcast.engine.run import Files, Run, once
from shelfcast.store.overrides import Override


@dataclass(frozen=True)
class Overridden:
    """The arrays have a row for each of the `series` that some override covers."""

    in_force: pl.DataFrame  # the overrides that cover some series
    left_out: pl.DataFrame
    series: pl.DataFrame
    model: Floats
    final: Floats
    rows: dict[str, tuple[Indices, slice]]  # by partition: which of its series they are, and where they stand


def page_files(run: Run, overrides: list[Override], dates: Instants, series: pl.DataFrame) -> Files:
    """What a run keeps of the page's `overrides`. Its `dates` end with the horizon."""
    dataset = run.dataset
    future = [label_text(date, dataset.frequency) for date in dates[-dataset.horizon :]]
    due, misfits = sort_out(overrides, dataset, run.cutoff, future)
    # A backfill also sees some that have been withdrawn since, and nobody could do more about those.
    if lines := [
        f"\n  {one['id']}, by {one['author']}: {', '.join(one['node'].values()) or 'the total'}, "
        f"{one['start']} to {one['end']} ({one['reason']}): {misfits[one['id']]}"
        for one in overrides
        if one["id"] in misfits and not one["withdrawn"]
    ]:
        raise UserError(
            f"Overrides from the page no longer fit the settings: {len(lines):,}.{''.join(lines[:20])}\n"
            "Withdraw them in the Forecasts page, run again, and enter them anew. Or restore the settings."
        )
    return {INGEST.page_overrides: page_rows(due, dataset, future, series)} if due else {}


@once
def load_overrides(run: Run) -> pl.DataFrame | None:
    """The file's overrides and then the page's. None if the run has no such file, and none from the page."""
    files = INGEST.overrides, REVISION.page_overrides if run.has(REVISION) else INGEST.page_overrides
    frames = [run.read(file) for file in files if run.has(file)]
    return joined(frames) if frames else None


def future_labels(run: Run) -> list[str]:
    return [label_text(date, run.dataset.frequency) for date in load_dates(run)[-run.dataset.horizon :]]


def has_overrides(run: Run) -> bool:
    return load_overrides(run) is not None


def override(run: Run, outlooks: Iterable[tuple[str, Outlook]]) -> Overridden:
    """Apply the overrides to the series they cover. `outlooks` has each partition's name and forecast."""
    overrides, keys = load_overrides(run), run.dataset.keys
    assert overrides is not None
    found, rows, used, count = [], {}, np.zeros(overrides.height, bool), 0
    from_file = overrides[ID].is_null().to_numpy()
    for name, outlook in outlooks:
        members, first = matching(overrides, outlook.series, keys), outlook.hierarchy.bottom.start
        own = np.unique(members.indices)
        found.append((outlook.series[own], outlook.mean[first + own], outlook.live[first + own]))
        rows[name], count = (own, slice(count, count + len(own))), count + len(own)
        used |= np.where(from_file, members.getnnz(1), members @ outlook.live[first:]) > 0
    frames, means, live = zip(*found, strict=True)
    series, model = pl.concat(frames) if keys else pl.DataFrame(height=count), np.vstack(means)
    # The page took only nodes that were live. One that is so no longer must not stop the weekly run.
    kept = used if run.dataset.perimeter else used | from_file
    in_force = overrides.filter(kept)
    final = apply_overrides(in_force, series, keys, model, np.concatenate(live), future_labels(run))
    return Overridden(in_force, overrides.filter(~kept), series, model, final, rows)
