"""Run a model of statsforecast, or one with its `forecast` method, on each series."""

from typing import Any

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.forecast.models.local import Estimated, Local, Series, fitted_season
from shelfcast.forecast.models.own.adapter import Adapter

# These and their subclasses search or optimise for each series.
_SLOW = {"ARIMA", "GARCH", "MFLES", "MSTL", "SklearnModel"}
_SLOW |= {f"Auto{name}" for name in ("ARIMA", "CES", "ETS", "MFLES", "TBATS", "Theta")}


class Statistical(Adapter, Local):
    """Nothing is stored, and each forecast is a new fit."""

    def inspect(self, horizon: int) -> dict[str, Any]:
        model = self.source.create(self._arguments(2, 2))
        drivers = ["known"] if getattr(model, "uses_exog", False) else []
        return {"drivers": drivers, "slow": bool(self.source.ancestry & _SLOW)}

    def _forecast(self, series: Series) -> Floats:
        y, panel = series.y, series.panel
        # The library's optimisers raise an error on such series.
        if self.source.ancestry & _SLOW and (len(y) < Estimated.MIN_LENGTH or np.ptp(y) == 0):
            return np.full(panel.horizon, y.mean())
        model = self.source.create(self._arguments(fitted_season(series), panel.spans.season))
        past, future = series.matrices(series.informative() if self.entry.drivers else [])
        regressors = {} if past is None else {"X": past, "X_future": future}
        return model.forecast(y=y, h=panel.horizon, **regressors)["mean"]

    def _arguments(self, fitted: int, whole: int) -> dict[str, Any]:
        """Add a season unless one is stated: the `whole` one if the class needs it, else as for `ets`."""
        season = None if self.source.is_instance else self.source.parameters.get("season_length")
        if season is None:
            return self.settings
        # Holt-Winters has a default of 1, with which it cannot be fitted.
        needed = season.default is season.empty or "HoltWinters" in self.source.ancestry
        return {"season_length": whole if needed else fitted} | self.settings
