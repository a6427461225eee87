"""What training, blending, reconciliation and evaluation store."""

from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

from shelfcast.engine.files import Folder, blob, document, frame, matrices

if TYPE_CHECKING:
    from shelfcast.forecast.reconcile.choose import Scores
    from shelfcast.forecast.training.jobs import Job, PoolSizes

WINDOW = "window_"  # before a window's number, in the files that have a column for each


class LevelTotals(TypedDict):
    weights: list[list[float]]  # windows x levels


class _Windows(Folder[LevelTotals]):
    """In each name, `{}` stands for the number of a window."""

    window = frame("window_{}")
    gaps = frame("gaps_{}")  # absent if all sales were observed
    launched = frame("launched_{}", scratch=True)
    sums = frame("sums_{}", scratch=True)  # for the shared nodes


class _Shares(Folder[LevelTotals]):
    shares = frame("shares_{}")  # by window, with a row for each level


class Origins(TypedDict):
    origins: list[int]  # of all its forecasts
    fitted: list[int]  # the origins at which the model was fitted anew, and looked for one-off spikes
    one_offs: int
    moved: dict[str, float]  # units, by factor


class _Structure(Folder[Origins]):
    forecasts = frame()  # from every origin
    one_offs = frame()
    means = matrices(WINDOW)  # at the actual prices
    price_factors = matrices(WINDOW)  # absent without a price
    dispersions = matrices(WINDOW)
    shapes = matrices(WINDOW)
    departures = matrices(WINDOW)
    unplanned = matrices(WINDOW)  # absent if every driver has a plan
    zeros = frame()  # a column for each window, and `silent`
    factors = frame()  # at the cutoff
    responses = frame()
    rivals = frame()


class Importance(TypedDict):
    one_offs: int
    importance: dict[str, float]


class Drawn(TypedDict):
    nodes: int
    groups: list[str]


class _Sample(Folder[Drawn]):
    panel = frame(scratch=True)
    structure = frame(scratch=True)
    one_offs = frame(scratch=True)
    nodes = frame(scratch=True)
    group = frame("group_{}", scratch=True)


class JobsSummary(TypedDict):
    jobs: "list[Job]"
    origins: list[int]
    alone: dict[str, list[str]]  # for each model that a backtest scores alone, its jobs' folders


class Trained(TypedDict):
    """A model that is fitted once for all partitions has `fits`. Each partition then stores the counts."""

    importance: dict[str, float]
    series: int
    fallbacks: dict[str, int]  # series, by reason
    backtest_fallbacks: dict[str, int]
    fits: list[int | str]  # for each window, the one whose fit serves it, or why there is none


class JobFolder(Folder[Trained]):
    forecasts = frame()
    model = blob("model/{}")  # as fitted at the cutoff
    earlier_model = blob("{}", scratch=True)  # by window and file
    networks = blob("model/{}.safetensors")  # of a reconciliation method, by origin


class Fallbacks(TypedDict):
    fallbacks: dict[str, int]
    failed: list[str]  # a warning for each model that failed on every series


class WeightSums(TypedDict):
    nodes: list[int]  # by segment
    weights: list[list[float]]  # segments x models


class _Blend(Folder[WeightSums]):
    means = matrices(WINDOW)
    weights = frame()  # at the cutoff, with a column for each model


class MeanWeights(TypedDict):
    mean_weights: dict[str, Any]
    reason: NotRequired[str]


class _Temporal(Folder[dict[str, list[float]]]):
    factors = matrices(WINDOW)  # by which the blend is multiplied


class Solution(TypedDict):
    scores: "Scores | None"
    columns: list[str]  # the methods, HiFoReAd's stages and `unlisted`


class _Solved(Folder[Solution]):
    means = frame("{}")  # by partition


class Reconciliation(TypedDict):
    method: str
    reason: str
    weights: dict[str, float]  # at the cutoff, by method
    by_window: list[list[float]]
    backtest_wrmsse: dict[str, float]


class Terms(TypedDict):
    below: Any  # how often the sales fell below each quantile
    terms: dict[str, list[float]]  # the sums from which further WRMSSE scores are made


class _Scores(Folder[Terms]):
    predictive = frame()  # the distribution at the cutoff
    tallies = frame()
    naive = frame()
    stages = frame()
    outside = document("outside_{}", scratch=True)  # by outside forecast: the tallies of the local levels
    outside_sums = frame("outside_{}", scratch=True)  # for its shared levels


class Compared(TypedDict):
    name: str  # of an outside forecast
    lead_known: bool
    problem: str | None  # why it was not compared


class Accuracy(TypedDict):
    windows: int
    wrmsse: float | None
    seasonal_naive: float | None
    with_plan: float | None
    for_gate: dict[str, float | None]
    outside: NotRequired[list[Compared]]


class _Evaluation(Folder[Accuracy]):
    metrics = frame()
    calibration = frame()
    value_added = frame()
    comparison = frame()  # absent without outside forecasts


PART_POOLS: "Folder[PoolSizes]" = Folder("pools")
PART_WINDOWS = _Windows("windows")
SHARES = _Shares("windows")
PART_STRUCTURE = _Structure("structure")
STRUCTURE = Folder[Importance]("structure")
PART_SAMPLE = _Sample("sample")
JOBS = Folder[JobsSummary]("jobs")
JOB = JobFolder("train")  # with a subfolder for each job
TRAINING = Folder[Fallbacks]("train")
PART_BLEND = _Blend("combine")
BLEND = Folder[MeanWeights]("combine")
PART_TEMPORAL = _Temporal("temporal")
TEMPORAL = Folder[MeanWeights]("temporal")
RECONCILIATION = Folder[Reconciliation]("reconcile")
PART_SCORES = _Scores("evaluate")
EVALUATION = _Evaluation("evaluate")


def solved(window: int) -> _Solved:
    return _Solved(f"{RECONCILIATION.path}/{WINDOW}{window}")
