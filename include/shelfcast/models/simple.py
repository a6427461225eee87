"""The benchmarks."""

from statsforecast import models

from shelfcast.models.local import Local, Series
from shelfcast.panel import Floats


class Naive(Local):
    def _forecast(self, series: Series) -> Floats:
        return models.Naive().forecast(series.y, series.panel.horizon)["mean"]


class SeasonalNaive(Local):
    """The value one season ago, or the last value while the series is younger than a season."""

    def _forecast(self, series: Series) -> Floats:
        season = series.panel.spans.season
        model = models.SeasonalNaive(season if len(series.y) >= season else 1)
        return model.forecast(series.y, series.panel.horizon)["mean"]
