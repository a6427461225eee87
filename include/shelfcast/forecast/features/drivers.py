"""Features from prices, promotions and other drivers."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices, ratio
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.features.groups import ITEM
from shelfcast.forecast.features.running import Means, at


def driver_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, base_rate: Floats
) -> dict[str, Feature]:
    # No feature here looks back further than a year.
    first = max(int(origins.min()) - panel.spans.year, 0)
    panel, origins = panel.since(first), origins - first
    targets, columns, spans = origins + steps, {}, panel.spans
    # The period after the horizon is in no plan.
    following = np.where(steps + 1 < panel.horizon, targets + 1, -1)
    for name, driver in panel.known.items():
        for offset, periods in (("now", targets), ("before", targets - 1), ("after", following)):
            columns[f"{offset}:{name}"] = Feature(at(driver.values, rows, periods), driver.categorical)
    for name, driver in (panel.known | panel.past).items():
        columns[f"last:{name}"] = Feature(at(driver.values, rows, origins - 1), driver.categorical)
        if driver.categorical:
            continue
        usual = Means(driver.values[:, : panel.length], rows).before(origins, spans.recent)
        columns[f"usual:{name}"] = Feature(usual)
        if name in panel.known:
            change = columns[f"now:{name}"].values - usual
            columns[f"change:{name}"] = Feature(change)
            columns[f"effect:{name}"] = Feature(change * _response(panel, driver, rows, origins) / base_rate)
    return columns


def campaign_features(panel: Panel, rows: Indices, origins: Indices, steps: Indices) -> dict[str, Floats]:
    """Compare each numeric known driver with its yearly mean, its recent values and the item's in all stores.

    A promotion lifts sales less if it has run for weeks, or runs in one store alone.
    """
    first, span = max(int(origins.min()) - panel.spans.year, 0), max(panel.spans.recent // 4, 2)
    targets, item, columns = origins + steps, panel.groups.get(ITEM), {}
    for name, driver in panel.known.items():
        if driver.categorical:
            continue
        now, means = driver.values[rows, targets], Means(driver.values[:, first:], rows)
        year = means.before(origins - first, panel.spans.year)
        columns[f"against_year:{name}"] = now - year
        columns[f"run_up:{name}"] = means.before(targets - first, span) - year
        columns[f"lately:{name}"] = means.before(origins - first, span) - year
        if item and name in item.drivers:
            (total, count), index = item.drivers[name], item.index[rows]
            everywhere = np.where(index >= 0, ratio(total[index, targets], count[index, targets]), np.nan)
            columns[f"all_stores:{name}"] = everywhere
    return columns


def _response(panel: Panel, driver: Feature, rows: Indices, origins: Indices) -> Floats:
    """The slope of the series' own demand on the driver, over the last year."""
    x = driver.values[:, : panel.length] + 0 * panel.demand  # NaN where either is
    y = panel.demand + 0 * x
    mean_x, mean_y, mean_xx, mean_xy = (
        Means(values, rows).before(origins, panel.spans.year) for values in (x, y, x * x, x * y)
    )
    # The subtraction leaves rounding noise where the driver never varied.
    return ratio(mean_xy - mean_x * mean_y, mean_xx - mean_x**2 - 1e-5 * mean_xx - 1e-12)
