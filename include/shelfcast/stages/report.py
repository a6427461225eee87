"""Gather what a run's or a backtest's report says, and store it as JSON and as a page."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import key_columns
from shelfcast.core.periods import label_text
from shelfcast.report import exceptions
from shelfcast.report.accuracy import accuracy_tables
from shelfcast.report.cards import card_view, node_name, plain
from shelfcast.report.render import render_report
from shelfcast.runtime.decided import final_outlook
from shelfcast.runtime.loaders import load_hierarchy, load_means, load_panel, load_windows
from shelfcast.runtime.manifest import forecasting_stages
from shelfcast.runtime.results.decision_facts import decision_facts
from shelfcast.runtime.results.review_cards import about, cards, review
from shelfcast.runtime.results.tables import tables
from shelfcast.runtime.run import Output, Run
from shelfcast.runtime.training.jobs import job_stage, model_jobs

Facts = dict[str, Any]
_GROUPS, _POINTS, _DRIVERS = 6, 1500, 10


def report(run: Run) -> None:
    """All that readers get: the tables, the review pages' cards, and the report."""
    tables(run)
    review(run)
    run.perform("report", lambda: _stored(_of_run(run)))


def report_backtest(run: Run, stages: Sequence[str]) -> None:
    run.perform("report", lambda: _stored(_of_backtest(run, stages)))


def _stored(facts: Facts) -> Output:
    page = render_report(facts)
    return Output(f"{len(page) / 1e6:.1f} MB", files={"facts": facts, "report.html": page})


def _of_run(run: Run) -> Facts:
    verdict, combined = run.summary("monitor"), run.summary("combine")
    return _common(run, [*forecasting_stages(run), "review"]) | {
        "state": "held" if verdict["gate"] and not run.dataset.gate.override else "published",
        "gate": verdict["gate"],
        "drift": verdict["drift"],
        "failed": combined["failed"],
        "overall": run.summary("evaluate"),
        "accuracy": accuracy_tables(run.read("evaluate", "metrics")),
        "calibration": run.read("evaluate", "calibration").to_dicts(),
        "groups": _groups(run),
        "exceptions": _exceptions(run),
        "fallbacks": combined["fallbacks"],
        "weights": combined["mean_weights"],
        "reconciliation": run.summary("reconcile"),
        "drivers": _drivers(run),
        **decision_facts(run),
    }


def _of_backtest(run: Run, stages: Sequence[str]) -> Facts:
    table, pair = run.read("compare", "backtest"), ["model", "method"]
    overall = table.filter(
        pl.all_horizontal(pl.col("level", "class", "cluster", "step").is_null()), metric="wrmsse"
    )
    ranks = run.read("compare", "ranks").join(overall, pair, "left", maintain_order="left")
    ranks = ranks.select(*pair, "mean_rank", "tied_with_best", "seasonal_naive", wrmsse="value").fill_nan(
        None
    )
    best = ranks.sort("wrmsse", nulls_last=True, maintain_order=True).row(0, named=True)
    return _common(run, stages) | {
        "failed": run.summary("compare")["failed"],
        "comparison": run.summary("compare") | {"ranks": ranks.to_dicts(), "best": best},
        "accuracy": accuracy_tables(table.filter(model=best["model"], method=best["method"])),
    }


def _common(run: Run, stages: Sequence[str]) -> Facts:
    dataset, clusters, seconds = run.dataset, run.summary("cluster"), Counter[str]()
    for name in stages:
        seconds[name.partition("/")[0]] += run.record(name)["seconds"]
    classes = run.read("classify", "classes").filter(status="active")
    points = classes.sample(min(_POINTS, classes.height), seed=0)
    if clusters["clusters"]:
        by_cluster = (
            run.read("cluster", "clusters").group_by("cluster").agg(pl.mean("silhouette")).sort("cluster")
        )
        clusters["silhouettes"] = by_cluster["silhouette"].to_list()
        clusters["centroids"] = [plain(one) for one in run.read("cluster", "centroids")["centroid"]]
    return {
        "dataset": dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "frequency": dataset.frequency,
        "horizon": dataset.horizon,
        "preset": dataset.preset,
        "quantiles": dataset.quantiles,
        "warnings": run.summary("validate")["warnings"],
        "classes": {
            "counts": run.summary("classify")["counts"],
            "thresholds": [dataset.classification.adi_threshold, dataset.classification.cv2_threshold],
            "points": {
                "class": points["class"].to_list(),
                "adi": plain(points["adi"]),
                "cv2": plain(points["cv2"]),
            },
        },
        "clusters": clusters,
        "seconds": {name: round(value, 2) for name, value in seconds.items()},
    }


def _groups(run: Run) -> list[Facts]:
    """The largest node of the top level, then the largest ones that a single key names."""
    nodes = (
        run.read("review", "nodes")
        .with_row_index("_row")
        .sort("_forecast", descending=True, maintain_order=True)
    )
    levels = run.dataset.forecast_levels
    top = nodes.filter(level=next(iter(levels))).head(1)
    coarse = [name for name, keys in levels.items() if len(keys) == 1] or list(levels)[:2]
    others = nodes.filter(pl.col("level").is_in(coarse), pl.col("_row") != top["_row"][0])
    in_turn = others.sort(pl.int_range(pl.len()).over("level"), maintain_order=True).head(_GROUPS)
    chosen = pl.concat([top, in_turn.sort("level", maintain_order=True)])
    return [
        {"name": node_name({key: node[key] for key in levels[node["level"]]}), "level": node["level"]}
        | {"forecast": node["_forecast"], "sold": node["_sold"], "card": card_view(about(run), card)}
        for node, card in zip(
            chosen.to_dicts(), cards(run, chosen["_row"].to_numpy()).to_dicts(), strict=True
        )
    ]


def _exceptions(run: Run) -> Facts:
    hierarchy, outlook, finest = load_hierarchy(run), final_outlook(run), run.dataset.finest_keys
    bottom, reconciled = hierarchy.bottom, load_means(run, "reconcile")
    series, found = key_columns(hierarchy.nodes[bottom], finest), {}
    actuals, means = (
        [one.actual[bottom] for one in load_windows(run)[:-1]],
        [one[bottom] for one in reconciled[:-1]],
    )
    if run.summary("monitor")["previous"] and (previous := run.read("monitor", "previous")).height:
        found["changes"] = exceptions.changes(
            key_columns(outlook.series, finest), outlook.mean[outlook.hierarchy.bottom], previous
        )
    if len(actuals) > 1:
        found["errors"] = exceptions.errors(series, actuals[-1], means[-1])
    if len(actuals) > 2:
        found["bias"] = exceptions.persistent_bias(series, actuals, means)
    failed = np.zeros(hierarchy.nodes.height)
    for job in (job for job in model_jobs(run) if run.summary(job_stage(job))["fallbacks"]):
        failed[run.read(job_stage(job), "forecasts").filter("fell_back", window=len(actuals))["node"]] += 1
    volume = reconciled[-1].sum(1)
    found["fallbacks"] = exceptions.largest(
        hierarchy.nodes.drop("level"), volume * (failed > 0), models=failed, after=volume
    )
    return found | _one_offs(run)


def _one_offs(run: Run) -> Facts:
    hierarchy, panel = load_hierarchy(run), load_panel(run)
    found = run.read("structure", "one_offs").filter(
        pl.col("node") >= hierarchy.bottom.start, origin=panel.length
    )
    node, period, usual = (found[name].to_numpy() for name in ("node", "period", "usual"))
    labels = np.array([label_text(date, panel.frequency) for date in panel.dates])
    series = key_columns(hierarchy.nodes[node], run.dataset.finest_keys)
    rows = exceptions.set_aside(series, labels[period].tolist(), panel.demand[node, period], usual)
    return {"one_offs": rows, "one_off_count": found.height}


def _drivers(run: Run) -> Facts:
    """By kind of model, over the bottom series' jobs by their share of the volume."""
    found: dict[str, Counter[str]] = {}
    if factors := run.summary("structure")["importance"]:
        found["structural"] = Counter(factors)
    for job in (job for job in model_jobs(run) if job["pool"] != "aggregates"):
        for source, share in run.summary(job_stage(job))["importance"].items():
            found.setdefault(job["model"].removesuffix("_all"), Counter())[source] += share * job["share"]
    return {
        model: {source: share / shares.total() for source, share in shares.most_common(_DRIVERS)}
        for model, shares in found.items()
    }
