"""The papers' own experiments. docs/papers.md describes the data and has the results.

python benchmarks/papers.py FOLDER [mancuso] [yang] [teixeira] [ceccon] [gomes]
"""

import argparse
import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.scoring import distributions
from shelfcast.artifacts.series import load_hierarchy, load_panel
from shelfcast.artifacts.windows import load_windows
from shelfcast.core.arrays import Floats, observed_mean, ratio
from shelfcast.core.catalog import SEGMENTS
from shelfcast.core.config import Dataset, load_dataset
from shelfcast.engine.partition import Partition
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.workflows.backtest import forecast_at
from shelfcast.workflows.backtest.variants import variants
from shelfcast.workflows.command import run_backtest
from shelfcast.workflows.in_process import ingest

Load = Callable[[str, dict[str, Any]], Dataset]


def rolling(dataset: Dataset, cutoff: str | None = None) -> Partition:
    """Models are fitted once, before the first window, as Mancuso and Teixeira test on many."""
    whole = ingest(dataset, cutoff, kind="backtests")
    return only_partition(forecast_at(whole, whole.cutoff))


def seasonal_errors(part: Partition, means: Sequence[Floats]) -> Floats:
    """Reported windows x nodes x steps: absolute errors over that of seasonal naive before the origin."""
    demand, season, errors = load_panel(part).demand, load_panel(part).spans.season, []
    for window, mean in zip(load_windows(part)[1:-1], means, strict=True):
        past = demand[:, : window.origin]
        scale = observed_mean(np.abs(past[:, season:] - past[:, :-season]))
        errors.append(ratio(np.abs(mean - window.actual), scale[:, None]))
    return np.stack(errors)


def mancuso(load: Load) -> pl.DataFrame:
    def row(part: Partition, name: str, means: Sequence[Floats]) -> dict[str, Any]:
        hierarchy, mase = load_hierarchy(part), observed_mean(observed_mean(seasonal_errors(part, means)).T)
        levels = enumerate(hierarchy.level_names)
        return {"method": name} | {level: np.nanmean(mase[hierarchy.level == n]) for n, level in levels}

    methods = [
        "bottom_up", "top_down_average", "top_down_totals", "top_down_forecast",
        "nnd", "nnd_iterative", "mint_shrink",
    ]  # fmt: skip
    year = {"backtest.windows": 53, "quantiles": [0.5]}
    # By segment, since a plain list would also have each model scored alone.
    models = {"models": {name: ["narx", "ets", "arimax"] for name in SEGMENTS}, "backtest.methods": methods}
    part = rolling(load("pasta", year | models))
    rows = [
        row(part, method, means(part)[1:-1]) for (_, method), means in variants(part.run) if method != "none"
    ]
    part = rolling(load("pasta", year))
    means = dict(variants(part.run))["combined", "auto"](part)
    medians = [one.quantiles([0.5])[..., 0] for one in distributions(part, means, range(1, len(means) - 1))]
    return pl.DataFrame([*rows, row(part, "default, median", medians)])


def yang(load: Load) -> pl.DataFrame:
    path = ["total", "purpose", "state/purpose", "region/purpose"]
    models = {name: ["lightgbm", "mstl", "prophet"] for name in SEGMENTS}
    settings = {"horizon": 13, "levels": path, "models": models, "combination": "bayesian"}
    table = run_backtest(load("tourism", settings | {"reconciliation": "hiforead"})).frame("backtest")
    scores = whole_levels(table).filter(metric="mean_ape").drop_nulls("level")
    return scores.pivot("level", index=["model", "method"], values="value")


def teixeira(load: Load) -> pl.DataFrame:
    rows, common = [], {"backtest.windows": 18, "train_per": "all", "reconciliation": "bottom_up"}
    for name, model, drivers in (
        ("arima", "arima", []),
        ("arimax", "arimax", ["promo"]),
        ("mlp", "mlp", []),
        ("mlp with drivers", "mlp", ["promo"]),
    ):
        part = rolling(load("pasta", common | {"models": [model], "drivers.known": drivers}))
        errors = seasonal_errors(part, dict(variants(part.run))[model, "none"](part)[1:-1])[
            :, load_hierarchy(part).bottom
        ]
        by_step = {f"h={n + 1}": np.nanmean(errors[..., n]) for n in range(errors.shape[2])}
        rows.append({"model": name, **by_step, "all": np.nanmean(errors)})
    return pl.DataFrame(rows)


def ceccon(load: Load) -> pl.DataFrame:
    backtest = {"cutoffs": 1, "windows": 1, "models": ["naive", "tft"], "methods": ["top_down_forecast"]}
    dataset = load("journey", {"models": ["tft"], "backtest": backtest})
    scores = run_backtest(dataset).frame("backtest").filter(
        pl.col("model").is_in(backtest["models"]), pl.col("metric").is_in(["mae", "rmse", "cfe"]),
        pl.col("cluster").is_null(), pl.col("step").is_null(), level=dataset.tree_path[-1],
    )  # fmt: skip
    return scores.pivot("metric", index=["class", "model", "method"], values="value").sort("class", "model")


def gomes(load: Load) -> pl.DataFrame:
    models = [
        "ets",
        "arima",
        "transformer",
        "tft",
        "informer",
        "patchtst",
        "autoformer",
        "mlp",
        "nbeats",
        "nhits",
    ]
    methods = ["bottom_up", "mint_ols", "mint_struct", "mint_var", "mint_shrink"]
    backtest = {"cutoffs": 1, "windows": 1, "models": models, "methods": methods}
    settings = {"models": ["mlp"], "backtest": backtest, "train_per": "all", "preset": "fast"}
    scores = whole_levels(run_backtest(load("m5_items", settings)).frame("backtest"))
    scores = scores.filter(pl.col("model") != "combined", metric="msse").drop_nulls("level")
    over_all = (pl.col("value") * pl.col("scored")).sum() / pl.sum("scored")
    scores = scores.group_by("model", "method", maintain_order=True).agg(over_all)
    return scores.pivot("method", index="model", values="value")


if __name__ == "__main__":
    papers = {paper.__name__: paper for paper in (mancuso, yang, teixeira, ceccon, gomes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("papers", nargs="*", default=list(papers))
    options = parser.parse_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    shown = pl.Config(
        tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=3, tbl_formatting="MARKDOWN"
    )
    with tempfile.TemporaryDirectory() as store, shown:

        def load(name: str, settings: dict[str, Any]) -> Dataset:
            return load_dataset(options.folder / name / "dataset.yaml", settings | {"store": store})

        for paper in options.papers:
            print(paper, papers[paper](load), flush=True)
