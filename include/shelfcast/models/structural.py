"""The structural model as a candidate. Its own stage has made its forecasts, for all models to build on."""

from shelfcast.models.local import Stateless
from shelfcast.panel import Floats, Indices, Panel


class Structural(Stateless):
    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        if panel.structure is None:
            raise ValueError("the panel has no structural forecast")
        return panel.structure.at(panel.length)[nodes].astype(float)
