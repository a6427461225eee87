"""Seeded sales of any size: sparse counts with seasons, promotions, launches and retirements."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import yaml

_FIRST = date(2019, 1, 7)
_QUIET_WEEKS = 13  # after which a fashion item counts as retired


@dataclass(frozen=True)
class Shape:
    stores: int
    items: int
    series: int  # the store-items that are ever stocked
    periods: int
    horizon: int
    daily: bool = False
    rate: float = 0.5  # the median series' units a period
    launched: float = 0.4  # the share of items that start after the first period
    live: int | None = None  # for fashion: short lives, of which this many reach the last weeks

    def scaled(self, factor: float) -> "Shape":
        """With fewer or more items in the same stores."""
        live = self.live and round(self.live * factor)
        return replace(self, items=round(self.items * factor), series=round(self.series * factor), live=live)


SHAPES = {
    "m5": Shape(10, 3049, 30_490, 1941, 28, daily=True),
    "ceccon": Shape(301, 47_524, 1_381_701, 52, 6, rate=0.15, live=358_000),
    "million": Shape(200, 5000, 1_000_000, 52, 6, rate=1, launched=0),
    "mid": Shape(20, 500, 10_000, 156, 6, rate=3),
    "small": Shape(10, 20, 200, 104, 6, rate=8),
}


def write_dataset(folder: Path, shape: Shape, seed: int = 0) -> Path:
    """The history, its dataset file, and `future.parquet`: the horizon's rows, which are also the plan."""
    folder.mkdir(parents=True, exist_ok=True)
    writer, waiting, future, prices = None, [], [], []
    for period, (rows, price) in enumerate(_periods(shape, np.random.default_rng(seed))):
        prices.append(price)
        if period >= shape.periods:
            future.append(rows)
            continue
        waiting.append(rows)
        if sum(map(len, waiting)) > 1_000_000 or period == shape.periods - 1:
            table, waiting = pl.concat(waiting).to_arrow(), []
            writer = writer or pq.ParquetWriter(folder / "sales.parquet", table.schema)
            writer.write_table(table, table.num_rows)
    if writer:
        writer.close()
    pl.concat(future).write_parquet(folder / "future.parquet")
    if shape.live:
        pl.concat(prices).write_parquet(folder / "prices.parquet")
    (folder / "dataset.yaml").write_text(yaml.safe_dump(_settings(shape), sort_keys=False))
    return folder / "dataset.yaml"


def _settings(shape: Shape) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "name": "benchmark",
        "frequency": "daily" if shape.daily else "weekly",
        "horizon": shape.horizon,
        "sales": {"path": "sales.parquet", "quantity": "units", "revenue": "revenue"},
        "hierarchy": {
            "location": ["region", "store"],
            "product": ["category", *["department"] * shape.daily, "item"],
        },
        "schedule": None,
    }
    if shape.live:
        return settings | {
            "drivers": {"price": "price", "tables": [{"path": "prices.parquet"}]},
            "classification": {"retire_after": _QUIET_WEEKS},
        }
    known = ["payday", "event"] if shape.daily else ["display"]
    return settings | {"drivers": {"price": "price", "known": known}, "plan": {"path": "future.parquet"}}


def _lives(shape: Shape, item: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each series' first period, and the one after its last."""
    periods = shape.periods
    if shape.live is None:
        launch = rng.integers(periods - 8, size=shape.items) * (rng.random(shape.items) < shape.launched)
        start = np.minimum(launch[item] + rng.integers(4, size=len(item)) * (launch[item] > 0), periods - 1)
        ends = rng.random(len(item)) < shape.launched / 5
        return start, np.where(ends, rng.integers(start + 1, periods + 1), 2 * periods)
    # Collections follow each other, and the later ones are still selling.
    season = rng.random(shape.items)[item] + rng.normal(0, 0.03, len(item))
    place = season.argsort().argsort() / len(item)
    turn, quiet = 1 - shape.live / len(item), periods - _QUIET_WEEKS
    start = np.interp(place, [0, turn, 1], [-8, quiet - 6, periods - 1]).clip(0).astype(int)
    end = start + rng.integers(6, 26, len(item))
    return start, np.where(place < turn, np.minimum(end, quiet), np.maximum(end, periods - 4))


def _periods(shape: Shape, rng: np.random.Generator) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """For each period, the rows of the sales, and each item's price."""
    store, item = np.divmod(np.sort(rng.choice(shape.stores * shape.items, shape.series, False)), shape.items)
    departments = 7 if shape.daily else min(20, max(shape.items // 5, 1))
    department, region = item % departments, store * (3 if shape.stores < 50 else 8) // shape.stores
    keys = {"region": region, "store": store, "category": department // 3 if shape.daily else department}
    keys |= ({"department": department} if shape.daily else {}) | {"item": item}
    names = pl.DataFrame(keys).select(pl.format(f"{key}_{{}}", key).alias(key) for key in keys)
    items = pl.select(item=pl.format("item_{}", pl.int_range(shape.items)))
    start, end = _lives(shape, item, rng)
    # A fashion series exists through its sales, so its first and one of its last periods have one.
    surely = np.maximum(rng.integers(shape.periods - _QUIET_WEEKS, shape.periods - 4, len(item)), start)

    base = shape.rate * rng.lognormal(0, 1.1, shape.items)[item] * rng.lognormal(0, 0.5, len(item))
    base *= rng.lognormal(0, 0.35, shape.stores)[store]
    regular, elasticity = rng.lognormal(1.2, 0.7, shape.items).round(2), rng.uniform(0.5, 3, shape.items)
    swing = rng.exponential(0.2, shape.items)
    peak = rng.random(departments)[np.arange(shape.items) % departments] + rng.normal(0, 0.08, shape.items)
    weekdays = np.array([0.95, 0.87, 0.86, 0.87, 1, 1.22, 1.23]) * rng.lognormal(0, 0.04, (departments, 7))
    events = dict(zip(rng.choice(364, 28, replace=False).tolist(), rng.lognormal(0, 0.15, 28), strict=True))
    days, fashion, local = 1 if shape.daily else 7, np.zeros(shape.items), np.zeros(len(item))

    for period in range(shape.periods + shape.horizon):
        day = _FIRST + timedelta(period * days)
        if period * days % 7 == 0:  # levels wander, and promotions last a week
            fashion = 0.98 * fashion + rng.normal(0, 0.06, shape.items)
            local = 0.95 * local + rng.normal(0, 0.06, len(item))
            cut = 1 - rng.choice([0, 0.1, 0.2, 0.3], shape.items, p=[0.88, 0.05, 0.04, 0.03])
        season = swing * np.cos(2 * np.pi * (period * days / 365.25 - peak))
        on = np.flatnonzero((start <= period) & (period < end))
        rate = base[on] * np.exp(local[on]) * (np.exp(fashion + season) * cut**-elasticity)[item[on]]
        rate *= rng.lognormal(0, 0.04, shape.stores)[store[on]] * rng.lognormal(0, 0.02)
        price = (regular * cut).round(2)
        drivers: dict[str, Any] = {"price": price[item[on]]}
        if shape.daily:
            payday, event = (day.day - 1 - 4 * region[on]) % 30 < 10, events.get(period % 364)
            rate *= weekdays[department[on], day.weekday()] * (1 + 0.1 * payday) * (event or 1)
            drivers |= {"payday": payday, "event": pl.lit(event and f"event_{period % 364}", pl.String)}
        elif not shape.live:
            drivers["display"] = rng.random(len(on)) < np.where(cut < 1, 0.5, 0.03)[item[on]]
            rate *= 1 + 0.4 * drivers["display"]
        units = rng.poisson(rate * rng.gamma(4, 1 / 4, len(on)))
        if shape.live:
            units, drivers = np.maximum(units, (start[on] == period) | (surely[on] == period)), {}
        rows = names[on].with_columns(date=day, units=units, revenue=units * price[item[on]], **drivers)
        yield (
            rows.filter(pl.col("units") > 0) if shape.live else rows,
            items.with_columns(date=day, price=price),
        )
