"""The errors of some nodes' structural forecasts from earlier origins, and a variance model fitted to
them."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, observed_mean, ratio
from shelfcast.core.panel import Panel, Structure

# So that one huge error cannot decide the result, a squared error counts for at most this many variances:
# in a node's own estimate, and in those that many nodes share.
_OUTLYING, _WILDEST = 3, 25
# A period is skipped if less than this share of its demand was really sold, since the rest is an estimate.
_OBSERVED = 0.8
_LEAST = 0.03  # of a node's usual sales: even a forecast of nothing may be wrong


class PastErrors:
    """The large arrays are rows x origins x horizon, in multiples of each node's usual sales.

    The last origin is the panel's end. It has a variance, but no errors yet.
    """

    def __init__(
        self,
        panel: Panel,
        with_one_offs: Panel,
        structure: Structure,
        rows: Indices,
        chosen: Indices,
        weight: Floats,
    ) -> None:
        """One-off spikes count as errors, because others like them will occur.

        `chosen` are indices into the structure's origins, and `weight` is origins x horizon.
        """
        self.rows, self.origins = rows, structure.origins[chosen]
        self.periods = self.origins[:, None] + np.arange(panel.horizon)
        recent = panel.demand[rows, -8 * panel.spans.recent :]
        size = observed_mean(np.where(recent > 0, recent, np.nan), 1).astype(np.float32)[:, None, None]
        self.usual = usual = np.maximum(
            observed_mean(recent, 0).astype(np.float32)[:, None, None], 0.01 * size
        )
        self.forecast = forecast = np.nan_to_num(structure.means[rows[:, None], chosen]) / usual
        self.plain = structure.base_rates[rows[:, None], chosen][..., None] / usual
        sold = with_one_offs.demand[rows]
        sold[_OBSERVED * sold > with_one_offs.sales[rows]] = np.nan
        self.sold = sold[:, np.minimum(self.periods, panel.length - 1)]
        errors = self.sold / usual - forecast
        self.weight = weight * (np.isfinite(errors) & (forecast > 0) & self._undisturbed(panel, structure))
        self._squared = np.nan_to_num(errors) ** 2
        # A first cap, until `fit` has a scale.
        self._held = np.minimum(self._squared, (forecast + size / usual) ** 2)
        # Poisson variance grows in proportion to the mean and other noise faster, so the power is 1 to 1.5.
        sale = np.minimum(size, 1) / usual
        self._expected = (forecast + _LEAST) * np.sqrt((forecast + sale) / (1 + sale))
        self.growth = self._expected[:, -1] / (forecast[:, -1] + _LEAST)
        self._factors = np.ones(forecast.shape, np.float32)  # of each cell's conditions
        # A slow seller's ordinary sale is far above its mean. This raises the cap, so it is not an outlier.
        self._lump = size * (size - usual) / usual**2
        by_period, total = (
            np.bincount(self.periods.ravel(), weight.ravel()),
            self.weight.sum((1, 2), keepdims=True),
        )
        # The effective sample size.
        self.facts = total.ravel() * ratio(by_period.sum(), (by_period**2).sum(), 0)
        self._influence = ratio(self.facts[:, None, None] * np.minimum(2 * usual / size, 1), total, 0).astype(
            "f4"
        )
        self._scale = np.zeros(usual.shape, np.float32)

    @property
    def dispersion(self) -> Floats:
        """Each node's ratio of variance to mean, at its usual sales."""
        return (self._scale * self.usual).ravel()

    @property
    def factor(self) -> Floats:
        """Rows x horizon: the product of the conditions' variance factors for the coming forecast."""
        return self._factors[:, -1].copy()

    @property
    def variance(self) -> Floats:
        return self._scale * self._expected * self.forecast / (self.forecast + _LEAST)

    def adjust(self, factors: Floats) -> None:
        """Widen or narrow each cell."""
        self._expected *= factors
        self._factors *= factors

    def fit(self, rounds: int) -> None:
        """Estimate each node's variance scale robustly, by repeatedly winsorising its squared errors.

        The rare large errors are modelled by the distribution's shape instead.
        """
        weight = self.weight / self._factors  # so that a few high-variance periods do not dominate
        total = _summed(self._expected, weight)
        for _ in range(rounds):
            variance = ratio(_summed(self._held, weight), total, 0).astype(np.float32) * self._expected
            tail = 4 * (variance / (self.forecast + _LEAST)) ** 2  # a higher cap for long-tailed, lumpy sales
            self._held = np.minimum(self._squared, _OUTLYING * (variance + self._lump + tail))
        self._scale = ratio(_summed(self._held, weight), total, 0).astype(np.float32)

    def pooled(self, codes: Indices, size: int, recent: bool = True) -> tuple[Floats, Floats]:
        """The sums of observed and of expected squared errors by code, each standardised by its variance."""
        variance, weight = self._scale * self._expected, self.weight if recent else self.weight > 0
        weight = weight * self._influence / (variance + 0.3 * self._scale + np.float32(1e-12))
        flat = np.broadcast_to(codes, variance.shape).ravel()
        seen = np.minimum(self._squared, _WILDEST * (variance + self._lump))
        found, due = (
            np.bincount(flat, (one * weight).ravel(), size).astype(float) for one in (seen, variance)
        )
        return found, due

    def _undisturbed(self, panel: Panel, structure: Structure) -> Flags:
        """False at origins just after a one-off, which distorts the forecast until the next fit removes
        it."""
        found, flags = structure.one_offs[panel.length], np.ones((len(self.rows), len(self.origins)), bool)
        own = np.isin(found.node, self.rows)
        since = self.origins - found.period[own, None]
        at = np.searchsorted(self.rows, found.node[own])
        np.logical_and.at(flags, at, (since <= 0) | (since > panel.spans.recent))
        return flags[..., None]


def _summed(values: Floats, weight: Floats) -> Floats:
    return np.einsum("roh,roh->r", values, weight)[:, None, None]
