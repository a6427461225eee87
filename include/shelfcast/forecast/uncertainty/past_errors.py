"""Some nodes' structural forecasts from earlier origins, set against what then sold."""

import numpy as np

from shelfcast.core.panel import Flags, Floats, Indices, Panel, Structure, observed_mean, ratio

_OUTLYING, _WILDEST = 3, 25  # the variances that a squared error counts for: in a node's scale, and in a pool
_OBSERVED = 0.8  # an aggregate with more filled in for stock-outs tells nothing of real errors
_LEAST = 0.03  # of a node's usual sales: even a forecast of nothing may be wrong


class PastErrors:
    """The large arrays are rows x origins x horizon, in multiples of each node's usual sales.

    The last origin is the panel's end. It has a variance, but no errors yet.
    """

    def __init__(
        self,
        panel: Panel,
        recorded: Panel,
        structure: Structure,
        rows: Indices,
        chosen: Indices,
        weight: Floats,
    ) -> None:
        """`recorded` is the panel with its one-offs, which will happen again, if not on the same dates.

        `chosen` are places among the structure's origins, and `weight` is origins x horizon.
        """
        self.rows, self.origins = rows, structure.origins[chosen]
        self.periods = self.origins[:, None] + np.arange(panel.horizon)
        recent = panel.demand[rows, -8 * panel.spans.recent :]
        size = observed_mean(np.where(recent > 0, recent, np.nan), 1).astype(np.float32)[:, None, None]
        self.usual = usual = np.maximum(
            observed_mean(recent, 0).astype(np.float32)[:, None, None], 0.01 * size
        )
        self.forecast = forecast = np.nan_to_num(structure.means[rows[:, None], chosen]) / usual
        self.plain = structure.levels[rows[:, None], chosen][..., None] / usual
        sold = recorded.demand[rows]
        sold[_OBSERVED * sold > recorded.sales[rows]] = np.nan
        self.sold = sold[:, np.minimum(self.periods, panel.length - 1)]
        errors = self.sold / usual - forecast
        self.weight = weight * (np.isfinite(errors) & (forecast > 0) & self._undisturbed(panel, structure))
        self._squared = np.nan_to_num(errors) ** 2
        self._held = np.minimum(self._squared, (forecast + size / usual) ** 2)  # until there is a scale
        # Counting noise grows with the mean, and the rest faster.
        sale = np.minimum(size, 1) / usual
        self._expected = (forecast + _LEAST) * np.sqrt((forecast + sale) / (1 + sale))
        self.growth = self._expected[:, -1] / (forecast[:, -1] + _LEAST)
        self._factors = np.ones(forecast.shape, np.float32)  # of each cell's conditions
        # Each sale of a slow seller is a surprise of its own size, and no outlier.
        self._lump = size * (size - usual) / usual**2
        by_period, total = (
            np.bincount(self.periods.ravel(), weight.ravel()),
            self.weight.sum((1, 2), keepdims=True),
        )
        self.facts = total.ravel() * ratio(by_period.sum(), (by_period**2).sum(), 0)  # distinct periods
        self._say = ratio(self.facts[:, None, None] * np.minimum(2 * usual / size, 1), total, 0).astype("f4")
        self._scale = np.zeros(usual.shape, np.float32)

    @property
    def dispersion(self) -> Floats:
        """For each node, at its usual size."""
        return (self._scale * self.usual).ravel()

    @property
    def factor(self) -> Floats:
        """Rows x horizon: that of the coming forecast's conditions."""
        return self._factors[:, -1].copy()

    @property
    def variance(self) -> Floats:
        return self._scale * self._expected * self.forecast / (self.forecast + _LEAST)

    def adjust(self, factors: Floats) -> None:
        """Widen or narrow each cell."""
        self._expected *= factors
        self._factors *= factors

    def fit(self, rounds: int) -> None:
        """Each node's scale, by its ordinary errors. The rare large ones are left to the shape."""
        weight = self.weight / self._factors  # or a few wild periods would decide it
        total = _summed(self._expected, weight)
        for _ in range(rounds):
            variance = ratio(_summed(self._held, weight), total, 0).astype(np.float32) * self._expected
            tail = 4 * (variance / (self.forecast + _LEAST)) ** 2  # lumpy sales have a long one anyway
            self._held = np.minimum(self._squared, _OUTLYING * (variance + self._lump + tail))
        self._scale = ratio(_summed(self._held, weight), total, 0).astype(np.float32)

    def pooled(self, codes: Indices, size: int, recent: bool = True) -> tuple[Floats, Floats]:
        """By code: the squared errors, and what the variances expect, each in its node's own measure."""
        variance, weight = self._scale * self._expected, self.weight if recent else self.weight > 0
        weight = weight * self._say / (variance + 0.3 * self._scale + np.float32(1e-12))
        flat = np.broadcast_to(codes, variance.shape).ravel()
        seen = np.minimum(self._squared, _WILDEST * (variance + self._lump))
        found, due = (
            np.bincount(flat, (one * weight).ravel(), size).astype(float) for one in (seen, variance)
        )
        return found, due

    def _undisturbed(self, panel: Panel, structure: Structure) -> Flags:
        """Just after a one-off, a forecast between two fits has not yet set it aside."""
        found, flags = structure.one_offs[panel.length], np.ones((len(self.rows), len(self.origins)), bool)
        own = np.isin(found.node, self.rows)
        since = self.origins - found.period[own, None]
        at = np.searchsorted(self.rows, found.node[own])
        np.logical_and.at(flags, at, (since <= 0) | (since > panel.spans.recent))
        return flags[..., None]


def _summed(values: Floats, weight: Floats) -> Floats:
    return np.einsum("roh,roh->r", values, weight)[:, None, None]
