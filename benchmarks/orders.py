"""Orders on real sales: the service that they give, and what they cost where goods perish.

    python benchmarks/orders.py service DATASET.yaml --periods N --lead-time N [--review-period N]
    python benchmarks/orders.py perishables DATASET.yaml --periods N

Both are replays with `fast`. With --store, a later call reuses the forecasts of an earlier one.
`perishables` sets our orders beside the mean plus a fixed margin, less the stock expected on arrival.
"""

import argparse
import itertools
import logging
import tempfile
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import load_dataset
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.replay import SETTINGS, Past, play
from shelfcast.runtime.run import Run
from shelfcast.workflows.command import run_replay
from shelfcast.workflows.replay import load_past

MARGINS = 0, 0.1, 0.2, 0.3, 0.5


def replayed(options: argparse.Namespace, store: str, orders: dict) -> tuple[Run, dict]:
    settings = {
        "store": store,
        "preset": "fast",
        "replay": {"periods": options.periods, "service_levels": []},
    }
    found = run_replay(load_dataset(options.dataset, settings | {"orders": orders}))
    dataset = load_dataset(options.dataset, settings | {"orders": orders})
    run = Run(dataset, found.manifest["cutoff"], found.manifest["run_id"], found.store, "replays")
    return run, found.frame("replay").row(0, named=True)


def service(options: argparse.Namespace, store: str) -> None:
    _, ours = replayed(
        options, store, {"lead_time": options.lead_time, "review_period": options.review_period}
    )
    print("{cycles:,} cycles, service {service_level:.1%}, fill rate {fill_rate:.1%}".format(**ours))


def with_margin(past: Past, margin: float) -> Past:
    """A forecast that is sure of its means, and of the margin above the mean in the period of arrival."""

    def forecast(period: int) -> tuple[np.ndarray, Demand]:
        rows, demand = past.forecast(period)
        sure = demand.mean * (1 + margin * (np.arange(demand.mean.shape[1]) == 1))
        return rows, Demand.given(sure[..., None].astype(np.float32), np.zeros(len(rows), bool))

    nearest = past.stores.with_columns(service_level=0.5, pack_size=pl.lit(0.01))
    return replace(past, stores=nearest, forecast=forecast)


def perishables(options: argparse.Namespace, store: str) -> None:
    for life, (cost, margin) in itertools.product((1, 2, 3), ((1, 1), (1, 3), (3, 1))):
        terms = {
            "lead_time": 1,
            "shelf_life": life,
            "cost": cost,
            "margin": margin,
            "pack_size": options.pack,
        }
        run, ours = replayed(options, store, terms)
        played = [play(with_margin(load_past(run), one), SETTINGS) for one in MARGINS]
        mean, *above = (one["shortage_cost"] + one["waste_cost"] for one in played)
        print(
            f"shelf life {life}, cost {cost}, margin {margin}: {ours['cost'] / mean:.3f} of the mean, "
            f"{ours['cost'] / min(above):.3f} of the best margin, {MARGINS[1 + np.argmin(above)]:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["service", "perishables"])
    parser.add_argument("dataset")
    parser.add_argument("--periods", type=int, required=True)
    parser.add_argument("--lead-time", type=int, default=1)
    parser.add_argument("--review-period", type=int, default=1)
    parser.add_argument("--pack", type=float, default=1, help="less than 1 for goods sold by weight")
    parser.add_argument("--store")
    arguments = parser.parse_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        {"service": service, "perishables": perishables}[arguments.what](
            arguments, arguments.store or scratch
        )
