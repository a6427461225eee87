"""Load a run's training jobs, their fitted models, and what they forecast."""

from collections.abc import Iterable, Mapping
from functools import partial

import polars as pl

from shelfcast.artifacts.folders.forecast import JOB, JOBS, JobFolder
from shelfcast.artifacts.structure import load_open_shares
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.combine.candidates import Candidates
from shelfcast.forecast.models.base import SavedFit
from shelfcast.forecast.training.jobs import Job, is_model, job_key, new_job


def jobs(run: Run) -> list[Job]:
    return list(run.summary(JOBS)["jobs"])


def model_jobs(run: Run) -> list[Job]:
    """The jobs whose forecasts go into the blend."""
    return [job for job in jobs(run) if is_model(job) and not job["alone"]]


def model_names(run: Run) -> list[str]:
    """The names of the models that go into the blend."""
    return sorted({job["model"] for job in model_jobs(run)})


def compared(run: Run) -> tuple[list[str], list[str]]:
    """The models to score alone, and the methods to reconcile by."""
    dataset = run.dataset
    if not run.kind.startswith("backtests"):
        return [], [dataset.reconciliation]
    listed = dataset.models if isinstance(dataset.models, list) else []
    return dataset.backtest.models or listed, dataset.backtest.methods or [dataset.reconciliation]


def job_folder(job: Job) -> JobFolder:
    """The folder of the job's fitted model and, unless the run is partitioned, of its forecasts."""
    return JOB / f"{job_key(job)}{'.alone' * job['alone']}"


def forecasts_folder(part: Partition, folder: JobFolder) -> JobFolder:
    """Where the job with that `folder` has its forecasts for a partition."""
    return folder / part.name if part.run.partitioned else folder


def fitted_on_sample(run: Run, job: Job) -> bool:
    """Whether the job's model is fitted once on the sample, and not in each partition that it forecasts."""
    return run.partitioned and run.dataset.model_entry(job["model"]).pooled


def load_forecasts(part: Partition, folder: JobFolder) -> pl.DataFrame:
    return part.run.read(forecasts_folder(part, folder).forecasts)


def load_candidates(part: Partition, folders: Mapping[str, Iterable[JobFolder]] | None = None) -> Candidates:
    """The blend's candidates, or else those of the models whose jobs have the `folders`."""
    if folders is None:
        planned = model_jobs(part.run)
        folders = {
            name: [job_folder(one) for one in planned if one["model"] == name]
            for name in model_names(part.run)
        }
    tables = {name: map(partial(load_forecasts, part), own) for name, own in folders.items()}
    return Candidates.of(tables, load_open_shares(part))


def model_files(run: Run, family: File[bytes]) -> SavedFit:
    return {name: run.read(family.of(name)) for name in run.members(family)}


def networks_file(method: str) -> File[bytes]:
    return job_folder(new_job("hierarchy", method, neural=True)).networks


def load_networks(run: Run, method: str, origin: int) -> bytes:
    """The latest of a neural reconciliation method's networks that were trained by `origin`."""
    family = networks_file(method)
    return run.read(family.of(max(one for one in run.members(family) if int(one) <= origin)))
