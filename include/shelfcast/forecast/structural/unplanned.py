"""Adjust a backtest forecast for drivers whose future values the real forecast does not know.

A backtest sees the prices and promotions that actually happened. Where the user has supplied no plan for
them, the real forecast has to assume values, and its errors will be larger than the backtest's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel, regular_price
from shelfcast.forecast.structural.plan import Responses
from shelfcast.forecast.structural.terms import lookback


def unplanned_factors(
    panel: Panel,
    origins: Sequence[int],
    responses: Responses,
    unplanned: Mapping[str, Sequence[bool]],
) -> list[Floats]:
    """Each window's `unplanned_factor`. The forecast at the cutoff has assumed values already."""
    factors = [unplanned_factor(panel, origin, responses, unplanned) for origin in origins[:-1]]
    return [*factors, np.ones((len(panel.start), panel.horizon), np.float32)]


def without_plan(
    means: Sequence[Floats],
    factors: Sequence[Floats],
    share: Floats | float,
    coherent: Hierarchy | None = None,
) -> list[Floats]:
    """Apply the `unplanned_factors` to the `share` of the `means` that responds to a plan.

    With a hierarchy, the series are summed up again, so that the result stays `coherent`.
    """
    found = [mean * (1 + share * (factor - 1)) for mean, factor in zip(means, factors, strict=True)]
    return [coherent.summing @ mean[coherent.bottom] for mean in found] if coherent else found


def unplanned_factor(
    panel: Panel, origin: int, responses: Responses, unplanned: Mapping[str, Sequence[bool]]
) -> Floats:
    """Return the factor (nodes x horizon) that swaps the actual drivers' effect for that of assumed values.

    `unplanned` marks, for each driver, the steps of the horizon that have no plan.
    """
    actual = panel.until(origin).since(max(origin - lookback(panel.spans), 0))
    known = dict(actual.known)
    for name, steps in unplanned.items():
        known[name] = replace(known[name], values=known[name].values.copy())
        np.copyto(
            known[name].values[:, actual.length :], _assumed(panel, name, origin, steps)[:, None], where=steps
        )
    assumed, known_ahead = (responses.effects(one).total for one in (replace(actual, known=known), actual))
    return ratio(assumed, known_ahead, 1).astype(np.float32)


def _assumed(panel: Panel, name: str, origin: int, steps: Sequence[bool]) -> Floats:
    """Return the value assumed without a plan, by the same rule as at the cutoff.

    That is the regular price for a price, and either zero or the last value for any other driver.
    """
    values = panel.known[name].values
    if name != panel.price:
        return values[:, origin - 1] * np.nan_to_num(values[:, panel.length :][:, steps]).any(1)
    return regular_price(values[:, :origin][:, -panel.spans.recent :])
