"""What scoring a partition's forecasts takes: the benchmark, and quantiles for any means."""

from collections.abc import Iterator, Sequence

from shelfcast.artifacts.series import load_hierarchy, load_sales
from shelfcast.artifacts.structure import load_baselines
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats
from shelfcast.engine.partition import Partition
from shelfcast.forecast.evaluate.naive import naive_forecasts
from shelfcast.forecast.evaluate.scores import Prediction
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
