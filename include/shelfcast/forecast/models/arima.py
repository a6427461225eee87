"""ARIMA from statsforecast, with and without regressors."""

from statsforecast import models

from shelfcast.core.arrays import Floats
from shelfcast.forecast.models.local import Estimate, Estimated, Series, fitted_season


class Arima(Estimated):
    def _regressors(self, series: Series) -> list[str]:
        return []

    def _estimate(self, series: Series) -> Estimate:
        names = self._regressors(series)
        # A narrower search than the library's, which takes seconds for one seasonal series.
        search = models.AutoARIMA(
            season_length=fitted_season(series),
            **dict.fromkeys(("max_p", "max_q"), 3),
            **dict.fromkeys(("max_P", "max_Q", "max_d", "start_p", "start_q"), 1),
            nmodels=12,
            approximation=True,
        )
        fitted = search.fit(series.y, series.matrices(names)[0]).model_
        coefficients = {name: float(value) for name, value in fitted["coef"].items()}
        return {"orders": [*map(int, fitted["arma"])], "coefficients": coefficients, "regressors": names}

    def _apply(self, estimate: Estimate, series: Series) -> Floats:
        p, q, seasonal_p, seasonal_q, season, d, seasonal_d = estimate["orders"]
        coefficients = dict(estimate["coefficients"])
        model = models.ARIMA(
            order=(p, d, q),
            season_length=season,
            seasonal_order=(seasonal_p, seasonal_d, seasonal_q),
            include_mean="intercept" in coefficients,
            include_drift="drift" in coefficients,
            fixed=coefficients,
        )
        return model.forecast(series.y, series.panel.horizon, *series.matrices(estimate["regressors"]))[
            "mean"
        ]


class Arimax(Arima):
    def _regressors(self, series: Series) -> list[str]:
        return series.informative()
