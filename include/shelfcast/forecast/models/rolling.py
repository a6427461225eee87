"""Run one model over one pool of series at every origin: the backtest windows, then the cutoff."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, coalesce, observed_mean
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.base import Forecaster, SavedFit, TooLittleData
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
    model: Forecaster,
    panel: Panel,
    pool: Pool,
    origins: Sequence[int],
    budget: int | None = None,
    fits: Sequence[SavedFit | str] | None = None,
) -> Iterator[Rolled]:
    """Yield the model's forecast at each origin, with the recent mean for any series it fails on.

    With a `budget`, only the largest series that fit into it are forecast. With `fits` from `fit_at_origins`,
    the model is loaded instead of trained.
    """
    fitted, fitted_at = False, 0
    for number, origin in enumerate(origins):
        nodes, reason = pool.nodes(origin), None
        known = panel.until(origin).without_one_offs() if len(nodes) else panel.until(origin)
        if budget is not None:
            volume = known.sales[nodes, -known.spans.recent :].sum(1)
            nodes = np.sort(nodes[np.argsort(-volume, kind="stable")[: max(budget // model.cost(known), 1)]])
        means = np.full((len(nodes), panel.horizon), np.nan)
        fitted &= _fresh(fitted_at, origin, panel)
        if fits is not None and isinstance(fits[number], str):
            reason = str(fits[number])
        elif len(nodes):
            try:
                if fits is not None:
                    model.load(cast(SavedFit, fits[number]))
                elif not fitted:
                    model.fit(known, pool.cells(origin))
                    fitted, fitted_at = True, origin
                means = model.predict(known, nodes)
            except Exception as error:
                reason = _reason(error, origin)
        failed = ~np.isfinite(means).all(1)
        means[failed] = recent_mean(known, nodes[failed])[:, None]
        reason = reason or "the series could not be fitted" + (" in time" if model.setup.seconds else "")
        fallbacks = {reason: int(failed.sum())} if failed.any() else {}
        yield Rolled(nodes, np.maximum(means, 0).astype(np.float32), fitted, fallbacks, failed)


def fit_at_origins(
    model: Forecaster, panel: Panel, pool: Pool, origins: Sequence[int]
) -> list[SavedFit | str]:
    """For each origin, the saved model that serves it, or else the reason why there is none."""
    fits: list[SavedFit | str] = []
    fitted_at = 0
    for origin in origins:
        if _fresh(fitted_at, origin, panel):
            fits.append(fits[-1])
            continue
        try:
            model.fit(panel.until(origin).without_one_offs(), pool.cells(origin))
            fits.append(model.save())
            fitted_at = origin
        except Exception as error:
            fits.append(_reason(error, origin))
    return fits


def _fresh(fitted_at: int, origin: int, panel: Panel) -> bool:
    """Whether an earlier fit may serve `origin`. The cutoff always gets its own."""
    return origin != panel.length and origin < fitted_at * (1 + STALENESS)


def _reason(error: Exception, origin: int) -> str:
    """Why a model's series fall back. A fault of the machine is raised, so that the task is retried."""
    if isinstance(error, TooLittleData):
        return TOO_SHORT
    if is_machine_fault(error):
        raise error
    log.debug("The model failed at origin %d", origin, exc_info=error)
    return f"{type(error).__name__}: {error}"


def recent_mean(panel: Panel, nodes: Indices) -> Floats:
    """The fallback. It needs no fit, and is defined for every series."""
    recent = slice(-panel.spans.recent, None)
    mean = coalesce(observed_mean(panel.demand[nodes, recent]), observed_mean(panel.demand[nodes]))
    return coalesce(mean, panel.sales[nodes, recent].mean(1))
