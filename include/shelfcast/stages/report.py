"""Write all that readers get: the tables, the review pages' cards, and the report."""

from dataclasses import replace
from typing import Any

from shelfcast.artifacts.folders.results import PART_RESULTS, PUBLISHED, REPORT, REVIEW
from shelfcast.artifacts.partitions import overview, series_partitions, shared_partition
from shelfcast.engine.manifest import describe, receipts_of
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import per_partition
from shelfcast.engine.run import Output, Run
from shelfcast.results.assembling import table_pieces, whole_tables
from shelfcast.results.exception_lists import partition_exceptions
from shelfcast.results.reliability import tally_files
from shelfcast.results.report_facts import report_output, run_facts
from shelfcast.results.review_cards import card_files, review
from shelfcast.results.verdict import manifest_fields, verdict
from shelfcast.store import layout


def _tabulate(part: Partition) -> Output:
    files = table_pieces(part) | card_files(part) | tally_files(part)
    return Output(
        files=files | {PART_RESULTS.exceptions: partition_exceptions(part)},
        summary={"nodes": files[PART_RESULTS.index].height},
    )


tabulate = per_partition(PART_RESULTS, series_partitions)(_tabulate)


def assemble(run: Run) -> dict[str, Any]:
    """Returns the gate's verdict, for the person who may be asked to approve the run."""
    if shared := shared_partition(run):  # last, since its lead times are sums of the others' sample paths
        shared.perform(PART_RESULTS, lambda: _tabulate(shared))
    run.perform(PUBLISHED, lambda: whole_tables(run))
    run.perform(REVIEW, lambda: review(run))
    run.perform(
        REPORT,
        lambda: replace(report_output(run_facts(run)), summary={"pieces": overview(run)["partitions"]}),
    )
    if run.dataset.gate.approval != "never" and not run.sealed:
        fields = manifest_fields(run) | {"gate": verdict(run) | {"waiting": True}}
        waiting = describe(run, receipts_of(run), PUBLISHED, **fields)
        run.store.write(layout.preliminary(run.folder), layout.encode(waiting))
    return verdict(run)
