"""Draw training examples within a budget: large series and recent origins more often."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, blocks, ratio, row_blocks, trailing_mean
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.structural import learnable

_HALF_LIFE_YEARS = 2


def sample_origins(
    panel: Panel, cells: Flags, budget: int, steps: int, seed: int
) -> tuple[Indices, Indices, Indices, Floats]:
    """Importance-sample about `budget` distinct (node, origin, step) triples with an observed target.

    Origins come from `cells`. The fourth array is a training weight, which is above 1 for rows that deserved
    to be drawn more than once.
    """
    cells = learnable(panel, cells)
    rng, used = np.random.default_rng(seed), np.flatnonzero(cells[:, :-1].any(1))
    if not len(used):
        return used, used, used, np.zeros(0)
    importance = _importance(panel, cells, used).ravel()
    eligible = importance[importance > 0]
    rate = budget / (steps * eligible.sum(dtype=np.float64))
    for _ in range(12):  # no row is drawn twice, so raise the rate until the budget is used
        drawn = steps * np.minimum(rate * eligible, 1).sum(dtype=np.float64)
        rate *= min(budget / max(drawn, 1), 2)
    cell = _draw(importance, rate, steps, rng.random())
    _, first, group = np.unique(cell, return_index=True, return_inverse=True)
    turn, drawn_here = np.arange(len(cell)) - first[group], np.bincount(group)[group]
    shift = rng.integers(steps, size=len(first))[group]
    step = ((shift + turn * steps // drawn_here) % steps).astype(np.int64)
    row, origins = np.divmod(cell, panel.length - 1)
    nodes, origins, weight = used[row], origins + 1, np.maximum(rate * importance[cell], 1)
    kept = origins + step < panel.length
    kept[kept] = np.isfinite(panel.demand[nodes[kept], (origins + step)[kept]])
    # Capped, so that one mistyped quantity cannot bend the model for every series.
    weight = np.minimum(weight, 3 * np.median(weight)) if len(weight) else weight
    return nodes[kept], origins[kept], step[kept], weight[kept]


def draw_series(panel: Panel, live: Flags, first: int, count: float, seed: int) -> tuple[Indices, Floats]:
    """Sample about `count` rows of the panel. Returns them and their inverse-probability weights.

    A row's probability approximates its importance in `sample_origins`, using only the `first` periods, so
    that later sales do not decide which series a backtest's models learn from.
    """
    recency = 0.5 ** (np.arange(panel.length)[::-1] / (_HALF_LIFE_YEARS * panel.spans.year))
    sold, periods = np.zeros((2, len(live)))
    for rows in row_blocks(live):
        sold[rows], periods[rows] = (one[rows, :first] @ recency[:first] for one in (panel.sales, live))
    volume = ratio(sold, periods, 0)
    volume[volume == 0] = np.median(volume[volume > 0]) if volume.any() else 1
    periods += recency[first:].sum() * (live[:, first - 1] | (panel.start >= first)) + 1
    chance = np.sqrt(volume) * periods
    for _ in range(12 if len(live) else 0):  # cap the probabilities at 1, and redistribute the excess
        chance = np.minimum(chance * min(max(count, 1), len(chance)) / chance.sum(), 1)
    edges = np.floor(np.append(0, chance.cumsum()) + np.random.default_rng(seed).random())
    rows_drawn = np.flatnonzero(np.diff(edges))
    return rows_drawn, 1 / chance[rows_drawn]


def latest(periods: Indices, share: float) -> Flags:
    """Flag about the last `share` of the examples, in whole periods, as a validation split by time."""
    return periods >= np.quantile(periods, 1 - share, method="higher")


def _draw(importance: Floats, rate: float, steps: int, point: float) -> Indices:
    """Systematic sampling, starting at the offset `point`. A cell is drawn at most `steps` times."""
    cells = []
    for block in blocks(len(importance), 1):
        edges = np.minimum(rate * importance[block].astype(np.float64), 1).cumsum() * steps
        points = np.arange(point, edges[-1])
        cells.append(block.start + np.searchsorted(edges[:-1], points, "right"))
        point += len(points) - edges[-1]
    return np.concatenate(cells)


def _importance(panel: Panel, cells: Flags, used: Indices) -> Floats:
    """Each cell's sampling weight: the square root of its recent volume, decayed by age.

    Dividing targets by the base rate makes small series count as much as large ones. This partly
    undoes that.
    """
    length, spans = panel.length - 1, panel.spans
    recency = 0.5 ** (np.arange(length, dtype=np.float32)[::-1] / (_HALF_LIFE_YEARS * spans.year))
    size = np.empty((len(used), length), np.float32)
    for rows in row_blocks(size):
        volume = np.nan_to_num(trailing_mean(panel.demand[used[rows], :length], 4 * spans.recent))
        size[rows] = np.sqrt(np.where(volume > 0, volume, 0.1)) * cells[used[rows], :length] * recency
    return size if panel.represents is None else size * panel.represents[used, None]
