"""Apply the planners' overrides."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from shelfcast.decide.overrides import override_table
from shelfcast.decide.page_overrides import ID
from shelfcast.runtime.decided import final_outlook, model_outlook, summed_into
from shelfcast.runtime.overriding import has_overrides, override
from shelfcast.runtime.partition import Partition, partitions, shared_partition
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.runtime.steps import Mapped


def _perform(run: Run, names: Sequence[str]) -> None:
    if names:
        run.perform("overrides", partial(_apply, run))


# One task or none, since any run may get overrides from the page, and most have none.
overrides = Mapped(lambda run: {"all": False} if has_overrides(run) else {}, _perform)


def _apply(run: Run) -> Output:
    found, total = (
        override(run, ((part.name, model_outlook(part)) for part in partitions(run, shared=False))),
        0.0,
    )
    where = "outside the perimeter" if run.dataset.perimeter else "from the page whose node is gone"
    left_out = f"Overrides {where}, which are left out: {found.left_out:,}."
    if found.left_out:
        progress.warning("warning: %s", left_out)
    for part in partitions(run, shared=False):
        series, rows = found.rows[part.name]
        means = pl.DataFrame({"series": series, "mean": found.final[rows]})
        part.perform("overrides", partial(Output, files={"means": means}))
        total += float(model_outlook(part).mean[model_outlook(part).hierarchy.bottom].sum())
    if shared := shared_partition(run):
        shared.perform("overrides", partial(_of_shared, shared))
    change = float(found.final.sum() - found.model.sum())
    return Output(
        f"{found.in_force.height:,} in force, changing the total by {change:+,.0f} units",
        files={
            "overrides": override_table(
                found.in_force, found.series, run.dataset.keys, found.model, found.final
            )
        },
        summary={
            "overrides": found.in_force.height,
            "model": total,
            "final": total + change,
            "from_page": found.in_force[ID].drop_nulls().to_list(),
            "set_aside": [left_out] if found.left_out and not run.dataset.perimeter else [],
        },
    )


def _of_shared(shared: Partition) -> Output:
    nodes, means = model_outlook(shared).hierarchy.nodes, np.zeros(model_outlook(shared).mean.shape)
    for outlook in map(final_outlook, partitions(shared.run, shared=False)):
        means += summed_into(nodes, outlook, outlook.mean[outlook.hierarchy.bottom])
    return Output(files={"means": pl.DataFrame({"mean": means})})
