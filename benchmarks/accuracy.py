"""Shelfcast beside the usual pipelines, on any folder of datasets. It needs the extra `benchmarks`.

    python benchmarks/accuracy.py FOLDER [NAME ...] [--presets fast balanced] [--last N] [--without-ets]

A dataset is a subfolder with a `dataset.yaml`. Its cutoffs are the dates in a `cutoffs.txt` beside that, or
else those of `shelfcast backtest`. Every forecast is scored on the sales after its cutoff, by WRMSSE.
"""

import argparse
import logging
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pipelines
import polars as pl

from shelfcast.artifacts.decided import reconciled_outlook
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import load_hierarchy, load_panel
from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import PRESETS
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.forecast.evaluate.metrics import wrmsse
from shelfcast.workflows.backtest import backtest_cutoffs
from shelfcast.workflows.backtest.variants import realised_windows
from shelfcast.workflows.command import run_pipeline
from shelfcast.workflows.in_process import ingest

SCORES = ["wrmsse", "bottom"]
WHOLE = {"compute.memory_gb": 1000}  # one partition, since the peers need the whole panel


def scores(file: Path, options: argparse.Namespace, store: Path) -> Iterator[dict[str, Any]]:
    """A row for each cutoff and forecaster."""
    later, listed = ingest(load_dataset(file, {"store": str(store)})), file.with_name("cutoffs.txt")
    cutoffs = listed.read_text().split() if listed.exists() else backtest_cutoffs(later)
    peers = [
        pipelines.seasonal_naive,
        pipelines.mlforecast,
        *[pipelines.ets_mint] * (not options.without_ets),
    ]
    for cutoff in cutoffs[-options.last :]:
        found: dict[str, tuple[Floats, float]] = {}
        for preset in options.presets:
            # A store for each, so that no run finds an earlier one to compare itself with.
            settings = {
                "store": str(store / preset / cutoff),
                "preset": preset,
                "gate.override": True,
            } | WHOLE
            started, run = time.perf_counter(), run_pipeline(load_dataset(file, settings), cutoff)
            found[preset] = (
                reconciled_outlook(part := only_partition(run)).mean,
                time.perf_counter() - started,
            )
        hierarchy, window = load_hierarchy(part), realised_windows(later, run)[part.name]
        for peer in peers:
            started = time.perf_counter()
            found[peer.__name__] = peer(load_panel(part), hierarchy), time.perf_counter() - started
        if "ets_mint" in found:
            (ets, slow), (trees, quick) = found["ets_mint"], found["mlforecast"]
            found["average"] = (ets + trees) / 2, slow + quick
        bottom = replace(window, weight=window.weight * (hierarchy.level == hierarchy.level.max()))
        for name, (mean, seconds) in found.items():
            figures = {"wrmsse": wrmsse(window, mean), "bottom": wrmsse(bottom, mean), "seconds": seconds}
            yield {"dataset": file.parent.name, "forecaster": name, **figures}


def against_best_peer(rows: pl.DataFrame) -> pl.DataFrame:
    """The best peer is chosen with hindsight, for each dataset and score."""
    means = rows.group_by("dataset", "forecaster", maintain_order=True).mean()
    peer = ~pl.col("forecaster").is_in(list(PRESETS))
    return means.with_columns(
        (pl.col(score) / pl.col(score).filter(peer).min().over("dataset")).alias(f"{score}_ratio")
        for score in SCORES
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="default: every dataset in the folder")
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=["balanced"])
    parser.add_argument("--last", type=int, default=0, help="only so many of the latest cutoffs")
    parser.add_argument("--without-ets", action="store_true", help="which takes hours on a large dataset")
    options = parser.parse_args()
    files = [options.folder / name / "dataset.yaml" for name in options.names]
    if not (files := files or sorted(options.folder.glob("*/dataset.yaml"))):
        parser.error(f"No subfolder of {options.folder} has a dataset.yaml.")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    tables = []
    with pl.Config(tbl_rows=-1, tbl_width_chars=200, float_precision=3, tbl_formatting="MARKDOWN"):
        for file in files:
            with tempfile.TemporaryDirectory() as store:
                try:
                    tables.append(against_best_peer(pl.DataFrame(list(scores(file, options, Path(store))))))
                except UserError as error:
                    parser.exit(1, f"{file}: {error}\n")
            print(tables[-1], flush=True)
        ratios = pl.col([f"{score}_ratio" for score in SCORES]).log().mean().exp()
        print("Geometric means", pl.concat(tables).group_by("forecaster", maintain_order=True).agg(ratios))


if __name__ == "__main__":
    main()
