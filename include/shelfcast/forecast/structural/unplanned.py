"""What a backtest window's forecast would have been, had its drivers been as unplanned as the cutoff's."""

from collections.abc import Mapping, Sequence

import numpy as np

from shelfcast.core.panel import Floats, Panel, ratio, regular_price
from shelfcast.forecast.structural.drivers import Response, scaled


def unplanned_factor(
    panel: Panel, origin: int, responses: Mapping[str, Response], unplanned: Mapping[str, Sequence[bool]]
) -> Floats:
    """Nodes x horizon. It takes out the effect of each driver, at the steps that have no plan for it."""
    factor = np.ones((len(panel.start), panel.horizon), np.float32)
    for name, steps in unplanned.items():
        actual = panel.known[name].values[:, origin : origin + panel.horizon]
        assumed = np.where(steps, _assumed(panel, name, origin, steps)[:, None], actual)
        without, known = (
            responses[name].factor(scaled(one, name == panel.price)).T for one in (assumed, actual)
        )
        factor *= ratio(without, known, 1)
    return factor


def _assumed(panel: Panel, name: str, origin: int, steps: Sequence[bool]) -> Floats:
    """As at the cutoff: off, or the regular price, or the last value."""
    values = panel.known[name].values
    if name != panel.price:
        return values[:, origin - 1] * np.nan_to_num(values[:, panel.length :][:, steps]).any(1)
    return regular_price(values[:, :origin][:, -panel.spans.recent :])
