"""Forecast a finished run's partition under another plan, by the responses that the run has fitted."""

from collections.abc import Mapping

from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.series import in_perimeter, load_hierarchy, load_panel
from shelfcast.artifacts.structure import load_responses, load_undriven
from shelfcast.core.arrays import Floats
from shelfcast.decide.what_if import Replanned, replan, respond
from shelfcast.engine.partition import Partition


def replan_series(part: Partition, plan: Mapping[str, Floats]) -> Replanned:
    """Put the `plan` into the partition's panel. It has a row for each of the partition's ingested series."""
    rows = in_perimeter(part)
    return replan(
        load_panel(part), load_hierarchy(part).bottom, {name: one[rows] for name, one in plan.items()}
    )


def replanned_means(part: Partition, replanned: Replanned) -> Floats:
    """The series' means, before the assortment and the overrides."""
    mean, bottom = load_reconciled(part, -1), load_hierarchy(part).bottom
    if not replanned.changed.any():
        return mean[bottom]
    responses = load_responses(part)
    return respond(
        mean, load_undriven(part), responses.effects(load_panel(part)), responses.effects(replanned.panel)
    )[bottom]
