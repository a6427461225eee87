"""Local models from statsforecast: one fit per series."""

import warnings
from abc import abstractmethod
from typing import Any

import numpy as np
from statsforecast import models

from shelfcast.models.base import Model
from shelfcast.panel import Flags, Floats, Indices, Panel, impute


class _Local(Model):
    def fit(self, panel: Panel, cells: Flags) -> None:
        """Each series is fitted when it is first forecast."""

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        histories = self._histories(panel, nodes)[:, -self.cost(panel) :]
        means = np.full((len(nodes), panel.horizon), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for row, (node, history) in enumerate(zip(nodes, histories, strict=True)):
                y = history[np.isfinite(history)].astype(np.float64)
                try:
                    means[row] = self._forecast(panel, int(node), y)["mean"] if len(y) else np.nan
                except Exception:  # statsforecast raises plain Exceptions for series it cannot fit
                    continue
        return means

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        """NaN where a period is to be left out."""
        return impute(panel.demand[nodes], panel.spans)

    @abstractmethod
    def _forecast(self, panel: Panel, node: int, y: Floats) -> Any: ...


class SeasonalNaive(_Local):
    """The value one season ago, or the last value while the series is younger than a season."""

    def _forecast(self, panel: Panel, node: int, y: Floats) -> Any:
        season = panel.spans.season
        return models.SeasonalNaive(season if len(y) >= season else 1).forecast(y, panel.horizon)


class Tsb(_Local):
    """Teunter-Syntetos-Babai: unlike Croston's method, it fades when a series stops selling."""

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        return panel.demand[nodes]  # it would take a filled-in fraction for a sale

    def _forecast(self, panel: Panel, node: int, y: Floats) -> Any:
        # Smoothing starts from the first value, which in a sparse export is always a sale.
        # A run-in at the series' own rate takes that start's place.
        run_in = np.tile(y[1:], 30 // max(len(y) - 1, 1)) if len(y) < 30 else y[1:30]
        return models.TSB(alpha_d=0.1, alpha_p=0.1).forecast(np.concatenate([run_in, y]), panel.horizon)


class Ets(_Local):
    _MAX_SEASON = 24  # ETS has a state per season: 52 are too many to estimate
    _MIN_LENGTH = 8

    def fit(self, panel: Panel, cells: Flags) -> None:
        self._fitted: dict[int, Any] = {}

    def cost(self, panel: Panel) -> int:
        return min(panel.length, 364)

    def _forecast(self, panel: Panel, node: int, y: Floats) -> Any:
        if len(y) < self._MIN_LENGTH:
            return models.HistoricAverage().forecast(y, panel.horizon)
        fitted = self._fitted.get(node)
        # A multiplicative model cannot go on once a zero has appeared.
        if fitted is not None and (y.min() > 0 or "M" not in fitted.model_["components"]):
            return fitted.forward(y, panel.horizon)
        season = panel.spans.season
        seasonal = season <= self._MAX_SEASON and len(y) > 2 * season
        self._fitted[node] = models.AutoETS(season_length=season if seasonal else 1).fit(y)
        return self._fitted[node].predict(panel.horizon)
