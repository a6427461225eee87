"""Estimate the structural forecast's error variance from its own errors at earlier origins.

A backtest has only a few windows, but the structural model forecasts from dozens of origins. That is enough
to give each node its own *dispersion*: the variance of its errors, divided by the forecast. How the variance
changes with the step, holidays and drivers, and how heavy its tails are, is learned for a level as a whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Floats, Indices, blocks, ratio
from shelfcast.core.panel import Panel, Structure
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.uncertainty.effects import pooled_effects
from shelfcast.forecast.uncertainty.past_errors import PastErrors
from shelfcast.forecast.uncertainty.quantiles import normal_scores, sells_whole_units
from shelfcast.forecast.uncertainty.shape import BANDS, learn_shape, size_bands, usual_shapes
from shelfcast.forecast.uncertainty.volatility import prior_variance

_ORIGINS, _MOST_CELLS = (8, 80), 8_000_000
_POOLED_CELLS, _SHAPE_CELLS = 1_000_000, 4000  # errors sampled: for all levels, and for one fit of tails
_HALF_LIFE = 4  # older errors count less: half as much after this many times `spans.recent` periods
_PRIOR_PERIODS = 10  # with this many past errors, they count as much as the guess from a node's volatility
_LEAST_WEIGHT = 0.001


@dataclass(frozen=True)
class Spread:
    dispersion: Floats  # nodes x horizon: variance over mean
    shapes: Floats  # levels x size bands x ranges: how heavy the tails are (see `shape.py`)


def structural_spreads(panel: Panel, level: Indices, origins: Sequence[int]) -> list[Spread]:
    """The spread of the panel's structural forecast at each of the `origins`."""
    structure = panel.structure
    assert structure
    structure = structure.priced()
    return in_parallel(lambda origin: spread_at_end(panel.until(origin), structure, level), origins)


def spread_at_end(with_one_offs: Panel, structure: Structure, level: Indices) -> Spread:
    """Each node's dispersion and each level's tails, for a forecast from the end of the given panel."""
    panel, now = with_one_offs.without_one_offs(), structure.origins.tolist().index(with_one_offs.length)
    mean, live = (
        np.nan_to_num(structure.at(panel.length)),
        np.flatnonzero(np.isfinite(structure.base_rates[:, now])),
    )
    dispersion = np.ones(mean.shape, np.float32)
    if not len(live):
        return Spread(dispersion, usual_shapes(level.max() + 1))
    origins = _weighted_origins(panel, structure.origins[: now + 1], len(live))
    sample = PastErrors(
        panel, with_one_offs, structure, _spaced(live, level, _POOLED_CELLS // origins[1].size), *origins
    )
    effects = pooled_effects(panel, level, sample)

    def measured(rows: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        errors = PastErrors(panel, with_one_offs, structure, rows, *origins)
        for condition, factors in effects:
            errors.adjust(factors[level[rows, None, None], condition(errors)])
        errors.fit(6)
        return errors.dispersion, errors.facts, errors.growth, errors.factor

    parts = (live[block] for block in blocks(len(live), origins[1].size))
    own, facts, growth, factor = map(np.concatenate, zip(*map(measured, parts), strict=True))
    volatility = ratio(prior_variance(panel, mean)[live].sum(1), (mean[live] * growth).sum(1), 0)
    own = _shrunk(own, facts, volatility, level[live])
    # Poisson noise is a floor on the dispersion, however low the forecast.
    dispersion[live] = np.maximum(own[:, None] * growth, np.minimum(own, 1)[:, None]) * factor
    return Spread(dispersion, _shapes(panel, level, sample, own[np.searchsorted(live, sample.rows)]))


def _weighted_origins(panel: Panel, origins: Indices, nodes: int) -> tuple[Indices, Floats]:
    """The indices of a subset of `origins` that includes the last, and their errors' weights at each step."""
    year, half_life = panel.spans.year, _HALF_LIFE * panel.spans.recent
    # Errors from the first year, when the model knew no seasons, count less as the history grows.
    first_year = np.clip(3 - 2 * panel.length / year, 0, 1) ** 2
    weight = np.where(origins >= year, 1, max(first_year, _LEAST_WEIGHT))
    useful = np.flatnonzero(
        (weight > _LEAST_WEIGHT) & (panel.length - origins < 4 * half_life + panel.horizon)
    )
    useful = useful if len(useful) > 3 else np.arange(len(origins))
    count = min(int(np.clip(_MOST_CELLS // (nodes * panel.horizon), *_ORIGINS)) + 1, len(useful))
    chosen = useful[np.unique(np.linspace(len(useful) - 1, 0, count).round().astype(int))]
    age = panel.length - origins[chosen, None] - np.arange(panel.horizon)
    return chosen, (weight[chosen, None] * (age > 0) * 0.5 ** (age.clip(0) / half_life)).astype(np.float32)


def _spaced(nodes: Indices, level: Indices, budget: int) -> Indices:
    """An evenly spaced sample of about `budget` nodes, split equally between the levels."""
    most = max(budget // (level.max() + 1), 20)
    parts = (nodes[level[nodes] == number] for number in np.unique(level[nodes]))
    return np.concatenate([part[:: -(-len(part) // most)] for part in parts])


def _shapes(panel: Panel, level: Indices, sample: PastErrors, dispersion: Floats) -> Floats:
    rows, shapes, rng = sample.rows, usual_shapes(level.max() + 1), np.random.default_rng(0)
    counts, mean = sells_whole_units(panel.sales[rows]), sample.forecast * sample.usual
    variance = sample.variance * sample.usual**2 * ratio(dispersion, sample.dispersion, 0)[:, None, None]
    groups = level[rows] * BANDS + size_bands(mean[:, -1], counts)
    groups[(sample.facts <= 3) | (sample.dispersion == 0)] = -1
    for group in np.unique(groups[groups >= 0]):
        own = np.flatnonzero(groups == group)
        edges = sample.weight[own].cumsum(dtype=np.float64)
        drawn = np.searchsorted(edges, (np.arange(_SHAPE_CELLS) + 0.5) * edges[-1] / _SHAPE_CELLS)
        row, origin, step = np.unravel_index(drawn, sample.weight[own].shape)
        cells = own[row], origin, step
        scores = normal_scores(sample.sold[cells], mean[cells], variance[cells], counts[own[row]], rng)
        # Errors are correlated across series, so the sample size grows only with the root of their number.
        facts = sample.facts[own].mean() * np.sqrt(len(own))
        shapes[divmod(group, BANDS)] = learn_shape(scores, group % BANDS, facts)
    return shapes


def _shrunk(own: Floats, periods: Floats, volatility: Floats, level: Indices) -> Floats:
    """Shrink each node's dispersion toward a prior, more so the fewer past errors it has.

    The prior is the node's volatility, times the typical ratio of dispersion to volatility in its level.
    """
    both = (own > 0) & (volatility > 0)
    credibility = both * periods / (periods + _PRIOR_PERIODS)
    gaps = np.log(np.where(both, ratio(own, volatility), 1))
    typical = np.exp(np.bincount(level, gaps * credibility) / (np.bincount(level, credibility) + 0.3))
    share = np.where(volatility > 0, credibility, 1)
    found = share * own + (1 - share) * volatility * typical[level]
    return np.where(found > 0, found, 1)
