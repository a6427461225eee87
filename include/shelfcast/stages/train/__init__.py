"""Fit the structural model, and then every job's model on top of it, in every window.

In a run of one partition, a job fits its model and forecasts in one go. In a partitioned run, the global
models are fitted on a sample of all partitions, and each partition then forecasts with all models.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

from shelfcast.artifacts.folders.forecast import (
    JOBS,
    PART_POOLS,
    PART_SAMPLE,
    PART_STRUCTURE,
    PART_WINDOWS,
    SHARES,
    STRUCTURE,
    TRAINING,
)
from shelfcast.artifacts.jobs import (
    compared,
    fitted_on_sample,
    forecasts_folder,
    job_folder,
    jobs,
    model_jobs,
)
from shelfcast.artifacts.partitions import classes_in, only_partition, overview, partition, partitions
from shelfcast.artifacts.sample import draw_sample, load_sample
from shelfcast.artifacts.series import backtest_origins, history_length, load_segments
from shelfcast.artifacts.structure import load_pooled_panel
from shelfcast.core.errors import UserError
from shelfcast.engine.partition import Partition
from shelfcast.engine.phases import Mapped, announce
from shelfcast.engine.run import Output, Run, progress
from shelfcast.forecast.models.rolling import TOO_SHORT
from shelfcast.forecast.reconcile.methods import require_suitable
from shelfcast.forecast.training.jobs import Job, is_model
from shelfcast.stages.train.fitting import fit_on_sample, forecast_nodes, train_disaggregation
from shelfcast.stages.train.planning import has_nodes, list_jobs, pool_sizes
from shelfcast.stages.train.side_by_side import side_by_side
from shelfcast.stages.train.structural import fit_structure, summarise_structure
from shelfcast.stages.train.windows import add_up_windows, partition_windows

_SMALL = 4_000_000  # nodes x periods, up to which a quick job takes less time than starting a task for it
_QUICK = "quick models"


def _fit_structural(run: Run, names: Sequence[str]) -> None:
    """Fit the structural model. What training needs is prepared too, while the panel is loaded."""
    for part in (partition(run, name) for name in names):
        _require_suitable_methods(part)
        announce(run, PART_STRUCTURE, part.name)
        part.perform(PART_POOLS, partial(pool_sizes, part))
        if not part.is_shared:
            part.perform(PART_WINDOWS, partial(partition_windows, part))
        part.perform(PART_STRUCTURE, partial(fit_structure, part))
        if run.partitioned:
            part.perform(PART_SAMPLE, partial(draw_sample, part))


def _require_suitable_methods(part: Partition) -> None:
    run, origins = part.run, backtest_origins(part.run)
    nodes = int(
        run.read(classes_in(part.source).live)["nodes"].to_numpy()[[one - 1 for one in origins]].max()
    )
    for method in compared(run)[1] if run.dataset.keys else ():
        require_suitable(method, nodes, run.dataset.horizon, len(origins) - 1, run.dataset.compute.memory_gb)


fit_structural = Mapped(lambda run: {part.name: False for part in partitions(run)}, _fit_structural)


def choose_jobs(run: Run) -> None:
    run.perform(SHARES, lambda: add_up_windows(run))
    run.perform(STRUCTURE, lambda: summarise_structure(run))
    run.perform(JOBS, lambda: list_jobs(run))


def _is_quick(run: Run, job: Job) -> bool:
    return not job["neural"] and not run.dataset.model_entry(job["model"]).cost and job["shards"] == 1


def _fit_tasks(run: Run) -> dict[str, list[Job]]:
    """The jobs of each `fit` task, by its name. Quick jobs share a task, since starting one costs more."""
    tasks, small = defaultdict(list), overview(run)["nodes"] * history_length(run) <= _SMALL
    for job in jobs(run):
        if not run.partitioned:
            together = _is_quick(run, job) and (small or not run.dataset.model_entry(job["model"]).pooled)
            tasks[_QUICK if together else job_name(job)].append(job)
        elif not is_model(job) or fitted_on_sample(run, job):
            tasks[job_name(job)].append(job)
    return tasks


def job_name(job: Job) -> str:
    return job["name"] + " · alone" * job["alone"]


def _fit(run: Run, names: Sequence[str]) -> None:
    def work(job: Job) -> Output:
        if not is_model(job):
            return train_disaggregation(run, job["model"])
        return fit_on_sample(run, job) if run.partitioned else forecast_nodes(only_partition(run), job)

    tasks = _fit_tasks(run)
    own = [job for name in names for job in tasks[name] if not (run.resuming and run.has(job_folder(job)))]
    side_by_side(
        run, own, lambda job: run.perform(job_folder(job), partial(work, job)), partial(load_sample, run)
    )
    if run.partitioned:
        run.loaded.pop(("load_sample",), None)


fit = Mapped(lambda run: {name: own[0]["neural"] for name, own in _fit_tasks(run).items()}, _fit)


def check_fits(run: Run) -> None:
    """Name the models that could not be fitted, before every partition falls back for them."""
    for job in (job for job in model_jobs(run) if fitted_on_sample(run, job)):
        if isinstance(reason := run.summary(job_folder(job))["fits"][-1], str):
            progress.warning("warning: %s could not be fitted: %s", job["name"], reason)


def _predict_tasks(run: Run) -> dict[str, tuple[str, list[Job]]]:
    """The partition and the jobs of each `predict` task, by its name. An unpartitioned run has none."""
    tasks: dict[str, tuple[str, list[Job]]] = {}
    planned = [job for job in jobs(run) if is_model(job)]
    for part in partitions(run) if run.partitioned else ():
        for job in planned:
            # A network that is already fitted forecasts quickly, but only on the neural queue.
            kind = "networks" if fitted_on_sample(run, job) else job_name(job)
            kind = _QUICK if _is_quick(run, job) or not has_nodes(part, job) else kind
            tasks.setdefault(f"{part.name} · {kind}", (part.name, []))[1].append(job)
    return tasks


def _predict(run: Run, names: Sequence[str]) -> None:
    tasks, by_partition = _predict_tasks(run), defaultdict[str, list[Job]](list)
    for name in names:
        by_partition[tasks[name][0]] += tasks[name][1]
    for name, own in by_partition.items():
        announce(run, TRAINING, name)
        _forecast_all(partition(run, name), own)


def _forecast_all(part: Partition, own: list[Job]) -> None:
    run = part.run

    def perform(job: Job) -> None:
        run.perform(forecasts_folder(part, job_folder(job)), partial(forecast_nodes, part, job))

    own = [job for job in own if not (run.resuming and run.has(forecasts_folder(part, job_folder(job))))]
    side_by_side(run, own, perform, lambda: (load_pooled_panel(part), load_segments(part)))


predict = Mapped(
    lambda run: {
        name: own[0]["neural"] and _QUICK not in name for name, (_, own) in _predict_tasks(run).items()
    },
    _predict,
)


def count_fallbacks(run: Run) -> None:
    run.perform(TRAINING, lambda: _fallbacks(run))
    for text in run.summary(TRAINING)["failed"]:
        progress.warning("warning: %s", text)


def _fallbacks(run: Run) -> Output:
    """Count the fallbacks by model and reason, and stop the run if they pass `fallback_limit`.

    A history too short to train on is no fault, and does not count against the limit.
    """
    counts, series, reasons = Counter[str](), Counter[str](), defaultdict[str, Counter[str]](Counter)
    for job in model_jobs(run):
        for summary in (run.summary(forecasts_folder(part, job_folder(job))) for part in partitions(run)):
            series[model := job["model"]] += summary["series"]
            reasons[model].update(summary["fallbacks"])
            counts.update({f"{model}: {why}": count for why, count in summary["fallbacks"].items()})
            earlier = summary["backtest_fallbacks"].items()
            counts.update({f"{model}, in backtest windows: {why}": count for why, count in earlier})
    failed = sum(own.total() - own[TOO_SHORT] for own in reasons.values())
    if failed > run.dataset.fallback_limit * series.total():
        listed = "".join(f"\n  {count:,} x {reason}" for reason, count in counts.most_common(5))
        raise UserError(
            f"{failed:,} of {series.total():,} model forecasts fell back to a recent mean, which is past the "
            f"`fallback_limit` of {run.dataset.fallback_limit:.0%}:{listed}\n"
            "Choose other `models` or `model_settings`, or raise the limit."
        )
    useless = [
        f"{model} failed on every series ({own.most_common(1)[0][0]}). "
        "Other models took its place, or else the recent mean."
        for model, own in reasons.items()
        if 0 < own.total() == series[model]
    ]
    headline = f"{series.total():,} forecasts by {len(series)} models" if run.partitioned else ""
    return Output(headline, summary={"fallbacks": dict(counts), "failed": useless})
