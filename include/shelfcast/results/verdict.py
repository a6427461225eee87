"""Whether a forecast may be published, and the manifest's fields that say so."""

from typing import Any

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.results import APPROVAL, MONITOR, REVISION
from shelfcast.engine.run import Run


def verdict(run: Run) -> dict[str, Any]:
    """Whether the run is `held`, and the gate's `reasons`. A person's decision stands above the gate's."""
    reasons = run.summary(MONITOR)["gate"]
    if run.has(REVISION):  # what it revises has been published
        return {"held": False, "reasons": reasons}
    if not run.has(APPROVAL):
        return {"held": bool(reasons) and not run.dataset.gate.override, "reasons": reasons}
    decision = run.summary(APPROVAL)
    refusal = f"{decision['by']} rejected it" if decision["by"] else "nobody approved it in time"
    return {"held": not decision["approved"], "reasons": reasons + [refusal] * (not decision["approved"])}


def is_hindsight(run: Run) -> bool:
    revised_late = run.has(REVISION) and run.summary(REVISION)["hindsight"]
    return revised_late or run.summary(INGEST).get("hindsight", False)


def manifest_fields(run: Run) -> dict[str, Any]:
    fields: dict[str, Any] = {"gate": verdict(run), "hindsight": is_hindsight(run)}
    fields |= {"revises": run.summary(REVISION)["revises"]} if run.has(REVISION) else {}
    return fields | ({"approval": run.summary(APPROVAL)} if run.has(APPROVAL) else {})
