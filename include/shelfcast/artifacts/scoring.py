"""What scoring a partition's forecasts takes: the benchmark, and quantiles for any means."""

from collections.abc import Iterator, Sequence

from shelfcast.artifacts.folders.forecast import PART_BLEND, PART_STRUCTURE
from shelfcast.artifacts.jobs import model_names
from shelfcast.artifacts.series import backtest_origins, load_hierarchy, load_sales, load_unplanned
from shelfcast.artifacts.structure import load_baselines
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Run
from shelfcast.forecast.combine.combine import plan_share
from shelfcast.forecast.evaluate.naive import naive_forecasts
from shelfcast.forecast.evaluate.scores import Prediction
from shelfcast.forecast.structural.unplanned import without_plan
from shelfcast.forecast.training.jobs import responding_models
from shelfcast.forecast.uncertainty.predictive import Predictive, predictives


def naive_means(part: Partition) -> list[Floats]:
    return naive_forecasts(load_sales(part), load_windows(part))


def distributions(part: Partition, means: Sequence[Floats], wanted: Sequence[int]) -> Iterator[Predictive]:
    """The predictive distributions of the `wanted` windows, calibrated on the partition's own errors."""
    known = load_sales(part), load_hierarchy(part), load_windows(part)
    return predictives(*known, means, load_baselines(part), wanted, part.run.dataset.uncertainty.method)


def with_quantiles(part: Partition, predictive: Predictive) -> Prediction:
    quantiles = part.run.dataset.quantiles
    return Prediction(predictive.mean, predictive.quantiles(quantiles), quantiles)


def reported_windows(run: Run) -> range:
    """The windows whose accuracy is reported.

    The first is left out because it chose its own weights, and the last is the cutoff's, which has no sales.
    """
    return range(1, len(backtest_origins(run)) - 1)


def responding_to_plan(run: Run) -> list[str]:
    return responding_models(run.dataset, model_names(run), load_unplanned(run))


def blend_plan_share(part: Partition) -> Floats:
    weights = part.read(PART_BLEND.weights)
    return plan_share(weights.to_numpy(), weights.columns, responding_to_plan(part.run))


def as_unplanned(
    part: Partition, means: Sequence[Floats], share: Floats | float, coherent: Hierarchy | None = None
) -> Sequence[Floats]:
    """A backtest knows the drivers that followed its origin. Where the cutoff has no plan for a driver, that
    knowledge would flatter the reported accuracy."""
    if not part.has(PART_STRUCTURE.unplanned):
        return means
    return without_plan(means, part.read(PART_STRUCTURE.unplanned), share, coherent)


def stated_means(part: Partition, means: Sequence[Floats]) -> Sequence[Floats]:
    """The windows' reconciled `means`, as their accuracy is reported."""
    return as_unplanned(part, means, blend_plan_share(part), None if part.is_shared else load_hierarchy(part))
