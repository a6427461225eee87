"""Base classes for local models, which fit each series on its own."""

import json
import time
import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, blocks, carry_forward
from shelfcast.core.panel import Panel, impute
from shelfcast.forecast.features.holidays import holiday_flags
from shelfcast.forecast.models.base import Forecaster, SavedFit
from shelfcast.forecast.models.faults import is_machine_fault

Estimate = dict[str, Any]  # plain JSON


@dataclass(frozen=True)
class Series:
    panel: Panel
    node: int
    periods: Indices  # of `y`
    y: Floats

    def regressors(self) -> dict[str, Floats]:
        """Known drivers and holidays, for the periods of `y` and then the horizon."""
        panel = self.panel
        periods = np.append(self.periods, np.arange(panel.length, len(panel.dates)))
        columns = {f"holiday:{name}": one.values[periods] for name, one in holiday_flags(panel).items()}
        for name, driver in panel.known.items():
            values = carry_forward(driver.values[self.node, None])[0, periods].astype(np.float64)
            given = values[np.isfinite(values)]
            filled = np.nan_to_num(values, nan=given[0] if len(given) else 0)
            columns[f"driver:{name}"] = 1.0 * (values > 0) if driver.categorical else filled
        return columns

    def informative(self) -> list[str]:
        """Return the names of the regressors that vary, and are not collinear with earlier ones."""
        chosen, matrix = [], np.ones((len(self.y), 1))
        for name, values in self.regressors().items():
            values = values[: len(self.y)]
            rest = values - matrix @ np.linalg.lstsq(matrix, values)[0]
            # An effect that rests on one period would be that period's noise.
            repeated = (values != np.median(values)).sum() > 1
            if repeated and rest.std() > 0.05 * values.std() and len(self.y) > 6 * matrix.shape[1]:
                chosen.append(name)
                matrix = np.column_stack([matrix, values])
        return chosen

    def matrices(self, names: list[str]) -> tuple[Floats | None, Floats | None]:
        """Return the named regressors for the history and for the horizon, or None for both without any."""
        if not names:
            return None, None
        regressors = self.regressors()
        matrix = np.column_stack([regressors[name] for name in names])
        return matrix[: len(self.y)], matrix[len(self.y) :]


class Stateless(Forecaster):
    def fit(self, panel: Panel, cells: Flags) -> None:
        """Each series is fitted when it is first forecast."""

    def save(self) -> SavedFit:
        return {}

    def load(self, files: SavedFit) -> None:
        """There is no state to restore."""


class Vectorised(Stateless):
    """A closed-form method that forecasts many series at once. A call for each series would take minutes."""

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        parts = (panel.evened(panel.demand[nodes[rows]]) for rows in blocks(len(nodes), panel.length))
        means = np.vstack([self._forecast_all(demand, panel) for demand in parts], dtype=np.float64)
        return panel.stretched(means)

    @abstractmethod
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats: ...


class Local(Stateless):
    """For models that a library applies to one series at a time."""

    def predict(self, panel: Panel, nodes: Indices) -> Floats:
        means = np.full((len(nodes), panel.horizon), np.nan)
        deadline = time.monotonic() + (self.setup.seconds or np.inf)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for block in blocks(len(nodes), panel.length):
                for row, history in enumerate(self._histories(panel, nodes[block]), block.start):
                    if self.entry.cost and time.monotonic() > deadline:
                        return panel.stretched(means)
                    periods = np.flatnonzero(np.isfinite(history))
                    series = Series(panel, int(nodes[row]), periods, history[periods].astype(np.float64))
                    try:
                        means[row] = self._forecast(series) if len(periods) else np.nan
                    except Exception as error:  # the libraries raise plain ones for series they cannot fit
                        if is_machine_fault(error):
                            raise
        return panel.stretched(means)

    def _histories(self, panel: Panel, nodes: Indices) -> Floats:
        """Return the histories to fit, with gaps imputed. Any period that is still NaN is left out."""
        return impute(panel.evened(panel.demand[nodes]), panel.spans)

    @abstractmethod
    def _forecast(self, series: Series) -> Floats: ...


class Estimated(Local):
    """Estimates a series' parameters once, then applies them to its longer history at later origins."""

    MIN_LENGTH = 8
    LONGEST = 364  # the most periods to fit on; older ones cost time and add little

    def fit(self, panel: Panel, cells: Flags) -> None:
        self._estimates: dict[str, Estimate] = {}

    def save(self) -> SavedFit:
        return {"series.json": json.dumps(self._estimates).encode()}

    def load(self, files: SavedFit) -> None:
        self._estimates = json.loads(files["series.json"])

    def cost(self, panel: Panel) -> int:
        periods = np.clip(panel.length, self.LONGEST // 2, self.LONGEST)  # a short fit has overhead too
        return self.entry.cost * int(periods)

    def _forecast(self, series: Series) -> Floats:
        if len(series.y) < self.MIN_LENGTH or np.ptp(series.y[-self.LONGEST :]) == 0:
            return np.full(series.panel.horizon, series.y[-self.LONGEST :].mean())
        estimate = self._estimates.get(str(series.node))
        if estimate is None or not self._still_holds(estimate, _since(series, estimate["first"])):
            first = int(series.periods[-self.LONGEST :][0])
            estimate = self._estimates[str(series.node)] = self._estimate(_since(series, first)) | {
                "first": first
            }
        # Start from the same period as the estimate did, because its initial states refer to that period.
        return self._apply(estimate, _since(series, estimate["first"]))

    def _still_holds(self, estimate: Estimate, series: Series) -> bool:
        return True

    @abstractmethod
    def _estimate(self, series: Series) -> Estimate: ...

    @abstractmethod
    def _apply(self, estimate: Estimate, series: Series) -> Floats: ...


def fitted_season(series: Series) -> int:
    """Return the season length for ETS, Theta or ARIMA, or 1 for a fit without a season.

    A season of more than 24 periods is too long to estimate, and the history must exceed two full seasons.
    """
    season = series.panel.spans.season
    return season if season <= 24 and len(series.y) > 2 * season else 1


def _since(series: Series, first: int) -> Series:
    kept = series.periods >= first
    return Series(series.panel, series.node, series.periods[kept], series.y[kept])
