"""Write the tables, seal the run, and point readers at it if the gate lets it through."""

from typing import Any

from shelfcast.errors import Held
from shelfcast.stages.manifest import seal
from shelfcast.stages.plan import job_stage, jobs
from shelfcast.stages.run import Output, Run, progress, stage
from shelfcast.stages.tables import build_tables
from shelfcast.store import publishing


def publish(run: Run) -> dict[str, Any]:
    """Returns what a downstream reader needs to find the forecast."""
    tables(run)
    reasons = run.summary("monitor")["gate"]
    held = bool(reasons) and not run.dataset.gate.override
    stages = [*map(job_stage, jobs(run)), "combine", "reconcile", "evaluate", "monitor", "tables"]
    finished = seal(run, stages, gate={"held": held, "reasons": reasons})
    if held and not publishing.is_published(finished):  # someone may have promoted it since
        raise Held(
            f"The forecast for {run.cutoff} is stored but not published: {', and '.join(reasons)}.\n"
            f"Its files are in {run.store.url(run.folder)}. If it is right, use "
            f"`shelfcast promote DATASET.yaml --run {run.id}`, or run again and override the gate.",
        )
    for reason in reasons:
        progress.warning("warning: the gate was overridden, although %s", reason)
    latest = publishing.publish(finished)
    progress.info("publish: cutoff %s%s", run.cutoff, "" if latest else "; another run remains the latest")
    return {
        "cutoff": run.cutoff,
        "run_id": run.id,
        "latest": latest,
        "tables": {name: finished.table_url(name) for name in finished.manifest["tables"]},
    }


@stage
def tables(run: Run) -> Output:
    built = build_tables(run)
    rows = {name: table.height for name, table in built.items()}
    return Output(f"{rows['forecasts']:,} forecast rows", files=built, summary={"rows": rows})
