"""The structural model as a candidate. It only looks up the forecasts that the structure stage has made."""

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.local import Stateless


class Structural(Stateless):
    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        if panel.structure is None:
            raise ValueError("the panel has no structural forecast")
        return panel.structure.at(panel.length)[nodes].astype(float)
