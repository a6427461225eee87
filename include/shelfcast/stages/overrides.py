"""Apply the planners' overrides."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.decided import final_outlook, model_outlook, summed_into
from shelfcast.artifacts.folders.decisions import OVERRIDES, PART_OVERRIDES
from shelfcast.artifacts.overriding import future_labels, has_overrides, override
from shelfcast.artifacts.partitions import series_partitions, shared_partition
from shelfcast.core.errors import UserError
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.overrides import listed, override_table, unconfirmed_leaps
from shelfcast.decide.page_overrides import ID
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import Mapped
from shelfcast.engine.run import Output, Run, progress


def _perform(run: Run, names: Sequence[str]) -> None:
    if names:
        run.perform(OVERRIDES, partial(_apply, run))


# One task or none, since any run may get overrides from the page, and most have none.
overrides = Mapped(lambda run: {"all": False} if has_overrides(run) else {}, _perform)


def _apply(run: Run) -> Output:
    keys, totals = run.dataset.keys, []

    def outlooks() -> Iterator[tuple[str, Outlook]]:
        for part in series_partitions(run):
            outlook = model_outlook(part)
            totals.append(outlook.mean[outlook.hierarchy.bottom].sum(0))
            yield part.name, outlook

    found = override(run, outlooks())
    total = np.sum(totals, 0)
    leaps = unconfirmed_leaps(
        found.in_force, found.series, keys, found.model, total, run.dataset.gate.jump, future_labels(run)
    )
    if leaps.height:
        raise UserError(
            f"Overrides this large need a confirmation:{listed(leaps, keys, leaps['_leap'].to_list())}\n"
            "Correct them. If they are right, write yes in a column `confirmed` of the overrides file. In "
            "the Forecasts page, withdraw the override and save it again, which asks for the confirmation."
        )
    # A row of the file is left out only if its store is not forecast, which needs no warning.
    gone = found.left_out.filter(pl.col(ID).is_not_null())
    set_aside = [
        f"Overrides from the page whose node is no longer forecast, which are left out: {gone.height:,}. "
        f"If a node goes on under another name, enter its override again.{listed(gone, keys)}"
    ] * bool(gone.height)
    outside = found.left_out.height - gone.height
    for text in set_aside + [f"Overrides outside the perimeter, which are left out: {outside:,}."] * bool(
        outside
    ):
        progress.warning("warning: %s", text)
    for part in series_partitions(run):
        series, rows = found.rows[part.name]
        means = pl.DataFrame({"series": series, "mean": found.final[rows]})
        part.perform(PART_OVERRIDES, partial(Output, files={PART_OVERRIDES.means: means}))
    if shared := shared_partition(run):
        shared.perform(PART_OVERRIDES, partial(_of_shared, shared))
    change = float(found.final.sum() - found.model.sum())
    return Output(
        f"{found.in_force.height:,} in force, changing the total by {change:+,.0f} units",
        files={
            OVERRIDES.overrides: override_table(found.in_force, found.series, keys, found.model, found.final)
        },
        summary={
            "overrides": found.in_force.height,
            "model": float(total.sum()),
            "final": float(total.sum()) + change,
            "from_page": found.in_force[ID].drop_nulls().to_list(),
            "set_aside": set_aside,
        },
    )


def _of_shared(shared: Partition) -> Output:
    nodes, means = model_outlook(shared).hierarchy.nodes, np.zeros(model_outlook(shared).mean.shape)
    for outlook in map(final_outlook, series_partitions(shared.run)):
        means += summed_into(nodes, outlook, outlook.mean[outlook.hierarchy.bottom])
    return Output(files={PART_OVERRIDES.means: pl.DataFrame({"mean": means})})
