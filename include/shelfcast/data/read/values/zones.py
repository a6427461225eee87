"""What times in UTC show of the shop's own clock."""

from datetime import time
from functools import cache
from zoneinfo import available_timezones

import polars as pl

_ZONES = "Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Pacific/"


def zone_of_midnights(times: pl.Series) -> str | None:
    """A zone in which all `times` begin a day, or all end one, if a change to summer time proves it."""
    if not 1 < times.dt.time().n_unique() <= 3:
        return None
    for zone in _zones():
        local = times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.time()
        if (local == time(0)).all() or (local >= time(23, 59)).all():
            return zone
    return None


def day_in_doubt(times: pl.Series) -> str | None:
    """Why the days of these distinct `times` may not be the shop's days, if the times show it."""
    shares = (
        times.dt.time()
        .alias("clock")
        .value_counts(normalize=True, name="share")
        .filter(pl.col("share") > 0.1)
    )
    if shares.height <= 3 and shares["share"].sum() > 0.8:
        # Noon is a common way to stamp a day, and a western midnight falls on the same day in UTC.
        if all(one.hour > 12 and one.minute % 15 == one.second == 0 for one in shares["clock"]):
            return "they may be the midnights that begin the next day"
        if all(one.hour < 11 and one.minute % 30 == 29 for one in shares["clock"]):
            return "they may be the last minutes of the day before"
    hours = times.dt.hour()
    counts = [(hours == hour).sum() for hour in range(24)]
    busy = [count > max(counts) / 4 for count in counts]
    if len(times) >= 100 and busy[23] and busy[0] and busy.count(False) >= 4:
        return "midnight in UTC falls in the middle of trading"
    return None


@cache
def _zones() -> list[str]:
    def known(zone: str) -> bool:  # polars has its own copy of the zones, which may be older
        try:
            pl.Series([0], dtype=pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone)
        except pl.exceptions.ComputeError:
            return False
        return True

    return sorted(zone for zone in available_timezones() if zone.startswith(_ZONES) and known(zone))
