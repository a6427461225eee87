"""All stages in one process, in the order the DAG runs them."""

from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.runtime.run import Run
from shelfcast.runtime.training.jobs import plan
from shelfcast.runtime.training.side_by_side import train_all
from shelfcast.stages.assortment import assortment
from shelfcast.stages.backtest import backtest, backtest_jobs, compare
from shelfcast.stages.classify import classify
from shelfcast.stages.cluster import cluster
from shelfcast.stages.combine import combine
from shelfcast.stages.evaluate import evaluate
from shelfcast.stages.ingest import ingest
from shelfcast.stages.monitor import monitor
from shelfcast.stages.orders import orders
from shelfcast.stages.overrides import overrides
from shelfcast.stages.publish import publish
from shelfcast.stages.reconcile import reconcile
from shelfcast.stages.report import report
from shelfcast.stages.structure import structure
from shelfcast.stages.tune import tune, tuning_jobs
from shelfcast.stages.validate import validate
from shelfcast.store.publishing import Publication, open_run

_DECISIONS = {"assortment": assortment, "overrides": overrides, "orders": orders}


def run_pipeline(dataset: Dataset, cutoff: str | None = None) -> Run:
    run = _prepare(dataset, cutoff, "runs")
    train_all(run)
    decisions = (_DECISIONS[name] for name in dataset.decisions)
    for step in (combine, reconcile, evaluate, *decisions, monitor, report):
        step(run)
    publish(run)
    return run


def run_tuning(dataset: Dataset, cutoff: str | None = None) -> tuple[Run, dict[str, dict[str, Any] | None]]:
    run = _prepare(dataset, cutoff, "tunings")
    return run, {job["name"]: tune(run, job) for job in tuning_jobs(run)}


def run_backtest(dataset: Dataset, cutoff: str | None = None) -> Publication:
    run = _prepare(dataset, cutoff, "backtests")
    for job in backtest_jobs(run):
        backtest(run, job)
    return open_run(run.store, compare(run))


def _prepare(dataset: Dataset, cutoff: str | None, kind: str) -> Run:
    run = ingest(dataset, cutoff, kind=kind)
    for step in (validate, classify, cluster, plan):
        step(run)
    if kind != "backtests":  # each of whose cutoffs is a run of its own
        structure(run)
    return run
