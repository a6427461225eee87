"""The workflows as the command runs them: all stages in one process."""

from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.engine.resuming import resumable
from shelfcast.engine.run import Run
from shelfcast.stages.ingest import read
from shelfcast.stages.revise import revise
from shelfcast.store.publishing import Publication, open_run
from shelfcast.workflows.in_process import perform
from shelfcast.workflows.order import revision, workflow


def run_pipeline(dataset: Dataset, cutoff: str | None = None) -> Run:
    return _run(dataset, cutoff, "runs")


def run_tuning(dataset: Dataset, cutoff: str | None = None) -> tuple[Run, dict[str, dict[str, Any] | None]]:
    from shelfcast.stages.tune import results

    run = _run(dataset, cutoff, "tunings")
    return run, results(run)


def run_backtest(dataset: Dataset, cutoff: str | None = None) -> Publication:
    run = _run(dataset, cutoff, "backtests")
    return open_run(run.store, run.folder)


def run_replay(dataset: Dataset, cutoff: str | None = None) -> Publication:
    if not dataset.orders:
        raise UserError("There are no orders to replay. Add `orders: {lead_time: 1}` to the dataset file.")
    run = _run(dataset, cutoff, "replays")
    return open_run(run.store, run.folder)


def run_revision(dataset: Dataset, cutoff: str | None = None) -> Run:
    run = revise(dataset, cutoff)
    perform(run, revision(run.dataset))
    return run


def _run(dataset: Dataset, cutoff: str | None, kind: str) -> Run:
    run = read(dataset, cutoff, kind=kind, resume=True)
    with resumable(run):
        perform(run, workflow(run.dataset, kind))
    return run
