"""Run one model over one segment at every origin: the backtest windows, then the cutoff."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from shelfcast.catalog import SEGMENTS
from shelfcast.models.base import Model, TooLittleData
from shelfcast.panel import Floats, Indices, Panel, coalesce, observed_mean
from shelfcast.segment.classify import Codes, training_cells

log = logging.getLogger(__name__)


@dataclass
class Rolled:
    nodes: list[Indices] = field(default_factory=list)  # per origin
    means: list[Floats] = field(default_factory=list)
    fallbacks: Counter[str] = field(default_factory=Counter)  # at the cutoff: series, by reason


def roll(
    model: Model,
    panel: Panel,
    segments: Codes,
    segment: str,
    origins: Sequence[int],
    budget: int | None = None,
) -> Rolled:
    """With a `budget`, only the largest series that fit into it are forecast."""
    rolled, fitted = Rolled(), False
    for origin in origins:
        known = panel.until(origin)
        nodes = np.flatnonzero(segments[:, origin - 1] == SEGMENTS.index(segment))
        if budget is not None:
            volume = known.sales[nodes, -known.spans.recent :].sum(1)
            nodes = np.sort(nodes[np.argsort(-volume, kind="stable")[: max(budget // model.cost(known), 1)]])
        means, reason = np.full((len(nodes), panel.horizon), np.nan), "the series could not be fitted"
        if len(nodes):
            try:
                if not fitted or model.preset.refit or origin == origins[-1]:
                    fitted = False
                    model.fit(known, training_cells(segments[:, :origin], segment))
                    fitted = True
                means = model.predict(known, nodes)
            except TooLittleData as error:
                reason = str(error)
            except (MemoryError, OSError):
                raise  # the machine's fault, so a retry may succeed
            except Exception as error:
                log.debug("The model failed at origin %d", origin, exc_info=True)
                reason = f"{type(error).__name__}: {error}"
        failed = ~np.isfinite(means).all(1)
        means[failed] = recent_mean(known, nodes[failed])[:, None]
        if origin == origins[-1] and failed.any():
            rolled.fallbacks[reason] += int(failed.sum())
        rolled.nodes.append(nodes)
        rolled.means.append(np.maximum(means, 0).astype(np.float32))
    return rolled


def recent_mean(panel: Panel, nodes: Indices) -> Floats:
    """The fallback. It needs no fit, and is defined for every series."""
    recent = slice(-panel.spans.recent, None)
    mean = coalesce(observed_mean(panel.demand[nodes, recent]), observed_mean(panel.demand[nodes]))
    return coalesce(mean, panel.sales[nodes, recent].mean(1))
