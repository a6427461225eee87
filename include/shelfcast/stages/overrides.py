"""Apply the planners' overrides."""

import polars as pl

from shelfcast.core.hierarchy import matching
from shelfcast.core.panel import Floats
from shelfcast.decide.outlook import Outlook
from shelfcast.decide.overrides import apply_overrides, override_table
from shelfcast.runtime.decided import model_outlook
from shelfcast.runtime.loaders import once
from shelfcast.runtime.run import Output, Run, progress, stage


@stage
def overrides(run: Run) -> Output:
    outlook, rows = model_outlook(run), _in_force(run)
    if outside := run.read("ingest", "overrides").height - rows.height:
        progress.warning("warning: overrides outside the perimeter, which are left out: %s", f"{outside:,}")
    model, final = outlook.mean[outlook.hierarchy.bottom], overridden(run, outlook)
    table = override_table(rows, outlook.series, run.dataset.keys, model, final)
    return Output(
        f"{rows.height:,} in force, changing the total by {final.sum() - model.sum():+,.0f} units",
        files={"means": pl.Series("mean", final).to_frame(), "overrides": table},
        summary={"overrides": rows.height, "model": float(model.sum()), "final": float(final.sum())},
    )


def overridden(run: Run, outlook: Outlook) -> Floats:
    """The bottom series' means."""
    bottom, rows = outlook.hierarchy.bottom, _in_force(run)
    return apply_overrides(rows, outlook.series, run.dataset.keys, outlook.mean[bottom], outlook.live[bottom])


@once
def _in_force(run: Run) -> pl.DataFrame:
    rows = run.read("ingest", "overrides")
    if not run.dataset.perimeter:
        return rows
    return rows.filter(matching(rows, model_outlook(run).series, run.dataset.keys).getnnz(1) > 0)
