"""One row of features per (series, origin, step), for direct multi-horizon models.

Demand features are divided by the series' recent level, so one model serves all sizes of series.
"""

from dataclasses import dataclass

import numpy as np

from shelfcast.config import Frequency
from shelfcast.features.calendar import calendar_features
from shelfcast.panel import Feature, Floats, Indices, Panel, coalesce, last_index, observed_mean, ratio
from shelfcast.periods import Spans

_WINDOWS: dict[Frequency, tuple[int, ...]] = {
    "hourly": (3, 12, 24, 168, 672),
    "daily": (3, 7, 14, 28, 112, 364),
    "weekly": (2, 4, 8, 26, 52),
    "monthly": (2, 3, 6, 12, 24),
    "quarterly": (2, 4, 8, 12),
}
_CYCLES: dict[Frequency, tuple[int, ...]] = {
    "hourly": (24, 168),
    "daily": (7,),
    "weekly": (),
    "monthly": (12,),
    "quarterly": (4,),
}
_MAX_LABELS = 500  # trees memorise a feature with more


@dataclass(frozen=True)
class Design:
    matrix: Floats
    categorical: list[int]
    level: Floats  # what the row's target is to be divided by


class _Means:
    """Means of the observed values in any span of periods, from running sums."""

    def __init__(self, values: Floats, rows: Indices) -> None:
        self.rows, padding = rows, ((0, 0), (1, 0))
        self.sums = np.pad(np.nan_to_num(values), padding).cumsum(1, np.float64)
        self.counts = np.pad(np.isfinite(values), padding).cumsum(1, np.int32)

    def before(self, end: Indices, length: int | Indices) -> Floats:
        rows, first, last = self.rows, np.maximum(end - length, 0), np.maximum(end, 0)
        return ratio(
            self.sums[rows, last] - self.sums[rows, first], self.counts[rows, last] - self.counts[rows, first]
        )


def build_design(panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
    """Row i forecasts period `origins[i] + steps[i]` of `nodes[i]` from the periods before `origins[i]`."""
    used, rows = np.unique(nodes, return_inverse=True)
    static = {name: one for name, one in panel.static.items() if _is_usable(one)}
    columns = {f"static:{name}": Feature(one.values[nodes], one.categorical) for name, one in static.items()}
    panel = panel.take(used)
    level, demand = _demand_features(panel, rows, origins, steps)
    columns |= {name: Feature(values) for name, values in demand.items()}
    columns |= {
        name: Feature(values[origins + steps]) for name, (values, _) in calendar_features(panel).items()
    }
    columns |= _driver_features(panel, rows, origins, steps)
    matrix = np.empty((len(rows), len(columns)), np.float32)
    for position, column in enumerate(columns.values()):
        matrix[:, position] = column.values
    return Design(matrix, [n for n, column in enumerate(columns.values()) if column.categorical], level)


def levels(panel: Panel, rows: Indices, origins: Indices) -> Floats:
    """Each series' level of demand at an origin; 1 if it has none."""
    return _level(_Means(panel.demand, rows), _sale_rates(panel.demand, rows), origins, panel.spans)


def _sale_rates(demand: Floats, rows: Indices) -> _Means:
    return _Means(np.where(np.isnan(demand), np.nan, demand > 0), rows)


def _level(means: _Means, sold: _Means, origins: Indices, spans: Spans) -> Floats:
    """A shorter span counts by the sales it can be expected to hold, so a sparse series' level is steady."""
    level = lifetime = np.nan_to_num(means.before(origins, origins))
    rate = np.nan_to_num(sold.before(origins, origins))
    for span, most in ((4 * spans.recent, 1.0), (spans.recent, 0.8)):
        share = most * rate * span / (rate * span + 2)
        level = share * coalesce(means.before(origins, span), level) + (1 - share) * level
    return np.where(lifetime > 0, level, 1)


def _is_usable(feature: Feature) -> bool:
    return not feature.categorical or feature.values.max() <= _MAX_LABELS


def _at(values: Floats, rows: Indices, periods: Indices) -> Floats:
    return np.where(periods >= 0, values[rows, np.maximum(periods, 0)], np.nan)


def _demand_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices
) -> tuple[Floats, dict[str, Floats]]:
    demand, spans, targets = panel.demand, panel.spans, origins + steps
    means, sold = _Means(demand, rows), _sale_rates(demand, rows)
    level = _level(means, sold, origins, spans)
    scaled = {"lifetime": means.before(origins, origins), "recent": means.before(origins, spans.recent)}
    scaled |= {f"lag_{lag}": _at(demand, rows, origins - lag) for lag in (1, 2, 3)}
    scaled |= {f"mean_{window}": means.before(origins, window) for window in _WINDOWS[panel.frequency]}
    for cycle in _CYCLES[panel.frequency]:
        latest = targets - cycle * (steps // cycle + 1)
        same = np.stack([_at(demand, rows, latest - cycle * n) for n in range(12)], 1)
        scaled |= {f"season_{cycle}_{n}": observed_mean(same[:, :n]) for n in (1, 4, 12)}

    back = spans.year * (steps // spans.year + 1)
    reach = spans.year // 52 * 3 // 2
    around = means.before(np.minimum(targets - back + reach + 1, origins), 2 * reach + 1)
    scaled |= {"year_ago": _at(demand, rows, targets - back), "around_year_ago": around}
    columns = {name: values / level for name, values in scaled.items()}

    then = means.before(origins - back, spans.recent)
    return level, columns | {
        "step": steps.astype(np.float32),
        "log_level": np.log(level),
        "year_ago_change": ratio(around, then),
        "year_ago_lift": ratio(scaled["year_ago"], then),
        "sold_recently": sold.before(origins, spans.recent),
        "sold_ever": sold.before(origins, origins),
        "since_sale": (origins - last_index(demand > 0)[rows, origins - 1]).astype(np.float32),
        "since_observed": (origins - last_index(np.isfinite(demand))[rows, origins - 1]).astype(np.float32),
        "age": np.minimum(origins - panel.start[rows], spans.year).astype(np.float32),
    }


def _driver_features(panel: Panel, rows: Indices, origins: Indices, steps: Indices) -> dict[str, Feature]:
    targets, columns = origins + steps, {}
    for name, driver in panel.known.items():
        # The period after the horizon is in no plan.
        following = np.where(steps + 1 < panel.horizon, targets + 1, -1)
        for offset, periods in (("now", targets), ("before", targets - 1), ("after", following)):
            columns[f"{offset}:{name}"] = Feature(_at(driver.values, rows, periods), driver.categorical)
    for name, driver in (panel.known | panel.past).items():
        columns[f"last:{name}"] = Feature(_at(driver.values, rows, origins - 1), driver.categorical)
        if not driver.categorical:
            usual = _Means(driver.values, rows).before(origins, panel.spans.recent)
            columns[f"usual:{name}"] = Feature(usual)
            if name in panel.known:
                columns[f"change:{name}"] = Feature(columns[f"now:{name}"].values - usual)
    return columns
