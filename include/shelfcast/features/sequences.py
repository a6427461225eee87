"""One window per (series, origin), for networks. Demand is divided by the level at the origin."""

from dataclasses import dataclass

import numpy as np

from shelfcast.features.calendar import calendar_features
from shelfcast.features.direct import levels
from shelfcast.panel import CLUSTER, Feature, Flags, Floats, Indices, Panel, impute, observed_mean

_HIGHEST = 30  # times the level: squared error would chase a lone spike
_CLUSTERS = 10


@dataclass(frozen=True)
class Sequences:
    """Arrays are windows x (input and horizon), but for `static` and `level`."""

    demand: Floats
    observed: Flags
    known: list[Floats]
    past: list[Floats]
    static: list[Floats]
    level: Floats


@dataclass(frozen=True)
class SequenceBuilder:
    """Holds what was settled on the training data, so that later windows are built alike."""

    input_size: int
    cycles: list[str]
    moments: dict[str, tuple[float, float]]

    @classmethod
    def for_panel(cls, panel: Panel) -> "SequenceBuilder":
        size = max(min(max(2 * panel.horizon, panel.spans.recent, 12), panel.length // 3), 2)
        moments = {}
        for name, driver in (panel.known | panel.past).items():
            values = driver.values[:: len(driver.values) // 2000 + 1, : panel.length].ravel()
            mean = float(observed_mean(values, 0))
            moments[name] = mean, float(np.sqrt(observed_mean((values - mean) ** 2, 0))) or 1.0
        return cls(
            size, [name for name, (values, _) in calendar_features(panel).items() if values.any()], moments
        )

    def build(self, panel: Panel, nodes: Indices, origins: Indices) -> Sequences:
        """Periods outside the panel's history are padded and marked as not observed."""
        used, rows = np.unique(nodes, return_inverse=True)
        panel, periods = panel.take(used), origins[:, None] + np.arange(-self.input_size, panel.horizon)

        def windows(values: Floats) -> Floats:
            inside = (periods >= 0) & (periods < values.shape[1])
            return np.where(inside, values[rows[:, None], np.clip(periods, 0, values.shape[1] - 1)], np.nan)

        def driver(name: str, feature: Feature) -> Floats:
            if feature.categorical:
                return (windows(feature.values) > 0).astype(np.float32)
            mean, deviation = self.moments[name]
            return np.clip(np.nan_to_num((windows(feature.values) - mean) / deviation), -5, 5)

        known = [driver(*named) for named in panel.known.items()]
        for name, (values, cycle) in calendar_features(panel).items():
            if name in self.cycles:
                angle = 2 * np.pi * values[np.maximum(periods, 0)] / cycle
                known += [np.sin(angle), np.cos(angle)]
        level = levels(panel, rows, origins)
        static: list[Floats] = [np.log(level) / 5]
        if cluster := panel.static.get(CLUSTER):
            static += [(cluster.values[rows] == code) * 1.0 for code in range(1, _CLUSTERS + 1)]
        demand = np.nan_to_num(windows(impute(panel.demand, panel.spans)) / level[:, None], nan=1)
        past = [driver(*named) for named in panel.past.items()]
        return Sequences(
            np.minimum(demand, _HIGHEST), np.isfinite(windows(panel.demand)), known, past, static, level
        )
