"""`shelfcast run` from end to end on generated sales: time by stage, peak memory and accuracy.

    python benchmarks/scale.py {m5,ceccon,mid,small} [--preset NAME] [--scale FACTOR] [--folder DIR]
                               [--peers] [--afterwards]

--peers also runs mlforecast and AutoETS on daily sales; it needs the extra `benchmarks`.
--afterwards also times a what-if and the review pages' routes.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from fastapi.testclient import TestClient
from generate import SHAPES, write_dataset
from measure import Cost, measure

from shelfcast.core.config import load_dataset
from shelfcast.core.hierarchy import positions
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.runtime.loaders import load_hierarchy, load_panel, load_steps, load_windows
from shelfcast.runtime.run import Run
from shelfcast.store import layout, open_store
from shelfcast.store.publishing import Publication, published
from shelfcast.web.app import create_app
from shelfcast.web.library import Library

SHELFCAST = sys.executable, "-m", "shelfcast"
PEERS = sys.executable, Path(__file__).with_name("peers.py")


def stage_times(run: Publication, cost: Cost) -> str:
    """Training jobs overlap, so theirs is the time from the structural model to the last of them."""
    folder, seconds = Path(run.store.url(run.folder)), Counter(run.manifest["seconds"])
    ends = {name: (folder / name / "stage.json").stat().st_mtime for name in seconds}
    jobs = [name for name in seconds if name.startswith("train/")]
    walls = {name: seconds[name] for name in seconds if name not in jobs}
    walls["train"] = max(ends[name] for name in jobs) - ends["structure"]
    walls["imports and publishing"] = cost.seconds - sum(walls.values())
    return ", ".join(f"{name} {value:.1f}" for name, value in walls.items())


def accuracy(file: Path, found: Publication, forecasts: dict[str, pl.DataFrame]) -> None:
    """On the generated horizon, over all levels, of bottom forecasts with a `mean` by `date`."""
    dataset = load_dataset(file)
    run = Run(dataset, found.manifest["cutoff"], found.manifest["run_id"], found.store)
    hierarchy, steps, keys = load_hierarchy(run), load_steps(run), dataset.finest_keys

    def summed(table: pl.DataFrame, column: str) -> np.ndarray:
        table = table.drop_nulls(keys).join(steps, "date", suffix="_")
        row, bottom = (
            positions(table, hierarchy.nodes[hierarchy.bottom], keys),
            np.zeros((hierarchy.summing.shape[1] + 1, steps.height)),
        )
        bottom[row, table["step"].to_numpy() - 1] = table[column].to_numpy()
        return hierarchy.summing @ bottom[:-1]

    window = replace(
        load_windows(run)[-1], actual=summed(pl.read_parquet(file.with_name("future.parquet")), "units")
    )
    for name, table in forecasts.items():
        print(f"  WRMSSE of {name}: {wrmsse(window, summed(table, 'mean')):.3f}")
    print(f"  {hierarchy.nodes.height:,} nodes x {load_panel(run).length:,} periods")


def what_if(file: Path, store: Path, run: Publication, cost: Cost) -> None:
    """A tenth off every item's price, so that every series is forecast again."""
    source = (
        file.with_name("prices.parquet")
        if file.with_name("prices.parquet").exists()
        else file.with_name("future.parquet")
    )
    prices = pl.read_parquet(source).filter(pl.col("date").cast(pl.String) > run.manifest["cutoff"])
    prices.group_by("date", "item").agg(pl.mean("price") * 0.9).write_parquet(store / "cut.parquet")
    again = measure(*SHELFCAST, "what-if", file, "--store", store, "--plan", store / "cut.parquet")
    print(f"  what-if on every series: {again}, {again.seconds / cost.seconds:.0%} of the run")


def pages(file: Path, store: Path, run: Publication) -> None:
    """Through the whole application, without Airflow's login and a network."""
    (store / file.name).write_text(f"{file.read_text()}store: {store}\n")
    client = TestClient(create_app(Library(store, lambda name: None), lambda: None, lambda user, name: True))

    def timed(route: str, **query: str) -> float:
        started = time.perf_counter()
        client.get(f"/api/datasets/benchmark/{route}", params=query).raise_for_status()
        return 1000 * (time.perf_counter() - started)

    first = timed("node")
    keys = load_dataset(file).keys
    nodes = (
        run.frame("forecasts", [*keys, "step"])
        .filter(step=1)
        .select(keys)
        .sample(200, with_replacement=True, seed=0)
        .to_dicts()
    )
    opened = [
        timed("node", node=json.dumps({key: one for key, one in node.items() if one})) for node in nodes
    ]
    print(
        f"  opening a node: {first:.0f} ms the first, then a median of {np.median(opened):.0f} ms "
        f"and at most {max(opened):.0f}; a search: {timed('nodes', search='item_12 store_3'):.0f} ms"
    )


def benchmark(options: argparse.Namespace, folder: Path, store: Path) -> None:
    file = folder / "dataset.yaml"
    if not file.exists():
        write_dataset(folder, SHAPES[options.shape].scaled(options.scale))
    cost = measure(*SHELFCAST, "run", file, "--store", store, "--set", f"preset={options.preset}")
    run = published(open_store(str(store)), "benchmark")
    print(
        f"{options.shape} x {options.scale:g}, {options.preset}: {cost}\n  seconds: {stage_times(run, cost)}"
    )
    print(f"  report: {len(run.file(layout.REPORT)) / 1e6:.2f} MB", flush=True)
    if options.afterwards:
        what_if(file, store, run, cost)
        pages(file, store, run)
    forecasts = {"Shelfcast": run.frame("forecasts")}
    if options.peers:
        theirs = measure(*PEERS, "mlforecast", folder, store / "mlforecast.parquet")
        print(f"  mlforecast: {theirs}, {theirs.seconds / cost.seconds:.1f} times as long", flush=True)
        forecasts["mlforecast"] = pl.read_parquet(store / "mlforecast.parquet")
        measure(*PEERS, "ets", folder, store / "ets.json")
        ets = json.loads((store / "ets.json").read_text())
        print(
            f"  AutoETS with MinT, scaled up from a sample: {ets}, "
            f"{ets['seconds'] / cost.seconds:.0f} times as long"
        )
    accuracy(file, run, forecasts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shape", choices=SHAPES)
    parser.add_argument("--preset", default="fast")
    parser.add_argument("--scale", type=float, default=1, help="times the items")
    parser.add_argument("--folder", type=Path, help="keep the sales here, and reuse them")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--afterwards", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(arguments, arguments.folder or Path(scratch, "sales"), Path(scratch, "store"))
