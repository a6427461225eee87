"""`shelfcast run` from end to end on generated sales: time by stage, peak memory and accuracy.

    python benchmarks/scale.py {m5,ceccon,million,mid,small} [--preset NAME] [--scale FACTOR] [--folder DIR]
                               [--memory GB] [--cap GB] [--without-accuracy] [--peers] [--afterwards]
                               [--orders {service,costs,warehouse}]

--peers also runs mlforecast and AutoETS on daily sales; it needs the extra `benchmarks`.
--afterwards also times a what-if, the review pages' routes and a revision.
--orders adds orders from a generated stock file: for a service level, by costs, or through a warehouse.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from fastapi.testclient import TestClient
from generate import SHAPES, write_dataset
from measure import Cost, measure

from shelfcast.artifacts.joined import join_all
from shelfcast.artifacts.opening import run_of
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import load_series, load_steps
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.config import load_dataset
from shelfcast.core.hierarchy import positions
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.forecast.evaluate.windows import Window
from shelfcast.results.report_facts import STAGE_OF
from shelfcast.store import layout, open_store
from shelfcast.store.publishing import Publication, published
from shelfcast.web.app import create_app
from shelfcast.web.library import Library

SHELFCAST = sys.executable, "-m", "shelfcast"
TIMED = sys.executable, Path(__file__).with_name("timed_phases.py")
PEERS = sys.executable, Path(__file__).with_name("peers.py")


def stage_times(run: Publication, cost: Cost) -> str:
    """Tasks overlap, so a stage's time runs from the end of the one before it to its own."""
    ends: dict[str, float] = {}
    for name in run.manifest["seconds"]:
        folder = name.partition("/")[0]
        ends[STAGE_OF.get(folder, folder)] = (
            Path(run.store.url(f"{run.folder}/{name}/stage.json")).stat().st_mtime
        )
    began = (
        Path(run.store.url(f"{run.folder}/ingest/stage.json")).stat().st_mtime
        - run.manifest["seconds"]["ingest"]
    )
    walls = dict(zip(ends, np.diff([began, *ends.values()]), strict=True))
    walls["imports and publishing"] = cost.seconds - sum(walls.values())
    return ", ".join(f"{name} {value:.1f}" for name, value in walls.items())


def mapped_share(log: Path, cost: Cost) -> str:
    """Of the command's processor time, by the phases that it timed."""
    phases = json.loads(log.read_text())
    single = {name: seconds for name, (mapped, seconds) in phases.items() if not mapped}
    share = sum(seconds for mapped, seconds in phases.values() if mapped) / cost.processor
    largest = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in Counter(single).most_common(5))
    return f"{share:.0%} of {cost.processor:.0f} s. The largest other phases: {largest}"


def accuracy(file: Path, found: Publication, forecasts: dict[str, pl.DataFrame]) -> None:
    """On the generated horizon, over all levels, of bottom forecasts with a `mean` by `date`."""
    dataset = load_dataset(file)
    run = run_of(found)
    joined, steps, keys = join_all(run), load_steps(run), dataset.finest_keys
    series = pl.concat(load_series(part).select(keys) for part in series_partitions(run))

    def summed(table: pl.DataFrame, column: str) -> np.ndarray:
        table = table.drop_nulls(keys).join(steps, "date", suffix="_")
        bottom = np.zeros((series.height + 1, steps.height))
        bottom[positions(table, series, keys), table["step"].to_numpy() - 1] = table[column].to_numpy()
        return joined.hierarchy.summing @ bottom[:-1]

    def at_cutoff(name: str) -> np.ndarray:
        return joined.load(run, lambda part: getattr(load_windows(part)[-1], name))

    actual = summed(pl.read_parquet(file.with_name("future.parquet")), "units")
    window = Window(
        0, at_cutoff("segment"), actual, *map(at_cutoff, ("squared_scale", "absolute_scale", "weight"))
    )
    for name, table in forecasts.items():
        print(f"  WRMSSE of {name}: {wrmsse(window, summed(table, 'mean')):.3f}")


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


def revision(file: Path, store: Path, run: Publication, cost: Cost) -> None:
    """Preview and save an override of a whole store, as the page does, and republish."""
    client, route = _client(file, store), "/api/datasets/benchmark/overrides"
    first = run.frame("forecasts", ["region", "store", "date"]).drop_nulls().row(0, named=True)
    proposal = {"start": str(first.pop("date")), "node": first, "scale": 1.2, "reason": "A benchmark"}
    for name, path in (("previewing", f"{route}/preview"), ("saving", route)):
        started = time.perf_counter()
        client.post(path, json=proposal).raise_for_status()
        print(f"  {name} an override: {time.perf_counter() - started:.2f} s")
    again = measure(*SHELFCAST, "revise", file, "--store", store)
    print(f"  its revision: {again}, {again.seconds / cost.seconds:.0%} of the run")


def _client(file: Path, store: Path) -> TestClient:
    """The whole application, without Airflow's login and a network."""
    (store / file.name).write_text(f"{file.read_text()}store: {store}\n")
    library = Library(store, lambda name: None)
    return TestClient(create_app(library, lambda: "planner", lambda *_: True, lambda user, name: user))


def pages(file: Path, store: Path, run: Publication) -> None:
    client = _client(file, store)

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
    routes = {"summary": {}, "exceptions": {}, "overrides": {"moving": "true"}, "record": {}, "discounts": {}}
    routes["grid"] = {"level": list(load_dataset(file).forecast_levels)[-1]}
    if run.manifest["settings"]["orders"]:
        line = json.dumps(run.frame("orders", keys).row(0, named=True))
        routes |= {"orders": {}, "orders/lines": {"supplier": "1"}, "orders/line": {"node": line}}
    for route, query in routes.items():
        first, *later = (timed(route, **query) for _ in range(6))
        print(f"  /{route}: {first:.0f} ms the first, then {np.median(later):.0f} ms")


def order_settings(file: Path, kind: str) -> dict[str, Any]:
    """Three suppliers with lead times of 1, 2 and 3 periods, and a stock of up to six periods' sales."""
    sales = pl.scan_parquet(file.with_name("sales.parquet"))
    stock = sales.group_by("store", "item").agg(on_hand=pl.mean("units")).sort("store", "item").collect()
    stock = stock.with_columns((pl.col("on_hand") * (pl.int_range(pl.len()) % 7)).round())
    items = stock.group_by("item").agg(pl.sum("on_hand")).sort("item")
    number = pl.int_range(pl.len()) % 3 + 1
    terms = items.select("item", supplier=number, lead_time=number, cost=2.0, margin=1.0)
    found: dict[str, Any] = {}
    for name, table in {"stock": stock, "terms": terms, "items": items}.items():
        table.write_parquet(path := file.with_name(f"{name}.parquet"))
        found[name] = {"path": str(path)}
    more = {
        "costs": {"holding_cost": 0.05},
        "warehouse": {"warehouse": {"lead_time": 3, "stock": found.pop("items")}},
    }
    return {"lead_time": 1} | found | more.get(kind, {})


def benchmark(options: argparse.Namespace, folder: Path, store: Path) -> None:
    file = folder / "dataset.yaml"
    if not file.exists():
        write_dataset(folder, SHAPES[options.shape].scaled(options.scale))
    flags = (
        "--store",
        store,
        "--set",
        f"preset={options.preset}",
        "--set",
        f"compute.memory_gb={options.memory}",
    )
    more = ["--set", f"orders={json.dumps(order_settings(file, options.orders))}"] if options.orders else []
    cost = measure(*TIMED, log := store.with_name("phases.json"), "run", file, *flags, *more, cap=options.cap)
    run = published(open_store(str(store)), "benchmark")
    print(
        f"{options.shape} x {options.scale:g}, {options.preset}: {cost}\n  seconds: {stage_times(run, cost)}"
    )
    read = run.manifest["stages"]["ingest"]
    print(f"  {read['nodes']:,} nodes x {read['periods']:,} periods, partitions: {read['partitions']}")
    print(f"  processor time in mapped tasks: {mapped_share(log, cost)}")
    print(f"  report: {len(run.file(layout.REPORT)) / 1e6:.2f} MB", flush=True)
    if options.afterwards:
        what_if(file, store, run, cost)
        pages(file, store, run)
        revision(file, store, run, cost)
    if options.without_accuracy:
        return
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
    parser.add_argument("--memory", type=float, default=2.5, help="the setting compute.memory_gb")
    parser.add_argument("--cap", type=float, default=8, help="end the run if it takes more gigabytes")
    parser.add_argument(
        "--without-accuracy", action="store_true", help="which is scored on all nodes at once"
    )
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--afterwards", action="store_true")
    parser.add_argument("--orders", choices=["service", "costs", "warehouse"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(arguments, arguments.folder or Path(scratch, "sales"), Path(scratch, "store"))
