"""Which of the structural model's factors move the forecast most."""

import numpy as np

from shelfcast.forecast.structural.origins import Decomposition

_NAMES = {"yearly": "time of year", "date": "date of the year", "age": "time since launch"}


def units_moved(decomposition: Decomposition, rows: slice) -> dict[str, float]:
    """How many units each factor adds to the base rate or takes from it, at the cutoff."""
    factors = {name: one[rows] for name, one in decomposition.factors.items()}
    base_rate = factors.pop("level", None)
    return {
        _NAMES.get(name, name.split(":", 1)[-1]): float(
            (base_rate * np.abs(factor - 1)).sum(dtype=np.float64)
        )
        for name, factor in factors.items()
    }
