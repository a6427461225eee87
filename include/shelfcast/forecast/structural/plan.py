"""What a plan of prices and promotions does to each node's forecast, by the fitted responses."""

import math
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.drivers import Response, scaled
from shelfcast.forecast.structural.rivals import Rivals
from shelfcast.forecast.structural.terms import lookback


@dataclass(frozen=True)
class Effects:
    """Factors, as nodes x horizon."""

    during: dict[str, Floats]  # by driver: of a period's own value
    around: dict[str, Floats]  # by driver: of discounts and campaigns in the weeks before and after
    rivals: Floats

    def of_driver(self, name: str) -> Floats:
        return self.during[name] * self.around[name]

    @property
    def total(self) -> Floats:
        return math.prod(map(self.of_driver, self.during), start=self.rivals)


@dataclass(frozen=True)
class Responses:
    """How every node responds to its own drivers and to its rivals'."""

    by_driver: dict[str, Response]
    rivals: Rivals

    def effects(self, panel: Panel) -> Effects:
        """Of the plan in the `panel`'s horizon."""
        panel = panel.since(max(panel.length - lookback(panel.spans), 0))
        length, spans, during, around = panel.length, panel.spans, {}, {}
        for name, response in self.by_driver.items():
            values = scaled(panel.known[name].values, name == panel.price)
            terms = zip(response.slopes, response.terms(values, length, spans, length), strict=False)
            logs, zero = [slope * term[length:] for slope, term in terms], np.zeros_like(values[length:])
            now = 2 if response.kind == "price" else len(logs)
            places, on = response.of_places(values, spans)[length:], values[length:] > 0.5
            own = (
                np.exp(sum(logs[:now], zero)) * response.of_labels(values[length:]) * np.where(on, places, 1)
            )
            during[name], around[name] = own.T, (np.exp(sum(logs[now:], zero)) * np.where(on, 1, places)).T
        logs = [matrix @ pressure[:, length:] for _, matrix, pressure in self.rivals.weights(panel)]
        return Effects(during, around, np.exp(sum(logs, np.zeros((len(panel.start), panel.horizon), "f4"))))
