"""Apply the planners' overrides."""

from functools import partial

import numpy as np
import polars as pl

from shelfcast.decide.overrides import override_table
from shelfcast.runtime.decided import final_outlook, model_outlook, summed_into
from shelfcast.runtime.overriding import override
from shelfcast.runtime.partition import Partition, partitions, shared_partition
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.runtime.steps import recorded


@recorded("overrides")
def overrides(run: Run) -> Output:
    found, total = (
        override(run, ((part.name, model_outlook(part)) for part in partitions(run, shared=False))),
        0.0,
    )
    if outside := run.read("ingest", "overrides").height - found.in_force.height:
        progress.warning("warning: overrides outside the perimeter, which are left out: %s", f"{outside:,}")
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
        summary={"overrides": found.in_force.height, "model": total, "final": total + change},
    )


def _of_shared(shared: Partition) -> Output:
    nodes, means = model_outlook(shared).hierarchy.nodes, np.zeros(model_outlook(shared).mean.shape)
    for outlook in map(final_outlook, partitions(shared.run, shared=False)):
        means += summed_into(nodes, outlook, outlook.mean[outlook.hierarchy.bottom])
    return Output(files={"means": pl.DataFrame({"mean": means})})
