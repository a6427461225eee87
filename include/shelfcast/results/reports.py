"""The data for a finished run's report, updated with its current state and its later what-ifs."""

from typing import Any

from shelfcast.artifacts.earlier.manifests import in_todays_words
from shelfcast.artifacts.folders.results import REPORT
from shelfcast.store import layout
from shelfcast.store.history import list_runs
from shelfcast.store.publishing import Publication, is_published, open_run

_WHAT_IFS = 5  # the newest are shown


def stored_facts(run: Publication) -> dict[str, Any]:
    return in_todays_words(layout.decode(run.file(REPORT.facts.path), run.store.url(run.folder)), run)


def report_facts(run: Publication) -> dict[str, Any]:
    facts = stored_facts(run)
    if "gate" not in run.manifest:  # a backtest or a replay
        return facts
    entries = list_runs(run.store, run.manifest["dataset"], "what_ifs")
    same_cutoff = (
        one for one in reversed(entries) if (one.cutoff, one.state) == (run.manifest["cutoff"], "finished")
    )
    manifests = (open_run(run.store, one.folder).manifest for one in same_cutoff)
    what_ifs = [
        one["stages"]["what_if"] | {"finished": one["finished"]}
        for one in manifests
        if one["base"] == run.manifest["run_id"]
    ]
    state = "published" if is_published(run) else "held" if run.manifest["gate"]["held"] else "superseded"
    state = "waiting" if run.manifest["gate"].get("waiting") else state
    return facts | {"state": state, "gate": run.manifest["gate"]["reasons"], "what_ifs": what_ifs[:_WHAT_IFS]}
