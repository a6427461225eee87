"""Put every model through the pipeline, alone, on a seeded sample of each dataset's series.

python benchmarks/models.py DATASET.yaml ...    (the sales must be one Parquet file)
"""

import argparse
import logging
import tempfile
from pathlib import Path

import polars as pl

from shelfcast.artifacts.folders.forecast import EVALUATION, TRAINING
from shelfcast.artifacts.jobs import job_folder, jobs
from shelfcast.core.catalog import MODELS
from shelfcast.core.config import load_dataset
from shelfcast.workflows.command import run_pipeline


def measure(file: Path, models: list[str], series: int, work: Path) -> None:
    dataset = load_dataset(file)
    sales = pl.read_parquet(str(dataset.sales.path))
    current = sales.filter(pl.col(dataset.sales.date) == pl.max(dataset.sales.date))
    keys = current.select(dataset.keys).unique().sort(dataset.keys)
    sample = keys.sample(min(series, keys.height), seed=0)
    sales.join(sample, dataset.keys, "semi", maintain_order="left").write_parquet(work / "sales.parquet")
    settings = {
        "sales.path": str(work / "sales.parquet"),
        "levels": [dataset.keys],
        "train_per": "all",
        "backtest.windows": 6,
        "compute.threads": 1,
        "gate.override": True,
    }
    for model in models:
        run = run_pipeline(load_dataset(file, settings | {"models": [model], "store": str(work / model)}))
        seconds = sum(run.receipt(job_folder(job).path)["seconds"] for job in jobs(run))
        score, fallbacks = (
            run.summary(EVALUATION)["with_plan"],  # the sales files hold no plan past their end
            sum(run.summary(TRAINING)["fallbacks"].values()),
        )
        print(
            f"{dataset.name:12}{model:16}WRMSSE {score:.3f}{seconds:6.0f} s  fallbacks {fallbacks}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--models", nargs="+", default=[name for name in MODELS if name != "chronos"])
    parser.add_argument("--series", type=int, default=50)
    options = parser.parse_args()
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    for path in options.datasets:
        with tempfile.TemporaryDirectory() as folder:
            measure(path, options.models, options.series, Path(folder))
