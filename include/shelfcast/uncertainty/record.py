"""How far off the structural forecast is likely to be, by its own errors at earlier origins.

A backtest has a few windows, and this record has dozens of origins. Each node gets its own dispersion from
it. How the errors grow with the step, and with the lift of an event or a promotion, is pooled by level.
"""

from dataclasses import dataclass

import numpy as np

from shelfcast.panel import Flags, Floats, Indices, Panel, Structure, blocks, observed_mean, ratio
from shelfcast.uncertainty.variance import prior_variance, straightened

_ORIGINS, _MOST_CELLS = (8, 80), 8_000_000
_HALF_LIFE = 4  # of an error's weight, in spans that tell the current level
_WILDEST = 9  # a squared error counts for at most this many variances
_LIFTS = np.array([0.5, 0.8, 1.25, 1.6, 2.5], np.float32)  # edges of the bins of forecast over level
_BINS = len(_LIFTS) + 1
_PRIOR_PERIODS = 10  # what a node's volatility counts for, beside its record
_PRIOR_CELLS = 20.0  # what "no effect" counts for, in a pooled factor
_LEAST = 0.03  # of a node's usual sales: even a forecast of nothing may be wrong
_LARGE_COUNT = 20
_NO_SAY = 0.001


@dataclass(frozen=True)
class _Summary:
    """Of some nodes' errors."""

    dispersion: Floats  # for each node, at its usual size
    periods: Floats  # how many distinct ones stand behind that
    steps: Floats  # nodes x horizon: the share of its errors that each step has
    lifts: Floats  # nodes x bins: the same
    growth: Floats  # nodes x horizon: by how much the size of the coming forecast changes the dispersion
    seen: Floats  # levels x horizon x bins: squared errors, each in its node's variances
    due: Floats  # what they would be if step and lift made no difference


def record_dispersion(panel: Panel, structure: Structure, level: Indices) -> Floats:
    """Variance over mean, nodes x horizon. `panel` ends at a window's origin, and has no one-offs."""
    now, mean = structure.origins.tolist().index(panel.length), np.nan_to_num(structure.at(panel.length))
    live, dispersion = np.flatnonzero(np.isfinite(structure.levels[:, now])), np.ones(mean.shape, np.float32)
    if not len(live):
        return dispersion
    chosen, weight = _weighted_origins(panel, structure.origins[:now], len(live))
    parts = (
        vars(_summarise(panel, structure, level, live[block], chosen, weight)).values()
        for block in blocks(len(live), weight.size)
    )
    *by_node, seen, due = zip(*parts, strict=True)
    (own, periods, steps, lifts, growth), group = map(np.concatenate, by_node), level[live]

    by_step, by_lift = (one[group] for one in _pooled_factors(np.sum(seen, 0), np.sum(due, 0)))
    own = ratio(own, (steps * by_step).sum(1) * (lifts * by_lift).sum(1), 0)
    volatility = ratio(prior_variance(panel, mean)[live].sum(1), (mean[live] * growth).sum(1), 0)
    own = _shrunk(own, periods, volatility, group)[:, None]
    bins = _lift_bins(mean[live], structure.levels[live, now])
    # Counting noise remains, however far a series has fallen. Its level was even learned from larger counts.
    then = min(np.searchsorted(structure.origins, panel.length - 2 * panel.spans.recent), now)
    earlier, latest = structure.levels[live, then], structure.levels[live, now]
    fallen = np.where(earlier > _LARGE_COUNT, ratio(earlier, latest, 1).clip(1, 3), 1)[:, None]
    found = np.maximum(own * growth, np.minimum(own, 1) * fallen)
    dispersion[live] = found * by_step * np.take_along_axis(by_lift, bins, 1)
    return dispersion


def _weighted_origins(panel: Panel, origins: Indices, nodes: int) -> tuple[Indices, Floats]:
    """The places of some `origins`, and the weight of each one's error at each step."""
    year, half_life = panel.spans.year, _HALF_LIFE * panel.spans.recent
    # In its first year the model knew no season. Those errors say little once it has met one.
    first_year = np.clip(3 - 2 * panel.length / year, 0, 1) ** 2
    weight = np.where(origins >= year, 1, max(first_year, _NO_SAY))
    useful = np.flatnonzero((weight > _NO_SAY) & (panel.length - origins < 4 * half_life + panel.horizon))
    useful = useful if len(useful) > 2 else np.arange(len(origins))
    count = min(int(np.clip(_MOST_CELLS // (nodes * panel.horizon), *_ORIGINS)), len(useful))
    chosen = useful[np.unique(np.linspace(len(useful) - 1, 0, count).round().astype(int))]
    age = panel.length - origins[chosen, None] - np.arange(panel.horizon)
    return chosen, (weight[chosen, None] * (age > 0) * 0.5 ** (age.clip(0) / half_life)).astype(np.float32)


def _summarise(
    panel: Panel, structure: Structure, level: Indices, rows: Indices, chosen: Indices, weight: Floats
) -> _Summary:
    """The large arrays are rows x origins x horizon, in multiples of each node's usual sales."""
    recent, targets = (
        panel.demand[rows, -8 * panel.spans.recent :],
        structure.origins[chosen, None] + np.arange(panel.horizon),
    )
    size = observed_mean(np.where(recent > 0, recent, np.nan), 1).astype(np.float32)[:, None, None]
    usual = np.maximum(observed_mean(recent, 0).astype(np.float32)[:, None, None], 0.01 * size)
    forecast, sale = structure.means[rows[:, None], chosen], np.minimum(size, 1) / usual
    errors = (panel.demand[rows][:, np.minimum(targets, panel.length - 1)] - forecast) / usual
    counted = weight * (np.isfinite(errors) & (forecast > 0) & _undisturbed(panel, structure, rows, chosen))
    bins = _lift_bins(forecast, structure.levels[rows[:, None], chosen])
    squared, expected = np.nan_to_num(errors) ** 2, _variance(np.nan_to_num(forecast) / usual, sale)

    total = (expected * counted).sum((1, 2), keepdims=True)

    def fitted() -> Floats:
        return ratio((squared * counted).sum((1, 2), keepdims=True), total, 0).astype(np.float32)

    # Each sale of a slow seller is a surprise of its own size, and no outlier.
    lump = size * (size - usual) / usual**2
    for _ in range(3):
        squared = np.minimum(squared, _WILDEST * (fitted() * expected + lump))
    found, expected = fitted(), expected * counted

    by_period = np.bincount(targets.ravel(), weight.ravel())
    periods = counted.sum((1, 2)) * ratio(by_period.sum(), (by_period**2).sum(), 0)
    say = ratio(periods[:, None, None] * np.minimum(2 * usual / size, 1), total * found, 0)
    shape = level.max() + 1, panel.horizon, _BINS
    cells = ((level[rows, None, None] * panel.horizon + np.arange(panel.horizon)) * _BINS + bins).ravel()
    seen, due = (
        np.bincount(cells, (one * say).ravel(), np.prod(shape)).reshape(shape)
        for one in (squared * counted, expected * found)
    )
    lifts = np.stack([(expected * (bins == n)).sum((1, 2)) for n in range(_BINS)], 1)
    coming = structure.at(panel.length)[rows, None] / usual
    growth = (_variance(coming, sale) / (coming + _LEAST))[:, 0]
    steps, lifts = (ratio(one, total[:, 0], 0) for one in (expected.sum(1), lifts))
    return _Summary((found * usual).ravel(), periods, steps, lifts, growth, seen, due)


def _variance(forecast: Floats, sale: Floats) -> Floats:
    """In proportion. Counting noise grows with the mean, and the rest faster."""
    return (forecast + _LEAST) * np.sqrt((forecast + sale) / (1 + sale))


def _lift_bins(forecast: Floats, plain: Floats) -> Indices:
    return np.sum([forecast > edge * plain[..., None] for edge in _LIFTS], 0, np.int8)


def _undisturbed(panel: Panel, structure: Structure, rows: Indices, chosen: Indices) -> Flags:
    """Just after a one-off, a forecast between two fits has not yet set it aside."""
    found, flags = structure.one_offs[panel.length], np.ones((len(rows), len(chosen)), bool)
    own = np.isin(found.node, rows)
    since = structure.origins[chosen] - found.period[own, None]
    np.logical_and.at(
        flags, np.searchsorted(rows, found.node[own]), (since <= 0) | (since > panel.spans.recent)
    )
    return flags[..., None]


def _pooled_factors(seen: Floats, due: Floats) -> tuple[Floats, Floats]:
    """Levels x horizon, and levels x bins."""
    by_lift = (seen.sum(1) + _PRIOR_CELLS) / (due.sum(1) + _PRIOR_CELLS)
    due = (due * by_lift[:, None]).sum(2)
    return straightened(ratio(seen.sum(2), due, 1), due, _PRIOR_CELLS), by_lift


def _shrunk(own: Floats, periods: Floats, volatility: Floats, level: Indices) -> Floats:
    """A short record leans on the node's volatility, times what the records of its level make of theirs."""
    both = (own > 0) & (volatility > 0)
    say = both * periods / (periods + _PRIOR_PERIODS)
    gaps = np.log(np.where(both, ratio(own, volatility), 1))
    typical = np.exp(np.bincount(level, gaps * say) / (np.bincount(level, say) + 0.3))
    share = np.where(volatility > 0, say, 1)
    found = share * own + (1 - share) * volatility * typical[level]
    return np.where(found > 0, found, 1)
