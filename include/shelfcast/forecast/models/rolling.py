"""Run one model over one pool of series at every origin: the backtest windows, then the cutoff."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.panel import Flags, Floats, Indices, Panel, coalesce, observed_mean
from shelfcast.forecast.models.base import Model, TooLittleData
from shelfcast.forecast.models.faults import is_machine_fault
from shelfcast.forecast.segment.pools import Pool

log = logging.getLogger(__name__)
TOO_SHORT = "too little history to train on"
STALENESS = 0.1  # the share by which the history may grow before a backtest window gets a fit of its own


@dataclass(frozen=True)
class Rolled:
    nodes: Indices
    means: Floats
    fitted: bool  # whether the model now holds a fit
    fallbacks: dict[str, int]  # series, by reason
    fell_back: Flags


def roll(
    model: Model, panel: Panel, pool: Pool, origins: Sequence[int], budget: int | None = None
) -> Iterator[Rolled]:
    """With a `budget`, only the largest series that fit into it are forecast."""
    fitted, fitted_at = False, 0
    for origin in origins:
        known, nodes = panel.until(origin).without_one_offs(), pool.nodes(origin)
        if budget is not None:
            volume = known.sales[nodes, -known.spans.recent :].sum(1)
            nodes = np.sort(nodes[np.argsort(-volume, kind="stable")[: max(budget // model.cost(known), 1)]])
        means = np.full((len(nodes), panel.horizon), np.nan)
        reason = "the series could not be fitted" + (" in time" if model.setup.seconds else "")
        fitted &= origin != panel.length and origin < fitted_at * (1 + STALENESS)
        if len(nodes):
            try:
                if not fitted:
                    model.fit(known, pool.cells(origin))
                    fitted, fitted_at = True, origin
                means = model.predict(known, nodes)
            except TooLittleData:
                reason = TOO_SHORT
            except Exception as error:
                if is_machine_fault(error):
                    raise
                log.debug("The model failed at origin %d", origin, exc_info=True)
                reason = f"{type(error).__name__}: {error}"
        failed = ~np.isfinite(means).all(1)
        means[failed] = recent_mean(known, nodes[failed])[:, None]
        fallbacks = {reason: int(failed.sum())} if failed.any() else {}
        yield Rolled(nodes, np.maximum(means, 0).astype(np.float32), fitted, fallbacks, failed)


def recent_mean(panel: Panel, nodes: Indices) -> Floats:
    """The fallback. It needs no fit, and is defined for every series."""
    recent = slice(-panel.spans.recent, None)
    mean = coalesce(observed_mean(panel.demand[nodes, recent]), observed_mean(panel.demand[nodes]))
    return coalesce(mean, panel.sales[nodes, recent].mean(1))
