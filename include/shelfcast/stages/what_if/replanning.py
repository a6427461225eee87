"""Forecast a finished run's partition under another plan, by the responses that the run has fitted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import assortment_factors, final_outlook, model_outlook
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.money import load_prices
from shelfcast.artifacts.overriding import Overridden
from shelfcast.artifacts.series import in_perimeter, load_hierarchy, load_panel, load_series, load_split
from shelfcast.artifacts.structure import load_responses, load_undriven
from shelfcast.core.arrays import Floats
from shelfcast.decide.launches import shelf_keys
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.ranges import deviations, item_codes
from shelfcast.decide.what_if import CAUSES, Change, Replanned, replan, respond
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run, once
from shelfcast.forecast.structural.plan import Shift


@dataclass(frozen=True)
class Tried:
    """A partition under the plan, before the overrides."""

    part: Partition
    replanned: Replanned
    moves: dict[str, Floats]  # by cause, for the series of `model_outlook`: the change in units

    @property
    def means(self) -> Floats:
        model = model_outlook(self.part)
        return np.maximum(sum(self.moves.values(), model.mean[model.hierarchy.bottom]), 0)

    @property
    def outlook(self) -> Outlook:
        return model_outlook(self.part).with_means(self.means)


def try_plan(part: Partition, plan: Mapping[str, Floats]) -> Tried:
    """The `plan` has a row for each of the run's ingested series."""
    rows = np.flatnonzero(_homes(part.run) == int(part.name))[in_perimeter(part)]
    panel, bottom, model = load_panel(part), load_hierarchy(part).bottom, model_outlook(part)
    replanned = replan(panel, bottom, {name: one[rows] for name, one in plan.items()})
    moves: dict[str, Floats] = {cause: np.zeros(model.mean[model.hierarchy.bottom].shape) for cause in CAUSES}
    if replanned.changed.any():
        effects = (load_responses(part).effects(one) for one in (panel, replanned.panel))
        kept, at = assortment_factors(part), _with_history(part)
        for cause, units in respond(load_reconciled(part, -1), load_undriven(part), *effects).items():
            moves[cause][at] = units[bottom] * kept
    return Tried(part, replanned, moves)


def change_of(tried: Tried, overridden: Overridden | None) -> Change:
    """Without `overridden`, the overrides move the series as they did."""
    part, final = tried.part, final_outlook(tried.part)
    before, model = (
        one.mean[final.hierarchy.bottom].astype(np.float64) for one in (final, model_outlook(part))
    )
    after = tried.means + (before - model) if tried.replanned.changed.any() else before.copy()
    if overridden:
        series, rows = overridden.rows[part.name]
        after[series] = overridden.final[rows]
    prices = load_prices(part), load_prices(part, tried.replanned.panel)
    return Change(before, model, tried.moves, after, *prices)


def errors_of(tried: Tried, change: Change) -> pl.DataFrame:
    """The `deviations` of the partition's net change."""
    part, at, bottom = tried.part, _with_history(tried.part), load_hierarchy(tried.part).bottom
    shifts: Iterable[Shift] = ()
    if tried.replanned.changed.any():
        panels = (one.take(bottom) for one in (load_panel(part), tried.replanned.panel))
        shifts = load_responses(part).take(bottom.start + np.arange(len(at))).shifts(*panels)
    items = item_codes(load_series(part), shelf_keys(part.run.dataset)[2])
    return deviations(shifts, items, {name: one[at] for name, one in change.stakes.items()})


@once
def _homes(run: Run) -> np.ndarray:
    return load_split(run).partition_of(run.read(INGEST.series))


def _with_history(part: Partition) -> np.ndarray:
    """Where the series of the panel stand among those of `model_outlook`, which has the launches too."""
    model = model_outlook(part)
    source = model.source[model.hierarchy.bottom]
    return np.flatnonzero(source >= 0)[np.argsort(source[source >= 0])]
