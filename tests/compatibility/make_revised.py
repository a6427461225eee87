"""Write a store with orders, overrides and a revision, and pack it with the answers that its release gave.

    git worktree add /tmp/release f5ca457
    OMP_NUM_THREADS=1 PYTHONPATH=/tmp/release/include .venv/bin/python -m tests.compatibility.make_revised

That made `v1-revised.tar.xz`. Never make it again with newer code.
"""

import json
import shutil
from pathlib import Path

import polars as pl
from fastapi.testclient import TestClient

import shelfcast
from shelfcast.core.config import load_dataset
from shelfcast.core.tables import TABLES
from shelfcast.store import open_store
from shelfcast.store.publishing import published
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from tests.compatibility.make import command, pack
from tests.shop import week, weekly_sales, write_dataset

ARCHIVE = Path(__file__).with_name("v1-revised.tar.xz")
CUTOFF = str(week(39))
DATASETS = {"whole": {}, "parted": {"compute": {"memory_gb": 0.00012}}}
PROPOSAL = {"node": {"category": "c0", "item": "007"}, "start": str(week(41)), "scale": 1.5, "reason": "Fair"}


def editor(folder):
    library = Library(folder, lambda name: None)
    return TestClient(create_app(library, lambda: "admin", lambda *_: True, lambda user, name: user))


def write(folder, **settings):
    sales = weekly_sales(43)
    file = write_dataset(
        folder,
        sales.filter(pl.col("date") <= week(42)),
        "shop.yaml",
        models=["structural", "tsb"],
        assortment={"path": "assortment.csv"},
        overrides={"path": "overrides.csv"},
        orders={"lead_time": 1, "service_level": 0.9, "stock": {"path": "stock.csv"}},
        **settings,
    )
    stock = sales.select("store", "item").unique(maintain_order=True).with_row_index("on_hand")
    stock = stock.with_columns(on_hand=3 * pl.col("on_hand").cast(pl.Int64) - 6, on_order=4).head(-1)
    terms = pl.DataFrame({"item": ["007", "7"], "pack_size": [6, None], "lead_time": [None, 2]})
    pl.concat([stock, terms], how="diagonal").write_csv(folder / "stock.csv")
    (folder / "assortment.csv").write_text(
        f"store,item,category,end\ns0,fresh,c1,\ns1,7,,{week(42)}\ns2,007,,{week(40)}\n"
    )
    (folder / "overrides.csv").write_text(
        f"store,start,end,set,author,reason\ns4,{week(40)},{week(41)},300,Buying,Fair\n"
    )
    return file


def freeze(file, name):
    """What the release answers for the published run, under `expected/<name>`."""
    expected, dataset = file.with_name("expected") / name, load_dataset(file)
    for table in TABLES:
        command("export", file, "--table", table, "--out", expected / f"{table}.parquet")
    run_id = published(open_store(dataset.store), dataset.name).manifest["run_id"]
    listed = editor(file.parent).get("/api/datasets/shop/overrides").raise_for_status().json()
    (expected / "answers.json").write_text(json.dumps({"run_id": run_id, "overrides": listed}))


def make():
    if ARCHIVE.exists():
        raise SystemExit(f"{ARCHIVE.name} exists, and must stay as its release wrote it.")
    print(f"Writing with {shelfcast.__file__}")
    root = Path("/tmp/shelfcast-v1-revised")  # a store remembers where it was written
    root.mkdir()
    for name, settings in DATASETS.items():
        file = write(root / name, **settings)
        command("run", file, "--cutoff", CUTOFF, "--override-gate")
        freeze(file, "original")
        editor(file.parent).post("/api/datasets/shop/overrides", json=PROPOSAL).raise_for_status()
        command("revise", file)
        freeze(file, "revision")
    pack(root, ARCHIVE)
    shutil.rmtree(root)


if __name__ == "__main__":
    make()
