"""One window per (series, origin), for networks. Demand is divided by the base rate at the origin."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats, Indices, observed_mean, ratio, trailing_mean
from shelfcast.core.panel import Feature, Panel, impute
from shelfcast.forecast.features.base_rate import base_rates
from shelfcast.forecast.features.calendar import calendar_features
from shelfcast.forecast.features.groups import FEW_LABELS, STORE_GROUP, group_summaries, siblings
from shelfcast.forecast.features.holidays import holiday_flags
from shelfcast.forecast.features.profiles import Profiles
from shelfcast.forecast.features.structural import price_factors, structural_sequences

_TRAILING = (4, 12)


@dataclass(frozen=True)
class Sequences:
    """Arrays have a row per window. Inputs are 0 where nothing is known, which stands for "as usual"."""

    demand: Floats  # the input periods
    observed: Floats  # 1 or 0
    target: Floats  # the horizon, as multiples of the base rate; NaN where masked
    base_rate: Floats
    offset: Floats  # the structural forecast for the horizon, as multiples of the base rate
    known: dict[str, Floats]  # input periods and horizon
    past: dict[str, Floats]  # input periods
    static: dict[str, Floats]


@dataclass(frozen=True)
class SequenceBuilder:
    """Holds the encodings fitted on the training data, so that later windows are built the same way."""

    input_size: int
    cycles: list[str]
    holidays: list[str]
    moments: dict[str, list[float]]  # the mean and deviation of numeric drivers and attributes
    labels: dict[str, int]  # static features to one-hot encode, with their number of labels

    @classmethod
    def for_panel(cls, panel: Panel, input_size: int | None) -> Self:
        usual = min(max(2 * panel.horizon, panel.spans.recent, 12), panel.length // 3)
        numbers = {name: one.values[:, : panel.length] for name, one in (panel.known | panel.past).items()}
        numbers |= {f"static:{name}": one.values for name, one in panel.static.items()}
        started, moments = np.flatnonzero(panel.start < panel.length), {}
        for name, values in numbers.items():
            values = values[started[:: len(started) // 2000 + 1]].ravel()
            mean = float(observed_mean(values, 0))
            moments[name] = [mean, float(np.sqrt(observed_mean((values - mean) ** 2, 0))) or 1.0]
        labels = {name: one.label_count for name, one in panel.static.items() if one.categorical}
        return cls(
            input_size=max(input_size or usual, 4),
            cycles=[name for name, (values, _) in calendar_features(panel).items() if values.any()],
            holidays=[name for name, one in holiday_flags(panel).items() if one.values[: panel.length].any()],
            moments=moments,
            labels={name: count for name, count in labels.items() if 1 < count <= FEW_LABELS},
        )

    def build(self, panel: Panel, nodes: Indices, origins: Indices, roles: tuple[str, ...]) -> Sequences:
        """Periods before a series' first observation are padded, and marked as not observed."""
        used, rows = np.unique(nodes, return_inverse=True)
        panel, size = panel.take(used), self.input_size
        periods = origins[:, None] + np.arange(-size, panel.horizon)
        base_rate, demand = base_rates(panel, rows, origins), _cut(panel.demand, rows, periods)
        filled, before = impute(panel.demand, panel.spans), periods[:, :size]
        observed = np.isfinite(demand[:, :size]).astype(np.float32)
        known, past = self._group_inputs(panel, rows, origins, periods)
        forecast, offset = structural_sequences(panel, rows, origins, size, base_rate)
        history = _cut(filled, rows, before)
        # The network sees what the structural forecast missed, since that is what it is to forecast.
        missed = history - (forecast - 1) * base_rate[:, None]
        if "known" in roles:
            known |= self._known(panel, rows, periods)
            if panel.structure:
                known["structural"] = np.log(
                    np.nan_to_num(np.hstack([forecast, offset]), nan=1).clip(0.05, 20)
                )
        if "past" in roles:
            past |= {name: self._driver(name, one, rows, before) for name, one in panel.past.items()}
            past |= {
                f"mean_{n}": _around(_cut(trailing_mean(filled, n), rows, before), base_rate)
                for n in _TRAILING
            }
            past["observed"] = 1 - observed
        return Sequences(
            demand=_around(missed, base_rate, history),
            observed=observed,
            target=(demand[:, size:] / base_rate[:, None] / price_factors(panel, rows, origins)).astype(
                np.float32
            ),
            base_rate=base_rate,
            offset=offset,
            known=known if "known" in roles else {},
            past=past if "past" in roles else {},
            static=self._static(panel, rows, origins, base_rate) if "static" in roles else {},
        )

    def _known(self, panel: Panel, rows: Indices, periods: Indices) -> dict[str, Floats]:
        inside = np.maximum(periods, 0)
        known = {name: self._driver(name, one, rows, periods) for name, one in panel.known.items()}
        for name, values in siblings(panel, rows[:, None], inside).items():
            known[f"siblings:{name}"] = self._standardised(name, values)
        calendar, holidays = calendar_features(panel), holiday_flags(panel)
        for name in self.cycles:
            angle = 2 * np.pi * calendar[name][0] / calendar[name][1]
            known |= {f"sin:{name}": np.sin(angle)[inside], f"cos:{name}": np.cos(angle)[inside]}
        return known | {f"holiday:{name}": holidays[name].values[inside] for name in self.holidays}

    def _group_inputs(
        self, panel: Panel, rows: Indices, origins: Indices, periods: Indices
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The store-group's history continued by its forecast, and its trailing means (Ceccon, chapter 4)."""
        if (group := panel.groups.get(STORE_GROUP)) is None:
            return {}, {}
        horizon, before = panel.horizon, periods[:, : self.input_size]
        used, own = np.unique(np.maximum(group.index[rows], 0), return_inverse=True)
        demand, steps = group.demand[used], np.tile(np.arange(horizon), len(rows))
        profiles = Profiles(demand, panel.frequency, own.repeat(horizon), origins.repeat(horizon), steps)
        forecast = profiles.forecast(profiles.yearly_change()[1]).reshape(-1, horizon)
        base_rate = np.where(group.index[rows] >= 0, profiles.recent[::horizon], 0)
        return {STORE_GROUP: _around(np.hstack([_cut(demand, own, before), forecast]), base_rate)}, {
            f"{STORE_GROUP}:mean_{n}": _around(_cut(trailing_mean(demand, n), own, before), base_rate)
            for n in _TRAILING
        }

    def _static(self, panel: Panel, rows: Indices, origins: Indices, base_rate: Floats) -> dict[str, Floats]:
        static: dict[str, Floats] = {"log_level": np.log(base_rate) / 5}
        for name, one in panel.static.items():
            if not one.categorical:
                static[name] = self._standardised(f"static:{name}", one.values[rows])
            for code in range(1, self.labels.get(name, 0) + 1):
                static[f"{name}={code}"] = 1.0 * (one.values[rows] == code)
        return static | (group_summaries(panel, rows, origins, base_rate) if panel.structure else {})

    def _driver(self, name: str, driver: Feature, rows: Indices, periods: Indices) -> Floats:
        values = _cut(driver.values, rows, periods)
        return (values > 0).astype(np.float32) if driver.categorical else self._standardised(name, values)

    def _standardised(self, name: str, values: Floats) -> Floats:
        mean, deviation = self.moments[name]
        return np.clip(np.nan_to_num((values - mean) / deviation), -5, 5).astype(np.float32)


def _cut(values: Floats, rows: Indices, periods: Indices) -> Floats:
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values[rows[:, None], np.clip(periods, 0, values.shape[1] - 1)], np.nan)


def _around(values: Floats, base_rate: Floats, sales: Floats | None = None) -> Floats:
    """The relative deviation from the base rate, damped so that a sparse series varies about as much as a
    dense one.

    Sparsity is measured on `sales` if given, and otherwise on `values`.
    """
    damping = np.sqrt(
        (((values if sales is None else sales) != 0).sum(1, keepdims=True) + 1) / (values.shape[1] + 1)
    )
    return np.clip(np.nan_to_num(ratio(values, base_rate[:, None]) - 1) * damping, -10, 10).astype(np.float32)
