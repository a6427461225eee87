"""Write all that readers get: the tables, the review pages' cards, and the report."""

from dataclasses import replace
from typing import Any

from shelfcast.engine.manifest import describe, records_of, verdict
from shelfcast.engine.partition import Partition, overview, shared_partition
from shelfcast.engine.run import SCRATCH, Output, Run
from shelfcast.engine.steps import per_partition
from shelfcast.results.exception_lists import partition_exceptions
from shelfcast.results.pieces import PIECES
from shelfcast.results.report_facts import report_output, run_facts
from shelfcast.results.review_cards import INDEX, card_files, review
from shelfcast.results.tables import table_pieces, tables
from shelfcast.store import layout


def _tabulate(part: Partition) -> Output:
    files = table_pieces(part) | card_files(part)
    return Output(
        files=files | {f"{SCRATCH}exceptions": partition_exceptions(part)},
        summary={"nodes": files[INDEX].height},
    )


tabulate = per_partition(PIECES, shared=False)(_tabulate)


def assemble(run: Run) -> dict[str, Any]:
    """Returns the gate's verdict, for the person who may be asked to approve the run."""
    if shared := shared_partition(run):  # last, since its lead times are sums of the others' sample paths
        shared.perform(PIECES, lambda: _tabulate(shared))
    run.perform("tables", lambda: tables(run))
    run.perform("review", lambda: review(run))
    run.perform(
        "report",
        lambda: replace(report_output(run_facts(run)), summary={"pieces": overview(run)["partitions"]}),
    )
    if run.dataset.gate.approval != "never" and not run.sealed:
        waiting = describe(run, records_of(run), "ingest", "tables", gate=verdict(run) | {"waiting": True})
        run.store.write(layout.preliminary(run.folder), layout.encode(waiting))
    return verdict(run)
