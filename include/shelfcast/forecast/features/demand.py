"""Features from a series' own history, as multiples of its base rate."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, last_index, observed_mean, ratio
from shelfcast.core.config import Frequency
from shelfcast.core.panel import Panel
from shelfcast.forecast.features.base_rate import base_rate_from, sale_rates
from shelfcast.forecast.features.profiles import CYCLES, Profiles
from shelfcast.forecast.features.running import Means, at

_WINDOWS: dict[Frequency, tuple[int, ...]] = {
    "hourly": (4, 12, 24, 168, 672),
    "daily": (4, 7, 12, 28, 112, 364),
    "weekly": (2, 4, 8, 12, 26, 52),
    "monthly": (2, 4, 6, 24),
    "quarterly": (2, 8, 12),
}


def demand_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices
) -> tuple[Floats, dict[str, Floats]]:
    """Each row's base rate, and its features."""
    demand, spans = panel.demand, panel.spans
    profiles, sold = Profiles(demand, panel.frequency, rows, origins, steps), sale_rates(demand, rows)
    means = profiles.means
    base_rate = base_rate_from(means, sold, origins, spans)
    year_ago, around_year_ago, base_rate_year_ago = profiles.years_back(1)
    lift, change = profiles.yearly_change()

    scaled = {"lifetime": means.before(origins, origins), "recent": profiles.recent}
    scaled |= {f"lag_{lag}": at(demand, rows, origins - lag) for lag in (1, 2, 3)}
    scaled |= {f"mean_{window}": means.before(origins, window) for window in _WINDOWS[panel.frequency]}
    for cycle in CYCLES.get(panel.frequency, ()):
        same = profiles.same_slot(cycle, 12)
        scaled |= {f"season_{cycle}_{n}": observed_mean(same[:, :n]) for n in (1, 4, 12)}
    scaled |= {"year_ago": year_ago, "around_year_ago": around_year_ago, "level_year_ago": base_rate_year_ago}
    scaled["profile_forecast"] = profiles.forecast(change)
    return base_rate, {name: values / base_rate for name, values in scaled.items()} | {
        "step": steps.astype(np.float32),
        "log_level": np.log(base_rate),
        "year_ago_change": ratio(around_year_ago, base_rate_year_ago),
        "yearly_change": change,
        "yearly_lift": lift,
        "sold_recently": sold.before(origins, spans.recent),
        "sold_ever": sold.before(origins, origins),
        "since_sale": (origins - last_index(demand > 0)[rows, origins - 1]).astype(np.float32),
        "since_observed": (origins - last_index(np.isfinite(demand))[rows, origins - 1]).astype(np.float32),
        "age": np.minimum(origins - panel.start[rows], spans.year).astype(np.float32),
    }


def spread_features(panel: Panel, rows: Indices, origins: Indices, base_rate: Floats) -> dict[str, Floats]:
    """Features of dispersion and intermittency, which tell steady sales from a few large ones."""
    spans = panel.spans
    first = max(int(origins.min()) - max(4 * spans.recent, spans.year), 0)
    demand, origins, columns = panel.demand[:, first:], origins - first, {}
    plain, squares, roots, sold = (
        Means(one, rows) for one in (demand, demand**2, np.sqrt(demand.clip(0)), np.sign(demand))
    )
    for label, span in (("short", spans.recent), ("long", 4 * spans.recent)):
        mean = plain.before(origins, span)
        columns[f"{label}_deviation"] = (
            np.sqrt(np.maximum(squares.before(origins, span) - mean**2, 0)) / base_rate
        )
        columns[f"{label}_size"] = ratio(mean, sold.before(origins, span)) / base_rate
        columns[f"{label}_typical"] = roots.before(origins, span) ** 2 / base_rate
    return columns | {
        "sold_lately": sold.before(origins, max(spans.recent // 4, 2)),
        "sold_in_year": sold.before(origins, spans.year),
    }
