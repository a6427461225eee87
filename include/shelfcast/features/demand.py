"""Features from a series' own history, as multiples of its level."""

import numpy as np

from shelfcast.config import Frequency
from shelfcast.features.level import level_from, sale_rates
from shelfcast.features.profiles import CYCLES, Profiles
from shelfcast.features.running import at
from shelfcast.panel import Floats, Indices, Panel, last_index, observed_mean, ratio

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
    """Each row's level, and its features."""
    demand, spans = panel.demand, panel.spans
    profiles, sold = Profiles(demand, panel.frequency, rows, origins, steps), sale_rates(demand, rows)
    means = profiles.means
    level = level_from(means, sold, origins, spans)
    year_ago, around_year_ago, level_year_ago = profiles.years_back(1)
    lift, change = profiles.yearly_change()

    scaled = {"lifetime": means.before(origins, origins), "recent": profiles.recent}
    scaled |= {f"lag_{lag}": at(demand, rows, origins - lag) for lag in (1, 2, 3)}
    scaled |= {f"mean_{window}": means.before(origins, window) for window in _WINDOWS[panel.frequency]}
    for cycle in CYCLES.get(panel.frequency, ()):
        same = profiles.same_slot(cycle, 12)
        scaled |= {f"season_{cycle}_{n}": observed_mean(same[:, :n]) for n in (1, 4, 12)}
    scaled |= {"year_ago": year_ago, "around_year_ago": around_year_ago, "level_year_ago": level_year_ago}
    scaled["profile_forecast"] = profiles.forecast(change)
    return level, {name: values / level for name, values in scaled.items()} | {
        "step": steps.astype(np.float32),
        "log_level": np.log(level),
        "year_ago_change": ratio(around_year_ago, level_year_ago),
        "yearly_change": change,
        "yearly_lift": lift,
        "sold_recently": sold.before(origins, spans.recent),
        "sold_ever": sold.before(origins, origins),
        "since_sale": (origins - last_index(demand > 0)[rows, origins - 1]).astype(np.float32),
        "since_observed": (origins - last_index(np.isfinite(demand))[rows, origins - 1]).astype(np.float32),
        "age": np.minimum(origins - panel.start[rows], spans.year).astype(np.float32),
    }
