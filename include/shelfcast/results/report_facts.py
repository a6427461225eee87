"""Gather what a run's or a backtest's report says, and store it as JSON and as a page."""

from collections import Counter
from typing import Any

import polars as pl

from shelfcast.artifacts.folders.data import CLASSIFIED, CLUSTERS, VALIDATION
from shelfcast.artifacts.folders.forecast import (
    BLEND,
    EVALUATION,
    RECONCILIATION,
    STRUCTURE,
    TEMPORAL,
    TRAINING,
)
from shelfcast.artifacts.folders.results import COMPARISON, MONITOR, PART_RESULTS, REPORT, REVISION
from shelfcast.artifacts.jobs import job_folder, model_jobs
from shelfcast.artifacts.partitions import partitions
from shelfcast.core.checks.policy import SETTING_ASIDE
from shelfcast.engine.files import Folder
from shelfcast.engine.manifest import receipts_of
from shelfcast.engine.run import Output, Run
from shelfcast.report.accuracy import accuracy_tables
from shelfcast.report.cards import card_view, node_name, plain
from shelfcast.report.outside import outside_facts
from shelfcast.report.reliability import reliability
from shelfcast.report.render import render_report
from shelfcast.results.decision_facts import decision_facts
from shelfcast.results.exception_lists import largest_exceptions
from shelfcast.results.price_facts import price_facts
from shelfcast.results.reliability import tallies
from shelfcast.results.review_cards import about, stored_card
from shelfcast.results.tables import comparison
from shelfcast.results.verdict import is_hindsight, verdict

Facts = dict[str, Any]
_GROUPS, _DRIVERS = 6, 10
# The stage whose time a folder counts for, where that is not its own name.
STAGE_OF = (
    dict.fromkeys(("pools", "windows", "structure", "sample", "jobs"), "train")
    | dict.fromkeys(("tables", "review"), "report")
    | {REVISION.path: "overrides"}
)


def report_output(facts: Facts) -> Output:
    page = render_report(facts)
    return Output(f"{len(page) / 1e6:.1f} MB", files={REPORT.facts: facts, REPORT.page: page})


def run_facts(run: Run) -> Facts:
    monitored, trained = run.summary(MONITOR), run.summary(TRAINING)
    facts = _common(run) | {
        "state": "held" if verdict(run)["held"] else "published",
        "gate": monitored["gate"],
        "hindsight": is_hindsight(run),
        "drift": monitored["drift"],
        "failed": trained["failed"],
        "overall": run.summary(EVALUATION),
        "accuracy": accuracy_tables(run.read(EVALUATION.metrics)),
        "calibration": run.read(EVALUATION.calibration).to_dicts(),
        "outside": outside_facts(run.summary(EVALUATION).get("outside", []), comparison(run)),
        "groups": _groups(run),
        "exceptions": _exceptions(run),
        "fallbacks": trained["fallbacks"],
        "weights": run.summary(BLEND)["mean_weights"],
        "reconciliation": run.summary(RECONCILIATION),
        "temporal": run.summary(TEMPORAL)["reason"] if run.dataset.temporal_reconciliation else None,
        "drivers": _drivers(run),
        "prices": price_facts(run),
        **decision_facts(run),
    }
    return facts | {"reliability": reliability(tallies(run), run.dataset, facts, bool(run.dataset.orders))}


def backtest_facts(run: Run) -> Facts:
    table, pair = run.read(COMPARISON.table.of("backtest")), ["model", "method"]
    overall = table.filter(
        pl.all_horizontal(pl.col("level", "class", "cluster", "step").is_null()), metric="wrmsse"
    )
    ranks = run.read(COMPARISON.table.of("ranks")).join(overall, pair, "left", maintain_order="left")
    ranks = ranks.select(*pair, "mean_rank", "tied_with_best", "seasonal_naive", wrmsse="value").fill_nan(
        None
    )
    best = ranks.sort("wrmsse", nulls_last=True, maintain_order=True).row(0, named=True)
    return _common(run) | {
        "failed": run.summary(COMPARISON)["failed"],
        "comparison": run.summary(COMPARISON) | {"ranks": ranks.to_dicts(), "best": best},
        "accuracy": accuracy_tables(table.filter(model=best["model"], method=best["method"])),
    }


def _common(run: Run) -> Facts:
    dataset, clusters, seconds = run.dataset, Facts(run.summary(CLUSTERS)), Counter[str]()
    for name, receipt in receipts_of(run).items():
        folder = name.partition("/")[0]
        seconds[STAGE_OF.get(folder, folder)] += receipt["seconds"]
    points = run.read(CLASSIFIED.points)
    if clusters["clusters"]:
        by_cluster = (
            run.read(CLUSTERS.clusters).group_by("cluster").agg(pl.mean("silhouette")).sort("cluster")
        )
        clusters["silhouettes"] = by_cluster["silhouette"].to_list()
        clusters["centroids"] = [plain(one) for one in run.read(CLUSTERS.centroids)["centroid"]]
    return {
        "dataset": dataset.name,
        "cutoff": run.cutoff,
        "run_id": run.id,
        "frequency": dataset.frequency,
        "horizon": dataset.horizon,
        "preset": dataset.preset,
        "quantiles": dataset.quantiles,
        "warnings": run.summary(VALIDATION)["warnings"],
        "set_aside": [
            text
            for one in map(Folder[Facts], SETTING_ASIDE)
            if run.has(one)
            for text in run.summary(one).get("set_aside", [])
        ],
        "classes": {
            "counts": run.summary(CLASSIFIED)["counts"],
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
    """The nodes that the report charts: the largest of the top level and of the levels with one key."""
    largest = pl.col("_forecast").rank("ordinal", descending=True).over("level") <= _GROUPS + 1
    nodes = pl.concat(part.read(PART_RESULTS.index).filter(largest) for part in partitions(run))
    nodes = nodes.with_row_index("_row").sort("_forecast", descending=True, maintain_order=True)
    levels = run.dataset.forecast_levels
    top = nodes.filter(level=next(iter(levels))).head(1)
    coarse = [name for name, keys in levels.items() if len(keys) == 1] or list(levels)[:2]
    others = nodes.filter(pl.col("level").is_in(coarse), pl.col("_row") != top["_row"][0])
    in_turn = others.sort(pl.int_range(pl.len()).over("level"), maintain_order=True).head(_GROUPS)
    chosen = pl.concat([top, in_turn.sort("level", maintain_order=True)])
    return [
        {"name": node_name({key: node[key] for key in levels[node["level"]]}), "level": node["level"]}
        | {
            "forecast": node["_forecast"],
            "sold": node["_sold"],
            "card": card_view(about(run), stored_card(run, node)),
        }
        for node in chosen.to_dicts()
    ]


def _exceptions(run: Run) -> Facts:
    offered = [part.read(PART_RESULTS.exceptions) for part in partitions(run)]
    return largest_exceptions(offered) | {"one_off_count": run.summary(STRUCTURE)["one_offs"]}


def _drivers(run: Run) -> Facts:
    """Each kind of model's feature importance, averaged over the bottom series' jobs by their volume."""
    found: dict[str, Any] = {}  # a Counter of shares for each model
    if factors := run.summary(STRUCTURE)["importance"]:
        found["structural"] = Counter(factors)
    for job in (job for job in model_jobs(run) if job["pool"] != "aggregates"):
        importance = run.summary(job_folder(job))["importance"] if run.has(job_folder(job)) else {}
        for source, share in importance.items():
            found.setdefault(job["model"].removesuffix("_all"), Counter())[source] += share * job["share"]
    return {
        model: {source: share / shares.total() for source, share in shares.most_common(_DRIVERS)}
        for model, shares in found.items()
    }
