"""Write a small store with a release, and pack it with the answers that this release gave.

    git worktree add /tmp/release 6b22397
    OMP_NUM_THREADS=1 PYTHONPATH=/tmp/release/include .venv/bin/python -m tests.compatibility.make

That made `v1.tar.xz`. A new format version gets an archive of its own, from the first release that writes
it. Never make an old one again with newer code: it stands for the stores that users already have.
"""

import json
import lzma
import shutil
import tarfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
from fastapi.testclient import TestClient

import shelfcast
from shelfcast.cli import main
from shelfcast.core.tables import TABLES
from shelfcast.store.layout import FORMAT_VERSION
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from tests.shop import CROSSED, week, weekly_sales, write_dataset

# Two published cutoffs, and one for a later run. Easter or 25 April falls into the second one's horizon.
CUTOFFS = {
    "shop": [str(week(62)), str(week(63)), str(week(66))],
    "kiosk": ["2024-04-18", "2024-04-21", "2024-04-28"],
}
COMMON = {
    "holidays": ["IT"],
    "train_per": "all",
    "combination": "average",  # so that no model drops out of the blend
    "backtest": {"windows": 2},
    "plan": {"path": "plan.csv"},
}


def command(name, file, *flags):
    assert main([name, str(file), *map(str, flags)]) == 0


def review_client(folder):
    return TestClient(create_app(Library(folder, lambda name: None), lambda: "admin", lambda *_: True))


def write_shop(folder):
    """Weekly, with every family of models that a what-if loads, and all the planners' files."""
    sales, trees = weekly_sales(70), {"trees": 12, "leaves": 6, "learning_rate": 0.3, "sales_per_leaf": 5}
    pooled = ["lightgbm", "lightgbm_all", "tabular", "nhits"]
    file = write_dataset(
        folder,
        sales.filter(pl.col("date") <= week(66)),
        "shop.yaml",
        drivers={"price": "price", "known": ["promo"]},
        models={
            "smooth": [*pooled, "arimax"],
            **{name: [*pooled, "tsb"] for name in ("erratic", "intermittent", "lumpy")},
            "aggregates": ["lightgbm", "nhits"],
        },
        model_settings={
            "lightgbm": trees,
            "lightgbm_all": trees | {"objective": "poisson"},
            "nhits": {"hidden_size": 4, "input_size": 6, "steps": 40},
        },
        reconciliation="mint_shrink",  # so that the aggregates' models count too
        uncertainty={"lead_times": [2]},
        assortment={"path": "assortment.csv"},
        overrides={"path": "overrides.csv"},
        orders={"lead_time": 1, "stock": {"path": "stock.csv"}},
        **COMMON,
    )
    sales.filter(pl.col("date") > week(62)).drop("units").write_csv(folder / "plan.csv")
    files = {
        "assortment": "store,item,category\ns0,fresh,c1\n",
        "overrides": f"store,start,end,set,author,reason\ns4,{week(63)},{week(64)},300,Buying,Fair\n",
        "stock": "store,item,on_hand,pack_size\ns0,007,12,6\ns3,7,40,10\n",
        "other": f"date,item,price,promo\n{week(64)},007,1.5,1\n{week(65)},007,1.5,1\n{week(66)},7,1.75,0\n",
    }
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return file


def write_kiosk(folder):
    """Daily, with weekdays, a label and a past driver. `tabular` feels every feature; trees skip some."""
    rng, rows = np.random.default_rng(0), []
    for day in (week(44) + timedelta(days=number) for number in range(182)):
        event = "match" if rng.random() < 0.15 else "plain"
        for store, size in {"s0": 1, "s1": 2}.items():
            footfall = int(rng.poisson(100 * size))
            for item, mean in {"007": 20, "7": 6}.items():
                promo = int(rng.random() < 0.2)
                lift = (1 + promo) * (1 + 0.5 * (day.weekday() > 4)) * (1 + 0.4 * (event == "match"))
                units = int(rng.poisson(mean * size * lift))
                rows.append((day, store, item, units, 2.0 - 0.5 * promo, promo, event, footfall))
    columns = ["date", "store", "item", "units", "price", "promo", "event", "footfall"]
    sales, (first, _, last) = pl.DataFrame(rows, columns, orient="row"), CUTOFFS["kiosk"]
    day = pl.col("date").cast(pl.String)
    file = write_dataset(
        folder,
        sales.filter(day <= last),
        "kiosk.yaml",
        name="kiosk",
        frequency="daily",
        horizon=7,
        hierarchy=CROSSED,
        drivers={"price": "price", "known": ["promo", "event"], "past": ["footfall"]},
        models={"smooth": ["lightgbm", "tabular"], "aggregates": ["seasonal_naive"]},
        model_settings={"lightgbm": {"trees": 20, "leaves": 6, "learning_rate": 0.3}},
        reconciliation="bottom_up",
        tuning={"trials": 2, "windows": 1},
        **COMMON,
    )
    sales.filter(day > first).drop("units", "footfall").write_csv(folder / "plan.csv")
    other = "".join(f"2024-04-{number},007,1.5,1\n" for number in range(23, 27))
    (folder / "other.csv").write_text(f"date,item,price,promo\n{other}")
    return file


def freeze(file, *cutoffs):
    """What the release answers, under `expected/` beside the dataset file."""
    name, expected = file.stem, file.with_name("expected")
    wanted = [(cutoff, table) for cutoff in cutoffs for table in TABLES]
    wanted += [(cutoffs[-1], table) for table in ("what_if", "uplift", "backtest", "ranks")]
    for cutoff, table in wanted:
        out = expected / cutoff / f"{table}.parquet"
        command("export", file, "--cutoff", cutoff, "--table", table, "--out", out)

    client, node = review_client(file.parent), {"store": "s0", "item": "007"}
    node |= {"state": "north", "category": "c0"} if name == "shop" else {}
    queries = [("/node", {}), ("/node", {"node": json.dumps(node)}), ("/nodes", {"level": "store/item"})]
    queries += [("/nodes", {"search": "s0 7"})]
    queries = [("", {}), *((route, query | {"cutoff": one}) for one in cutoffs for route, query in queries)]
    responses = [client.get(f"/api/datasets/{name}{route}", params=query) for route, query in queries]
    routes = {one.url.raw_path.decode(): one.raise_for_status().json() for one in responses}
    (expected / "routes.json").write_text(json.dumps(routes))
    download = client.get(f"/api/datasets/{name}/download", params={"level": "store"})
    (expected / "download.csv").write_bytes(download.raise_for_status().content)


def pack(folder, archive):
    """Like files side by side, so that the reports' chart bundle is stored once. No owners or times."""
    files = sorted((one for one in folder.rglob("*") if one.is_file()), key=lambda one: (one.name, one))
    with lzma.open(archive, "wb", preset=7) as packed, tarfile.open(fileobj=packed, mode="w") as tar:
        for file in files:
            entry = tarfile.TarInfo(file.relative_to(folder).as_posix())
            entry.size = file.stat().st_size
            with file.open("rb") as content:
                tar.addfile(entry, content)


def make():
    archive = Path(__file__).with_name(f"v{FORMAT_VERSION}.tar.xz")
    if archive.exists():
        raise SystemExit(f"{archive.name} exists, and must stay as its release wrote it.")
    print(f"Writing with {shelfcast.__file__}")
    root = Path(f"/tmp/shelfcast-v{FORMAT_VERSION}")  # a store remembers where it was written
    root.mkdir()
    for name, write in {"shop": write_shop, "kiosk": write_kiosk}.items():
        file, (first, second, later) = write(root / name), CUTOFFS[name]
        cheap = "--set", "models=[tsb]"  # stored networks are most of the archive's size
        command("run", file, "--cutoff", first, *cheap)
        if name == "kiosk":
            command("tune", file, "--cutoff", second)
        command("run", file, "--cutoff", second)
        command("what-if", file, "--plan", file.with_name("other.csv"))
        command("backtest", file, "--cutoff", second, "--cutoffs", 2, *cheap)
        freeze(file, first, second)

        # The later run is only for its answers, so it goes into a copy.
        copy = shutil.copytree(file.parent, root / "later") / file.name
        command("run", copy, "--cutoff", later, *cheap)
        for table in ("track_record", "override_record"):
            command(
                "export", copy, "--table", table, "--out", file.parent / f"expected/later/{table}.parquet"
            )
        shutil.rmtree(copy.parent)
    pack(root, archive)
    shutil.rmtree(root)


if __name__ == "__main__":
    make()
