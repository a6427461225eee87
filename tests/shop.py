"""Seeded sales, and short ways to put them through Shelfcast."""

import io
from datetime import date, timedelta

import numpy as np
import polars as pl
import yaml

from shelfcast.artifacts.folders.data import INGEST, INGESTED
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy, load_panel
from shelfcast.core.config import load_dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Calendar
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.store import open_store
from shelfcast.store.publishing import published
from shelfcast.workflows.command import run_pipeline
from shelfcast.workflows.in_process import ingest

KEYS = ["state", "store", "category", "item"]
SETTINGS = {
    "name": "shop",
    "frequency": "weekly",
    "horizon": 3,
    "sales": {"path": "sales.csv", "date": "date", "quantity": "units"},
    "hierarchy": {"location": ["state", "store"], "product": ["category", "item"]},
    "preset": "fast",
}
BY_ITEM = {"product": ["item"]}
QUICK = {"models": ["structural"], "hierarchy": BY_ITEM}
CROSSED = {"location": ["store"], "product": ["item"]}


def week(number):
    return date(2023, 1, 2) + timedelta(weeks=number)


def weekly_sales(weeks=40, seed=0):
    """Five stores and four items, one of each class, with promotions that double demand."""
    rng, rows = np.random.default_rng(seed), []
    items = {"007": (1, 20, 50), "7": (1, 20, 0.8), "a/b": (0.4, 3, 50), "=1+1": (0.4, 12, 0.7)}
    for store, size in enumerate([1, 1.1, 0.9, 5, 5.5]):
        for number, (item, (chance, mean, shape)) in enumerate(items.items()):
            for period in range(weeks):
                promo = int(rng.random() < 0.2)
                demand = rng.gamma(shape, mean * size * (1 + promo) / shape)
                units = (1 + rng.poisson(demand)) * int(rng.random() < chance)
                keys = "north" if store < 3 else "south", f"s{store}", f"c{number // 2}", item
                rows.append((week(period), *keys, units, 2.0 - 0.5 * promo, promo))
    return pl.DataFrame(rows, ["date", *KEYS, "units", "price", "promo"], orient="row")


def write_dataset(folder, rows, file="dataset.yaml", **settings):
    """Write `rows` (a frame, text or bytes) as the sales. `sales=` adds to the usual sales settings."""
    settings = SETTINGS | settings | {"sales": SETTINGS["sales"] | settings.get("sales", {})}
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (settings["sales"]["path"] or "")
    if isinstance(rows, str | bytes):
        path.write_bytes(rows.encode() if isinstance(rows, str) else rows)
    elif rows is not None:
        (rows.write_parquet if path.suffix == ".parquet" else rows.write_csv)(path)
    (folder / file).write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / file


def item_sales(dates, units=1, **columns):
    """One item's rows."""
    return pl.DataFrame({"date": dates, "item": "a", "units": units, **columns})


def frame(units, **columns):
    """From items x weeks, with no row where the units are NaN."""
    item, period = np.nonzero(np.isfinite(units))
    rows = {"date": [week(int(n)) for n in period], "item": [f"i{n:04}" for n in item]}
    return pl.DataFrame(
        rows | {name: one[item, period] for name, one in ({"units": units} | columns).items()}
    )


class Ingestion:
    """The ingest stage's result for a small dataset, by default with items as its only key."""

    def __init__(self, folder, rows, cutoff=None, as_of=None, **settings):
        file = write_dataset(folder, rows, **({"hierarchy": BY_ITEM} | settings))
        self.run = ingest(load_dataset(file), cutoff, as_of)
        self.part = only_partition(self.run)
        self.hierarchy, self.panel = load_hierarchy(self.part), load_panel(self.part)
        self.bottom = self.panel.take(self.hierarchy.bottom)
        self.series = self.run.read(INGEST.series)
        self.dates = [str(one)[:10] for one in self.panel.dates]
        self.findings = dict(self.run.read(INGESTED.findings).group_by("check").agg(pl.sum("count")).rows())


def read_table(file, table="forecasts", cutoff=None):
    dataset = load_dataset(file)
    return pl.read_parquet(
        io.BytesIO(published(open_store(dataset.store), dataset.name, cutoff).table(table))
    )


def make_panel(demand, horizon=4, frequency="weekly", **features):
    demand = np.array(demand, np.float32)
    dates = Calendar(frequency, np.datetime64("2022-01-03")).labels(np.arange(demand.shape[1] + horizon))
    return Panel(frequency, dates, np.isfinite(demand).argmax(1), np.nan_to_num(demand), demand, **features)


def flat_hierarchy(count):
    """A total over `count` items."""
    items = pl.DataFrame({"item": [f"{n:05}" for n in range(count)]})
    return Hierarchy.build(items, {"total": [], "item": ["item"]})


def make_window(actual, scale=1.0, segment=0):
    actual = np.array(actual, float)
    ones = np.ones(len(actual))
    return Window(
        10, np.int8(segment) * ones.astype(np.int8), actual, scale * ones, scale * ones, ones / len(ones)
    )


def assert_coherent(forecasts, keys=KEYS):
    """Every node's mean is the sum of the bottom rows beneath it."""
    bottom = forecasts.drop_nulls(keys)
    for _, level in forecasts.group_by("level"):
        by = [*(key for key in keys if level[key][0] is not None), "date"]
        summed = bottom.group_by(by).agg(pl.col("mean").sum()).sort(by)
        np.testing.assert_allclose(level.sort(by)["mean"], summed["mean"], rtol=1e-12, atol=1e-12)


def forecast(folder, rows, cutoff=None, **settings):
    file = write_dataset(folder, rows, **settings)
    return file, run_pipeline(load_dataset(file), cutoff and str(cutoff))
