"""The naive and seasonal naive benchmarks, computed for all series at once."""

from shelfcast.core.arrays import Floats
from shelfcast.core.panel import Panel
from shelfcast.forecast.evaluate.naive import repeated
from shelfcast.forecast.models.local import Vectorised


class Naive(Vectorised):
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats:
        return repeated(demand, panel, 1)


class SeasonalNaive(Vectorised):
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats:
        return repeated(demand, panel, panel.spans.season)
