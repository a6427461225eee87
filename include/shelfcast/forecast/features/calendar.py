"""Where each period lies in its day, week and year."""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.core.panel import Panel


def calendar_features(panel: Panel) -> dict[str, tuple[Floats, int]]:
    """By name: a value for each of the panel's dates, and the length of its cycle."""
    # A fiscal period may start in the month before the one that it stands for.
    inside = panel.dates + np.timedelta64(14, "D") if panel.fiscal else panel.dates
    dates = pl.Series(inside.astype("datetime64[ms]")).dt
    cycles = {}
    if panel.frequency == "hourly":
        cycles["hour"] = dates.hour(), 24
    if panel.frequency in ("hourly", "daily"):
        cycles["weekday"] = dates.weekday(), 7
    if panel.frequency in ("hourly", "daily", "weekly"):
        cycles["day"] = dates.day(), 31
    coarse = panel.frequency in ("monthly", "quarterly")
    cycles["time_of_year"] = (dates.month(), 12) if coarse else (dates.ordinal_day(), 366)
    features = {name: (values.to_numpy().astype(np.float32), n) for name, (values, n) in cycles.items()}
    # With a year of history or less, the time of year would act as a time index, so it is blanked.
    if panel.length <= panel.spans.year:
        features["time_of_year"][0][:] = 0
    return features
