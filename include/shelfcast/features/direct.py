"""One row of features per (series, origin, step), for direct multi-horizon models."""

from dataclasses import dataclass

import numpy as np

from shelfcast.features.calendar import calendar_features
from shelfcast.features.demand import demand_features
from shelfcast.features.drivers import driver_features
from shelfcast.features.groups import group_features
from shelfcast.features.holidays import holiday_features
from shelfcast.panel import Feature, Floats, Indices, Panel

_MAX_LABELS = 500  # trees memorise a feature with more


@dataclass(frozen=True)
class Design:
    matrix: Floats
    names: list[str]
    categorical: list[int]
    level: Floats  # what the row's target is to be divided by


def build_design(panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
    """Row i forecasts period `origins[i] + steps[i]` of `nodes[i]` from the periods before `origins[i]`."""
    used, rows = np.unique(nodes, return_inverse=True)
    columns = {
        f"static:{name}": Feature(one.values[nodes], one.categorical)
        for name, one in panel.static.items()
        if not one.categorical or one.values.max() <= _MAX_LABELS
    }
    panel, targets = panel.take(used), origins + steps
    level, numbers = demand_features(panel, rows, origins, steps)
    numbers |= group_features(panel, rows, origins, steps, level)
    numbers |= {name: values[targets] for name, (values, _) in calendar_features(panel).items()}
    columns |= {name: Feature(values) for name, values in numbers.items()}
    columns |= {
        name: Feature(one.values[targets], one.categorical) for name, one in holiday_features(panel).items()
    }
    columns |= driver_features(panel, rows, origins, steps, level)
    matrix = np.empty((len(rows), len(columns)), np.float32, order="F")
    for position, column in enumerate(columns.values()):
        matrix[:, position] = column.values
    categorical = [n for n, column in enumerate(columns.values()) if column.categorical]
    return Design(matrix, list(columns), categorical, level)
