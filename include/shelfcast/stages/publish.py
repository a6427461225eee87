"""Seal the run, and point readers at it if the gate lets it through."""

from dataclasses import replace
from typing import Any

from shelfcast.artifacts.folders.results import APPROVAL, PUBLISHED, REPORT
from shelfcast.core.errors import Held
from shelfcast.engine.manifest import seal
from shelfcast.engine.run import Output, Run, progress
from shelfcast.results.report_facts import report_output, run_facts
from shelfcast.results.verdict import is_hindsight, manifest_fields, verdict
from shelfcast.store import layout, publishing


def publish(run: Run) -> dict[str, Any]:
    """Returns what a downstream reader needs to find the forecast."""
    if run.has(APPROVAL):
        run.perform(REPORT, lambda: _report_of_decision(run))
    finished = seal(run, PUBLISHED, **manifest_fields(run))
    held, reasons = (finished.manifest["gate"][name] for name in ("held", "reasons"))
    if held and not publishing.is_published(finished):  # someone may have promoted it since
        raise Held(
            f"The forecast for {run.cutoff} is stored but not published: {', and '.join(reasons)}.\n"
            f"Its report is {run.store.url(f'{run.folder}/{layout.REPORT}')}. If it is right, use "
            f"`shelfcast promote DATASET.yaml --run {run.id}`, or run again and override the gate.",
            reasons,
        )
    for reason in reasons:
        progress.warning("warning: the gate was overridden, although %s", reason)
    latest = publishing.publish(finished)
    progress.info("publish: cutoff %s%s", run.cutoff, "" if latest else "; another run remains the latest")
    return {
        "cutoff": run.cutoff,
        "run_id": run.id,
        "latest": latest,
        "published": publishing.is_published(finished),
        "hindsight": is_hindsight(run),
        "tables": {name: finished.table_url(name) for name in finished.manifest["tables"]},
    }


def _report_of_decision(run: Run) -> Output:
    """The report was written before anyone had decided."""
    decided = verdict(run)
    facts = {"state": "held" if decided["held"] else "published", "gate": decided["reasons"]}
    return replace(report_output(run_facts(run) | facts), summary=run.summary(REPORT))
