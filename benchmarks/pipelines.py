"""The forecasts that a data team would assemble from the Nixtla libraries, untuned.

Each takes the panel that Shelfcast read, so both sides see the same sales and the same plan, and stock-outs
are filled in for them. They get no holidays, attributes or past drivers. Each gives coherent means,
nodes x horizon.
"""

import numpy as np
import pandas as pd
from hierarchicalforecast.methods import MinTraceSparse
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, HistoricAverage

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel, unconstrained

ETS_PERIODS = 730
# The lags, and the lengths of the trailing means.
MEMORY = {
    "hourly": ([1, 2, 3, 24, 48, 168], [24, 168, 672]),
    "daily": ([1, 2, 3, 7, 14, 21, 28, 364], [7, 28, 91]),
    "weekly": ([1, 2, 3, 4, 8, 52], [4, 13, 26]),
    "monthly": ([1, 2, 3, 6, 12], [3, 6, 12]),
    "quarterly": ([1, 2, 4, 8], [4, 8]),
}


def seasonal_naive(panel: Panel, hierarchy: Hierarchy) -> Floats:
    season = panel.spans.season if panel.spans.season <= panel.length else 1
    return np.tile(_demand(panel, hierarchy)[:, -season:], panel.horizon)[:, : panel.horizon]


def ets_mint(panel: Panel, hierarchy: Hierarchy) -> Floats:
    """AutoETS for every node from its first sale, and MinT with structural weights."""
    demand, season = _demand(panel, hierarchy), panel.spans.season
    rows = _long(demand, (demand != 0).argmax(1).clip(panel.length - ETS_PERIODS, panel.length - 3))
    season = season if season <= 24 else 1  # 52 weeks are too many for ETS
    fitted = StatsForecast([AutoETS(season, alias="mean")], freq=1, fallback_model=HistoricAverage())
    base = fitted.forecast(df=rows, h=panel.horizon)["mean"].fillna(0).to_numpy(float)
    method = MinTraceSparse("wls_struct", nonnegative=True, qp=False)
    return method.fit_predict(S=hierarchy.summing, y_hat=base.reshape(-1, panel.horizon))["mean"]


def mlforecast(panel: Panel, hierarchy: Hierarchy) -> Floats:
    """One recursive Tweedie LightGBM on every row of every bottom series, with keys and known drivers."""
    bottom, series = panel.take(hierarchy.bottom), hierarchy.nodes[hierarchy.bottom]
    padded = np.pad(unconstrained(bottom), ((0, 0), (0, panel.horizon)))
    rows = _long(padded, bottom.start.clip(max=panel.length - 1))
    node, period = rows["unique_id"].to_numpy(), rows["ds"].to_numpy()
    dates = pd.DatetimeIndex(panel.dates[period])
    calendar = {"hourly": ["hour", "dayofweek"], "daily": ["dayofweek", "day", "month"]}
    for part in calendar.get(panel.frequency, ["dayofyear"]):
        rows[part] = getattr(dates, part)
    for number, driver in enumerate(bottom.known.values()):
        values = driver.values[node, period]
        rows[f"driver_{number}"] = pd.Categorical(values) if driver.categorical else values
    keys = {f"key_{n}": pd.Categorical(key.to_numpy())[node] for n, key in enumerate(series)}
    lags, windows = MEMORY[panel.frequency]
    trees = LGBMRegressor(
        objective="tweedie", tweedie_variance_power=1.1, n_estimators=400, learning_rate=0.05, num_leaves=63,
        colsample_bytree=0.8, random_state=0, verbose=-1,
    )  # fmt: skip
    means = [ExpandingMean(), *(RollingMean(window, min_samples=1) for window in windows)]
    engine, past = MLForecast({"mean": trees}, 1, lags, {1: means}), period < panel.length
    engine.fit(rows.assign(**keys)[past], static_features=list(keys), dropna=False)
    found = engine.predict(panel.horizon, X_df=rows[~past].drop(columns="y")).sort_values(["unique_id", "ds"])
    return hierarchy.summing @ found["mean"].to_numpy().reshape(-1, panel.horizon)


def _demand(panel: Panel, hierarchy: Hierarchy) -> Floats:
    return hierarchy.summing @ unconstrained(panel.take(hierarchy.bottom))


def _long(values: Floats, first: np.ndarray) -> pd.DataFrame:
    node, period = np.nonzero(np.arange(values.shape[1]) >= first[:, None])
    return pd.DataFrame({"unique_id": node, "ds": period, "y": values[node, period].clip(0).astype(float)})
