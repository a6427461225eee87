"""The benchmarks, for all series at once."""

from shelfcast.evaluate.naive import repeated
from shelfcast.models.local import Vectorised
from shelfcast.panel import Floats, Panel


class Naive(Vectorised):
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats:
        return repeated(demand, panel, 1)


class SeasonalNaive(Vectorised):
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats:
        return repeated(demand, panel, panel.spans.season)
