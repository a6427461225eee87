"""A small chain with a planted week: a bulk order, a discount that pays, and a shelf that runs out."""

import json
import shutil

import numpy as np
import polars as pl
from fastapi.testclient import TestClient

from shelfcast.core.config import load_dataset
from shelfcast.store import open_store
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from shelfcast.workflows.command import run_pipeline, run_revision
from tests.browser import MARKUP
from tests.shop import CROSSED, read_table, week, write_dataset
from tests.web.test_app import login

LONG = "Organic stone-baked sourdough with pumpkin and sunflower seeds, sliced, family size 800 g"
# Each item's units a week, price, cost and elasticity.
ITEMS = {
    "Cola": (100, 2, 0.5, -4),
    "Hot chocolate": (60, 4, 3, -1),
    "Wine": (20, 30, 20, -1),
    MARKUP: (40, 1, 0.5, -1),
    LONG: (30, 3, 2, -1),
}
STORES = "Harbour", "Station", "Hill"
COLA, WINE = ({"store": "Harbour", "item": item} for item in ("Cola", "Wine"))
LAST = 59  # the cutoff; two more weeks follow it
BULK = {("Harbour", "Cola", LAST - 3): 900, ("Station", "Wine", LAST - 20): 200}
FUTURE = [str(week(LAST + step)) for step in range(1, 5)]


def sales(weeks=LAST + 3):
    rng, rows = np.random.default_rng(0), []
    for item, (mean, price, _, elasticity) in ITEMS.items():
        cuts = rng.choice([1, 0.9, 0.7], LAST + 3, p=[0.8, 0.1, 0.1])
        cuts[LAST - 4 :] = 1
        for store in STORES:
            for n, cut in enumerate(cuts):
                units = BULK.get((store, item, n), rng.poisson(mean * cut**elasticity))
                rows.append((week(n), store, item, units, price * cut))
    rows = pl.DataFrame(rows, ["date", "store", "item", "units", "price"], orient="row")
    return rows.filter(pl.col("date") < week(weeks))


def write_week(folder, **settings):
    """Harbour is almost out of cola. Drinks come from Acme in two weeks, and the rest from a baker in one."""
    orders = {"lead_time": 1, "stock": {"path": "stock.csv"}, "terms": {"path": "terms.csv"}}
    defaults = {"horizon": 4, "hierarchy": CROSSED, "models": ["structural"], "schedule": None}
    defaults |= {"drivers": {"price": "price"}, "orders": orders}
    file = write_dataset(folder, sales(LAST + 1), **defaults | settings)
    stock = [(store, item, 2 * mean) for store in STORES for item, (mean, *_) in ITEMS.items()]
    stock[0] = "Harbour", "Cola", 10
    pl.DataFrame(stock, ["store", "item", "on_hand"], orient="row").write_csv(folder / "stock.csv")
    terms = [
        (item, cost, *(("Acme", 2, 6, 500) if item in ("Cola", "Wine") else (f"Baker {MARKUP}", 1, 1, None)))
        for item, (_, _, cost, _) in ITEMS.items()
    ]
    columns = ["item", "cost", "supplier", "lead_time", "pack_size", "min_value"]
    pl.DataFrame(terms, columns, orient="row").write_csv(folder / "terms.csv")
    return file


class Week:
    """A copy of a forecast week, and its routes."""

    def __init__(self, original, folder):
        self.folder = shutil.copytree(original, folder)
        self.file = self.folder / "dataset.yaml"
        self.store = open_store(load_dataset(self.file).store)
        app = create_app(
            Library(self.folder, lambda name: None),
            login,
            lambda *_: True,
            lambda user, _: user != "viewer" and user,
        )
        self.client = TestClient(app, headers={"user": "ann"})

    def get(self, route, node=None, **query):
        query |= {} if node is None else {"node": json.dumps(node)}
        return self.client.get(f"/api/datasets/shop{route}", params=query).raise_for_status().json()

    def post(self, route, user="ann", **body):
        return self.client.post(f"/api/datasets/shop{route}", json=body, headers={"user": user})

    def run(self, later=0, **settings):
        """With so many more weeks of sales."""
        sales(LAST + 1 + later).write_csv(self.folder / "sales.csv")
        return run_pipeline(load_dataset(self.file, settings))

    def revise(self):
        return run_revision(load_dataset(self.file))

    def table(self, name, **keys):
        table = read_table(self.file, name)
        return table.filter(**keys) if keys else table
