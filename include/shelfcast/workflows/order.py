"""The stages, and the order in which each workflow runs them. The DAGs and the command both follow it.

This module is read while Airflow parses the DAG files, so it names the steps and imports none of them.
"""

from dataclasses import dataclass

from shelfcast.core.config import Dataset


@dataclass(frozen=True)
class Step:
    name: str  # of a function in its stage's module, and of its task in Airflow
    mapped: bool = False  # whether it has many tasks, such as one for each partition
    spread: bool = False  # whether those are worth several workers even in a run of one partition
    neural: bool = False  # whether some of them may belong on the neural queue


@dataclass(frozen=True)
class Stage:
    name: str
    steps: tuple[Step, ...]  # a mapped one's results are gathered by the next, which is not mapped
    package: str = "stages"

    @property
    def module(self) -> str:
        return f"shelfcast.{self.package}.{self.name}"


def _stage(name: str, *steps: Step) -> Stage:
    return Stage(name, steps or (Step(name),))


def _mapped(name: str, spread: bool = False, neural: bool = False) -> Step:
    return Step(name, True, spread, neural)


INGEST = _stage(
    "ingest",
    Step("read"),
    _mapped("sum_lines"),
    Step("settle_drivers"),
    _mapped("build_panel"),
    Step("add_up"),
)
VALIDATE = _stage("validate")
CLASSIFY = _stage("classify", _mapped("classify_series"), Step("count_classes"))
CLUSTER = _stage("cluster", _mapped("sum_stores"), Step("cluster_stores"))
NARROW = _stage("narrow", _mapped("narrow_series"), Step("add_up"))
PREPARE_TRAINING = _stage("train", _mapped("fit_structural"), Step("choose_jobs"))
TRAIN = _stage(
    "train",
    *PREPARE_TRAINING.steps,
    _mapped("fit", spread=True, neural=True),
    Step("check_fits"),
    _mapped("predict", neural=True),
    Step("count_fallbacks"),
)
COMBINE = _stage("combine", _mapped("blend_models"), Step("summarise_weights"))
TEMPORAL = _stage("temporal", _mapped("reconcile_over_time"), Step("summarise_frequencies"))
RECONCILE = _stage("reconcile", _mapped("solve_window"), Step("weigh_methods"))
EVALUATE = _stage("evaluate", _mapped("score"), Step("summarise_scores"))
DECISIONS = {
    "assortment": _stage("assortment"),
    "overrides": _stage("overrides", _mapped("overrides", spread=True)),
    "orders": _stage(
        "orders", Step("gather"), _mapped("work_out"), Step("settle"), _mapped("project"), Step("total")
    ),
}
MONITOR = _stage("monitor", Step("find_earlier"), _mapped("score_earlier"), Step("judge"))
REPORT = _stage("report", _mapped("tabulate"), Step("assemble"))
PUBLISH = _stage("publish")
TUNE = _stage("tune", _mapped("search", spread=True, neural=True))
BACKTEST = Stage(
    "backtest", (_mapped("forecast_cutoff", spread=True, neural=True), Step("compare")), "workflows"
)
REPLAY = Stage(
    "replay",
    (
        _mapped("forecast_cutoff", spread=True, neural=True),
        Step("count_forecasts"),
        _mapped("play_policy", spread=True),
        Step("compare"),
    ),
    "workflows",
)


def segmenting(dataset: Dataset) -> list[Stage]:
    return [CLASSIFY, CLUSTER, *[NARROW] * dataset.rescoped]


def forecasting(dataset: Dataset) -> list[Stage]:
    """The stages that make the base forecasts."""
    return [TRAIN, COMBINE, *[TEMPORAL] * dataset.temporal_reconciliation]


def workflow(dataset: Dataset, kind: str) -> list[Stage]:
    """The stages of a workflow. `kind` is its folder in the store, such as runs or backtests."""
    decisions = [one for name, one in DECISIONS.items() if name in (*dataset.decisions, "overrides")]
    rest = {
        "runs": [*forecasting(dataset), RECONCILE, EVALUATE, *decisions, MONITOR, REPORT, PUBLISH],
        "tunings": [PREPARE_TRAINING, TUNE],
        "backtests": [BACKTEST],
        "replays": [REPLAY],
    }
    return [INGEST, VALIDATE, *segmenting(dataset), *rest[kind]]


def revision(dataset: Dataset) -> list[Stage]:
    """The stages that a revision performs again."""
    return [DECISIONS["overrides"], *[DECISIONS["orders"]] * bool(dataset.orders), REPORT, PUBLISH]
