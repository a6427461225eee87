"""All stages in one process, in the order the DAG runs them."""

from shelfcast.config import Dataset
from shelfcast.stages.classify import classify
from shelfcast.stages.cluster import cluster
from shelfcast.stages.combine import combine
from shelfcast.stages.evaluate import evaluate
from shelfcast.stages.ingest import ingest
from shelfcast.stages.plan import jobs, plan
from shelfcast.stages.publish import publish
from shelfcast.stages.reconcile import reconcile
from shelfcast.stages.run import Run
from shelfcast.stages.train import train
from shelfcast.stages.validate import validate


def run_pipeline(dataset: Dataset, cutoff: str | None = None) -> Run:
    run = ingest(dataset, cutoff)
    for step in (validate, classify, cluster, plan):
        step(run)
    for job in jobs(run):
        train(run, job)
    for step in (combine, reconcile, evaluate):
        step(run)
    publish(run)
    return run
