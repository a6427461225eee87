"""Which of the structural model's factors move the forecast most."""

import numpy as np

from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.drivers import scaled
from shelfcast.forecast.structural.origins import Decomposition

_NAMES = {"yearly": "time of year", "date": "date of the year"}


def units_moved(decomposition: Decomposition, panel: Panel, rows: slice) -> dict[str, float]:
    """How many units each factor adds to the level or takes from it, at the cutoff."""
    if "level" not in decomposition.factors:
        return {}
    level = decomposition.factors["level"][rows]
    factors = [
        (_NAMES.get(name, name.removeprefix("event:")), one)
        for name, one in decomposition.factors.items()
        if name != "level"
    ]
    for name, response in decomposition.responses.items():
        values = scaled(panel.known[name].values[:, panel.length :], name == panel.price)
        factors.append((name, response.factor(values).T))
    return {name: float((level * np.abs(factor[rows] - 1)).sum(dtype=np.float64)) for name, factor in factors}
