"""Features from prices, promotions and other drivers."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from shelfcast.features.running import Means, at
from shelfcast.panel import Feature, Floats, Indices, Panel, ratio


def driver_features(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, level: Floats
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
            columns[f"effect:{name}"] = Feature(change * _response(panel, driver, rows, origins) / level)
    if panel.price:
        price = panel.known[panel.price].values
        against_regular = ratio(price[rows, targets], regular_price(price, spans.recent)[rows, targets])
        columns[f"against_regular:{panel.price}"] = Feature(against_regular)
    return columns


def regular_price(price: Floats, window: int) -> Floats:
    """For each period, the highest price of the `window` periods that end with it."""
    return maximum_filter1d(np.nan_to_num(price), window, 1, mode="nearest", origin=(window - 1) // 2)


def _response(panel: Panel, driver: Feature, rows: Indices, origins: Indices) -> Floats:
    """The slope of the series' own demand on the driver, over the last year."""
    x = driver.values[:, : panel.length] + 0 * panel.demand  # NaN where either is
    y = panel.demand + 0 * x
    mean_x, mean_y, mean_xx, mean_xy = (
        Means(values, rows).before(origins, panel.spans.year) for values in (x, y, x * x, x * y)
    )
    # The subtraction leaves rounding noise where the driver never varied.
    return ratio(mean_xy - mean_x * mean_y, mean_xx - mean_x**2 - 1e-5 * mean_xx - 1e-12)
