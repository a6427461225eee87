"""Fit the structural model, and then every job's model on top of it, in every window.

In a run of one partition, a job fits its model and forecasts in one go. In a partitioned run, the global
models are fitted on a sample of all partitions, and each partition then forecasts with all models.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

from shelfcast.core.catalog import NEURAL_RECONCILIATIONS
from shelfcast.core.errors import UserError
from shelfcast.forecast.models.rolling import TOO_SHORT
from shelfcast.forecast.reconcile.methods import require_suitable
from shelfcast.runtime.forecasts import load_pooled_panel
from shelfcast.runtime.partition import Partition, only_partition, overview, partition, partitions
from shelfcast.runtime.run import Output, Run, progress
from shelfcast.runtime.series import backtest_origins, classified_in, history_length, load_segments
from shelfcast.runtime.steps import Mapped, announce
from shelfcast.runtime.training.disaggregation import train_disaggregation
from shelfcast.runtime.training.fitting import fit_on_sample, fitted_on_sample, forecast, forecasts_record
from shelfcast.runtime.training.jobs import (
    POOLS,
    Job,
    compared,
    has_nodes,
    job_record,
    jobs,
    list_jobs,
    measure_pools,
    model_jobs,
)
from shelfcast.runtime.training.sample import SAMPLE, draw_sample, load_sample
from shelfcast.runtime.training.side_by_side import side_by_side
from shelfcast.runtime.training.structural import fit_structure
from shelfcast.runtime.windows import WINDOWS, add_up_windows, partition_windows

_SMALL = 4_000_000  # nodes x periods, up to which a quick job takes less time than starting a task for it
_QUICK = "quick models"


def _fit_structural(run: Run, names: Sequence[str]) -> None:
    """Fit the structural model. Pools, windows and the sample are made too, while the panel is loaded."""
    for part in (partition(run, name) for name in names):
        _require_suitable_methods(part)
        announce(run, "structure", part.name)
        part.perform(POOLS, partial(measure_pools, part))
        if not part.is_shared:
            part.perform(WINDOWS, partial(partition_windows, part))
        part.perform("structure", partial(fit_structure, part))
        if run.partitioned:
            part.perform(SAMPLE, partial(draw_sample, part))


def _require_suitable_methods(part: Partition) -> None:
    run, origins = part.run, backtest_origins(part.run)
    nodes = int(run.read(classified_in(part), "live")["nodes"].to_numpy()[[one - 1 for one in origins]].max())
    for method in compared(run)[1] if run.dataset.keys else ():
        require_suitable(method, nodes, run.dataset.horizon, len(origins) - 1, run.dataset.compute.memory_gb)


fit_structural = Mapped(lambda run: {part.name: False for part in partitions(run)}, _fit_structural)


def choose_jobs(run: Run) -> None:
    run.perform(WINDOWS, lambda: add_up_windows(run))
    run.perform("structure", lambda: _structure(run))
    run.perform("jobs", lambda: list_jobs(run))


def _structure(run: Run) -> Output:
    summaries, moved = [part.summary("structure") for part in partitions(run)], Counter[str]()
    for summary in summaries:
        moved.update(summary["moved"])
    shares = {name: round(units / moved.total(), 4) for name, units in moved.items() if units}
    one_offs = sum(one["one_offs"] for one in summaries)
    return Output(
        f"{len(summaries[0]['origins'])} origins, {one_offs:,} one-offs set aside",
        summary={
            "one_offs": one_offs,
            "importance": {name: share for name, share in shares.items() if share},
        },
    )


def _is_quick(run: Run, job: Job) -> bool:
    return not job["neural"] and not run.dataset.model_entry(job["model"]).cost and job["shards"] == 1


def _fit_tasks(run: Run) -> dict[str, list[Job]]:
    """The jobs of each `fit` task, by its name. Quick jobs share a task, since starting one costs more."""
    tasks, small = defaultdict(list), overview(run)["nodes"] * history_length(run) <= _SMALL
    for job in jobs(run):
        if not run.partitioned:
            together = _is_quick(run, job) and (small or not run.dataset.model_entry(job["model"]).pooled)
            tasks[_QUICK if together else job_name(job)].append(job)
        elif job["model"] in NEURAL_RECONCILIATIONS or fitted_on_sample(run, job):
            tasks[job_name(job)].append(job)
    return tasks


def job_name(job: Job) -> str:
    return job["name"] + " · alone" * job["alone"]


def _fit(run: Run, names: Sequence[str]) -> None:
    def work(job: Job) -> Output:
        if job["model"] in NEURAL_RECONCILIATIONS:
            return train_disaggregation(run, job["model"])
        return fit_on_sample(run, job) if run.partitioned else forecast(only_partition(run), job)

    tasks = _fit_tasks(run)
    own = [job for name in names for job in tasks[name] if not (run.resuming and run.has(job_record(job)))]
    side_by_side(
        run, own, lambda job: run.perform(job_record(job), partial(work, job)), partial(load_sample, run)
    )
    if run.partitioned:
        run.loaded.pop(("load_sample",), None)


fit = Mapped(lambda run: {name: own[0]["neural"] for name, own in _fit_tasks(run).items()}, _fit)


def check_fits(run: Run) -> None:
    """Name the models that could not be fitted, before every partition falls back for them."""
    for job in (job for job in model_jobs(run) if fitted_on_sample(run, job)):
        if reason := run.summary(job_record(job))["windows"][-1].get("failed"):
            progress.warning("warning: %s could not be fitted: %s", job["name"], reason)


def _predict_tasks(run: Run) -> dict[str, tuple[str, list[Job]]]:
    """The partition and the jobs of each `predict` task, by its name. An unpartitioned run has none."""
    tasks: dict[str, tuple[str, list[Job]]] = {}
    planned = [job for job in jobs(run) if job["model"] not in NEURAL_RECONCILIATIONS]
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
        announce(run, "train", name)
        _forecast_all(partition(run, name), own)


def _forecast_all(part: Partition, own: list[Job]) -> None:
    run = part.run

    def perform(job: Job) -> None:
        run.perform(forecasts_record(part, job_record(job)), partial(forecast, part, job))

    own = [job for job in own if not (run.resuming and run.has(forecasts_record(part, job_record(job))))]
    side_by_side(run, own, perform, lambda: (load_pooled_panel(part), load_segments(part)))


predict = Mapped(
    lambda run: {
        name: own[0]["neural"] and _QUICK not in name for name, (_, own) in _predict_tasks(run).items()
    },
    _predict,
)


def count_fallbacks(run: Run) -> None:
    run.perform("train", lambda: _fallbacks(run))
    for text in run.summary("train")["failed"]:
        progress.warning("warning: %s", text)


def _fallbacks(run: Run) -> Output:
    """Count the fallbacks by model and reason, and stop the run if they pass `fallback_limit`.

    A history too short to train on is no fault, and does not count against the limit.
    """
    counts, series, reasons = Counter[str](), Counter[str](), defaultdict[str, Counter[str]](Counter)
    for job in model_jobs(run):
        for summary in (run.summary(forecasts_record(part, job_record(job))) for part in partitions(run)):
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
