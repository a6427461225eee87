"""Draw training examples within a budget, recent origins more often."""

import numpy as np

from shelfcast.panel import Flags, Indices, Panel

_HALF_LIFE_YEARS = 2


def sample_origins(
    panel: Panel, cells: Flags, budget: int, steps: int, seed: int
) -> tuple[Indices, Indices, Indices]:
    """Distinct (node, origin, step) triples with an observed target, from the origins marked in `cells`."""
    rng, length = np.random.default_rng(seed), panel.length
    available = cells[:, :-1].sum(0) * np.minimum(length - np.arange(1, length), steps)
    recency = 0.5 ** (np.arange(length - 1)[::-1] / (_HALF_LIFE_YEARS * panel.spans.year))
    quota = recency * budget / max((available * recency).sum(), 1)
    parts = [np.empty((3, 0), np.int64)]
    for origin in np.flatnonzero(available) + 1:
        members, count = np.flatnonzero(cells[:, origin - 1]), available[origin - 1]
        drawn = rng.choice(count, rng.binomial(count, min(quota[origin - 1], 1)), replace=False)
        step, member = np.divmod(drawn, len(members))
        parts.append(np.stack([members[member], np.full(len(drawn), origin), step]))
    nodes, origins, step = np.hstack(parts)
    observed = np.isfinite(panel.demand[nodes, origins + step])
    return nodes[observed], origins[observed], step[observed]
