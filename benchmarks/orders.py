"""Orders on real sales: what they cost, and the service that they give.

    python benchmarks/orders.py {costs,service,perishables} DATASET.yaml --periods N [--lead-time N] ...

All are replays with `fast`. With --store, a later call reuses the forecasts of an earlier one.
`costs` sets our orders beside the rule that won the VN2 inventory challenge, and `perishables` beside the
mean plus a fixed margin. Both rules use our means, and take off the stock that those leave at the arrival.
"""

import argparse
import itertools
import logging
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.results import COMPARISON
from shelfcast.core.config import load_dataset
from shelfcast.decide.orders.demand import Demand
from shelfcast.decide.orders.replay import SETTINGS, Past, play
from shelfcast.engine.run import Run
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


def by_rule(past: Past, target: Callable[[np.ndarray], np.ndarray]) -> float:
    """The cost of ordering up to the `target` of the mean in the period of arrival.

    The rule is played as a forecast that is sure of that target, and of the means before it.
    """

    def forecast(period: int) -> tuple[np.ndarray, Demand]:
        (rows, demand), lead = past.forecast(period), int(past.stores["lead_time"][0])
        sure = demand.mean.copy()
        sure[:, lead] = np.maximum(
            target(sure[:, lead]) - past.stores["pack_size"][0] / 2, 0
        )  # to the nearest pack
        return rows, Demand.given(sure[..., None].astype(np.float32), np.zeros(len(rows), bool))

    ruled = past.stores.with_columns(pl.col("holding_cost").fill_null(0), service_level=0.5)
    return play(replace(past, stores=ruled, forecast=forecast), SETTINGS)["cost"]


def costs(options: argparse.Namespace, store: str) -> None:
    terms = {"lead_time": options.lead_time, "holding_cost": 0.2, "shortage_cost": 1}
    run, ours = replayed(options, store, terms)
    winner = by_rule(load_past(run), lambda mean: mean + 0.967 * np.sqrt(mean))
    cover = run.read(COMPARISON.table.of("replay")).filter(policy="cover")["cost"][0]
    print(f"{ours['cost'] / winner:.3f} of the winner's rule, {ours['cost'] / cover:.3f} of the cover rule")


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
        mean, *above = (by_rule(load_past(run), partial(np.multiply, 1 + one)) for one in MARGINS)
        print(
            f"shelf life {life}, cost {cost}, margin {margin}: {ours['cost'] / mean:.3f} of the mean, "
            f"{ours['cost'] / min(above):.3f} of the best margin, {MARGINS[1 + np.argmin(above)]:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["costs", "service", "perishables"])
    parser.add_argument("dataset")
    parser.add_argument("--periods", type=int, required=True)
    parser.add_argument("--lead-time", type=int, default=1)
    parser.add_argument("--review-period", type=int, default=1)
    parser.add_argument("--pack", type=float, default=1, help="less than 1 for goods sold by weight")
    parser.add_argument("--store")
    arguments = parser.parse_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        {"costs": costs, "service": service, "perishables": perishables}[arguments.what](
            arguments, arguments.store or scratch
        )
