"""Exponential smoothing and its relatives, from statsforecast."""

import numpy as np
from statsforecast import models

from shelfcast.core.arrays import Floats
from shelfcast.forecast.features.seasons import dominant_periods
from shelfcast.forecast.models.local import Estimate, Estimated, Series, fitted_season


class Ets(Estimated):
    def _estimate(self, series: Series) -> Estimate:
        fitted = models.AutoETS(season_length=fitted_season(series)).fit(series.y).model_
        return {
            "components": fitted["components"],
            "m": int(fitted["m"]),
            "n_params": int(fitted["n_params"]),
            "par": [None if np.isnan(value) else float(value) for value in fitted["par"]],
        }

    def _still_holds(self, estimate: Estimate, series: Series) -> bool:
        """A multiplicative model cannot go on once a zero has appeared."""
        return bool(series.y.min() > 0) or "M" not in estimate["components"]

    def _apply(self, estimate: Estimate, series: Series) -> Floats:
        model = models.AutoETS()
        model.model_ = estimate | {"par": np.array(estimate["par"], np.float64), "fit": None}
        return model.forward(series.y, series.panel.horizon)["mean"]


class Theta(Estimated):
    def _estimate(self, series: Series) -> Estimate:
        season = fitted_season(series)
        fitted = models.AutoTheta(season_length=season).fit(series.y).model_
        parameters = {name: float(value) for name, value in fitted["par"].items()}
        return {"m": season, "modeltype": fitted["modeltype"], "par": parameters}

    def _apply(self, estimate: Estimate, series: Series) -> Floats:
        model = models.AutoTheta()
        model.model_ = estimate
        return model.forward(series.y, series.panel.horizon)["mean"]


class Mstl(Estimated):
    """MSTL removes the seasons that an FFT finds, and ETS forecasts the remainder."""

    LONGEST = 3 * 364

    def _estimate(self, series: Series) -> Estimate:
        found = dominant_periods(series.y[None], series.panel.spans)[0]
        found, spans = found[np.isfinite(found)], series.panel.spans
        # Replace a harmonic by its full season: a period of 3.5 days means a weekly season.
        seasons = {
            next((n for n in (spans.season, spans.year) if np.isclose(n / p, round(n / p))), round(p))
            for p in found
        }
        return {"seasons": sorted(int(n) for n in seasons if 2 <= n < len(series.y) / 2)}

    def _apply(self, estimate: Estimate, series: Series) -> Floats:
        trend = models.AutoETS(model="ZZN")
        model = models.MSTL(estimate["seasons"], trend) if estimate["seasons"] else trend
        return model.forecast(series.y, series.panel.horizon)["mean"]
