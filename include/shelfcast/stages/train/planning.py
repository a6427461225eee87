"""List a run's training jobs, from the sizes of the pools in every partition."""

from shelfcast.artifacts.folders.forecast import PART_POOLS, JobsSummary
from shelfcast.artifacts.jobs import compared, job_folder
from shelfcast.artifacts.partitions import partitions
from shelfcast.artifacts.series import (
    backtest_origins,
    cluster_count,
    load_clusters,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.core.catalog import NEURAL_RECONCILIATIONS, SEGMENTS
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run
from shelfcast.forecast.training.jobs import (
    Choices,
    Job,
    PoolSizes,
    blend_choices,
    job_key,
    measure_pools,
    new_job,
    pool_name,
    possible_jobs,
    sized_jobs,
)
from shelfcast.store.tuned import newest_tuned


def _choices(run: Run) -> dict[str, Choices]:
    """The models of each segment: under "" for the blend, and under its name for each model scored alone."""
    alone: dict[str, Choices] = {model: {name: [model] for name in SEGMENTS} for model in compared(run)[0]}
    return {"": blend_choices(run.dataset)} | alone


def pool_sizes(part: Partition) -> Output:
    run, panel, bottom = part.run, load_panel(part), load_hierarchy(part).bottom
    every = (
        job for one in _choices(run).values() for job in possible_jobs(run.dataset, one, cluster_count(run))
    )
    known = load_segments(part), load_clusters(part), backtest_origins(run)
    return Output(summary=measure_pools(every, panel, bottom, *known))


def has_nodes(part: Partition, job: Job) -> bool:
    """Whether the job has a node of this partition to forecast in any window."""
    return bool(part.summary(PART_POOLS)["pools"][pool_name(job)]["nodes"])


def list_jobs(run: Run) -> Output:
    sizes, choices = [part.summary(PART_POOLS) for part in partitions(run)], _choices(run)
    planned, alone = _jobs(run, choices.pop(""), sizes), {}
    for model, models in choices.items():
        own = [job if job in planned else Job(**{**job, "alone": True}) for job in _jobs(run, models, sizes)]
        planned += [job for job in own if job["alone"]]
        alone[model] = [job_folder(job).path for job in own]
    methods = compared(run)[1]
    planned += [new_job("hierarchy", name, neural=True) for name in methods if name in NEURAL_RECONCILIATIONS]
    tuned, origins = sum(job["tuned"] is not None for job in planned), backtest_origins(run)
    note = f" ({tuned} tuned)" if tuned else ""
    return Output(
        f"{len(planned)} training jobs{note}, {len(origins) - 1} backtest windows",
        summary=JobsSummary(jobs=planned, origins=origins, alone=alone),
    )


def _jobs(run: Run, models: Choices, sizes: list[PoolSizes]) -> list[Job]:
    dataset, clusters = run.dataset, cluster_count(run)
    planned = list(sized_jobs(possible_jobs(dataset, models, clusters), sizes, dataset, clusters))
    for job in planned:
        if dataset.model_entry(job["model"]).tunable and dataset.tuning.use:
            job["tuned"] = newest_tuned(run.store, dataset, job_key(job), run.cutoff)
    return planned
