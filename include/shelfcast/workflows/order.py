"""The stages, and the order in which each workflow runs them. The DAGs and the command both follow it.

This module is read while Airflow parses the DAG files, so it names the phases and imports none of them.
"""

from dataclasses import dataclass

from shelfcast.core.config import Dataset


@dataclass(frozen=True)
class Phase:
    name: str  # of a function in its stage's module, and of its task in Airflow
    mapped: bool = False  # whether it has many tasks, such as one for each partition
    spread: bool = False  # whether those are worth several workers even in a run of one partition
    neural: bool = False  # whether some of them may belong on the neural queue


@dataclass(frozen=True)
class Stage:
    name: str
    phases: tuple[Phase, ...]  # a mapped one's results are gathered by the next, which is not mapped
    package: str = "stages"

    @property
    def module(self) -> str:
        return f"shelfcast.{self.package}.{self.name}"


def _stage(name: str, *phases: Phase) -> Stage:
    return Stage(name, phases or (Phase(name),))


def _mapped(name: str, spread: bool = False, neural: bool = False) -> Phase:
    return Phase(name, True, spread, neural)


INGEST_STAGE = _stage(
    "ingest",
    Phase("read"),
    _mapped("sum_lines"),
    Phase("settle_drivers"),
    _mapped("build_panel"),
    Phase("add_up"),
)
VALIDATE_STAGE = _stage("validate")
CLASSIFY_STAGE = _stage("classify", _mapped("classify_series"), Phase("count_classes"))
CLUSTER_STAGE = _stage("cluster", _mapped("sum_stores"), Phase("cluster_stores"))
NARROW_STAGE = _stage("narrow", _mapped("narrow_series"), Phase("add_up"))
PREPARE_TRAINING_STAGE = _stage("train", _mapped("fit_structural"), Phase("choose_jobs"))
TRAIN_STAGE = _stage(
    "train",
    *PREPARE_TRAINING_STAGE.phases,
    _mapped("fit", spread=True, neural=True),
    Phase("check_fits"),
    _mapped("predict", neural=True),
    Phase("count_fallbacks"),
)
COMBINE_STAGE = _stage("combine", _mapped("blend_models"), Phase("summarise_weights"))
TEMPORAL_STAGE = _stage("temporal", _mapped("reconcile_over_time"), Phase("summarise_frequencies"))
RECONCILE_STAGE = _stage("reconcile", _mapped("solve_window"), Phase("weigh_methods"))
EVALUATE_STAGE = _stage("evaluate", _mapped("score"), Phase("summarise_scores"))
DECISION_STAGES = {
    "assortment": _stage("assortment"),
    "overrides": _stage("overrides", _mapped("overrides", spread=True)),
    "orders": _stage(
        "orders", Phase("gather"), _mapped("work_out"), Phase("settle"), _mapped("project"), Phase("total")
    ),
}
MONITOR_STAGE = _stage("monitor", Phase("find_earlier"), _mapped("score_earlier"), Phase("judge"))
REPORT_STAGE = _stage("report", _mapped("tabulate"), Phase("assemble"))
PUBLISH_STAGE = _stage("publish")
TUNE_STAGE = _stage("tune", _mapped("search", spread=True, neural=True))
BACKTEST_STAGE = Stage(
    "backtest", (_mapped("forecast_cutoff", spread=True, neural=True), Phase("compare")), "workflows"
)
REPLAY_STAGE = Stage(
    "replay",
    (
        _mapped("forecast_cutoff", spread=True, neural=True),
        Phase("count_forecasts"),
        _mapped("play_policy", spread=True),
        Phase("compare"),
    ),
    "workflows",
)


def segmenting(dataset: Dataset) -> list[Stage]:
    return [CLASSIFY_STAGE, CLUSTER_STAGE, *[NARROW_STAGE] * dataset.rescoped]


def forecasting(dataset: Dataset) -> list[Stage]:
    """The stages that make the base forecasts."""
    return [TRAIN_STAGE, COMBINE_STAGE, *[TEMPORAL_STAGE] * dataset.temporal_reconciliation]


def workflow(dataset: Dataset, kind: str) -> list[Stage]:
    """The stages of a workflow. `kind` is its folder in the store, such as runs or backtests."""
    decisions = [one for name, one in DECISION_STAGES.items() if name in (*dataset.decisions, "overrides")]
    rest = {
        "runs": [
            *forecasting(dataset),
            RECONCILE_STAGE,
            EVALUATE_STAGE,
            *decisions,
            MONITOR_STAGE,
            REPORT_STAGE,
            PUBLISH_STAGE,
        ],
        "tunings": [PREPARE_TRAINING_STAGE, TUNE_STAGE],
        "backtests": [BACKTEST_STAGE],
        "replays": [REPLAY_STAGE],
    }
    return [INGEST_STAGE, VALIDATE_STAGE, *segmenting(dataset), *rest[kind]]


def revision(dataset: Dataset) -> list[Stage]:
    """The stages that a revision performs again."""
    return [
        DECISION_STAGES["overrides"],
        *[DECISION_STAGES["orders"]] * bool(dataset.orders),
        REPORT_STAGE,
        PUBLISH_STAGE,
    ]
