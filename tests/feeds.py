"""A sound feed, and the ways to damage it."""

from datetime import timedelta

import numpy as np
import polars as pl

from tests.shop import week

CHAIN = {"location": ["store"], "product": ["category", "item"]}
STORES = "Alba", "Bree", "Cork", "Dale"
UNITS = pl.col("units")


def sound_feed(periods=70, days=7, seed=0):
    """Item n sells 20 x (n + 1) a period in each store, so a store sells 420 and the chain 1,680."""
    rows = [
        (week(0) + timedelta(days * period), store, f"c{n % 2}", f"i{n}", 20 * (n + 1))
        for period in range(periods)
        for store in STORES
        for n in range(6)
    ]
    rows = pl.DataFrame(rows, ["date", "store", "category", "item", "units"], orient="row")
    return rows.with_columns(units=np.random.default_rng(seed).poisson(rows["units"]))


def during(rows, length, ago=0, **group):
    """The group's rows of `length` periods, which ended so many periods `ago`."""
    dates = rows["date"].unique().sort()
    span = pl.col("date").is_between(dates[-length - ago], dates[-1 - ago])
    return pl.all_horizontal(span, *(pl.col(key) == value for key, value in group.items()))


def dropped(rows, hit):
    return rows.remove(hit)


def rescaled(rows, hit, factor):
    return rows.with_columns(units=pl.when(hit).then(UNITS * factor).otherwise(UNITS))


def repeated(rows, hit):
    """Sent again, slightly corrected."""
    return pl.concat([rows, rows.filter(hit).with_columns(UNITS + pl.int_range(pl.len()) % 2)])


def shifted(rows, hit, days):
    return rows.with_columns(date=pl.when(hit).then(pl.col("date") + timedelta(days)).otherwise("date"))
