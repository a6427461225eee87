"""Time and peak memory of ingesting a large Parquet export.

    python benchmarks/ingest.py [--items N] [--days N] [--folder DIR]

The default is the shape of the M5 competition, with 60 million rows: 10 stores x 3,090 items x 1,942
days, 12 levels, revenue, a price, a flag and an event label.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

DATASET = """
name: benchmark
frequency: daily
horizon: 28
sales: {path: sales.parquet, date: date, quantity: units, revenue: revenue}
hierarchy: {location: [state, store], product: [category, department, item]}
drivers: {price: price, known: [snap, event]}
"""
INGEST = """
import sys
from shelfcast.config import load_dataset
from shelfcast.stages.ingest import ingest
print(ingest(load_dataset(sys.argv[1])).summary("ingest")["nodes"], "nodes")
"""
STORES = 10


def write_sales(path: Path, items: int, days: int) -> None:
    rng = np.random.default_rng(0)
    store, item = np.divmod(np.arange(STORES * items), items)
    names = {
        "state": store // 4,
        "store": store,
        "category": item % 7 // 3,
        "department": item % 7,
        "item": item,
    }
    keys = pl.DataFrame(names).select(pl.format(f"{name}_{{}}", name).alias(name) for name in names)
    rate, regular = rng.lognormal(-0.5, 1.2, len(item)), rng.uniform(1, 20, items).round(2)[item]
    writer = None
    for first in range(0, days, 28):
        parts = []
        price = regular * np.where(rng.random(len(item)) < 0.1, 0.8, 1)
        for day in range(first, min(first + 28, days)):
            units = rng.poisson(rate)
            parts.append(
                keys.with_columns(
                    date=date(2019, 1, 1) + timedelta(day),
                    units=units,
                    revenue=units * price,
                    price=price,
                    snap=(day + store // 4) % 30 < 10,
                    event=pl.lit(f"event_{day % 364}" if day % 13 == 0 else None, pl.String),
                )
            )
        table = pl.concat(parts).to_arrow()
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--items", type=int, default=3090)
    parser.add_argument("--days", type=int, default=1942)
    parser.add_argument("--folder", type=Path, help="keep the data here, and reuse it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        sales, dataset = folder / "sales.parquet", folder / "dataset.yaml"
        if not sales.exists():
            write_sales(sales, options.items, options.days)
        dataset.write_text(f"{DATASET}store: {scratch}/store\n")
        # In a process of its own, so that the generator's memory is not counted.
        started, child = time.perf_counter(), subprocess.Popen([sys.executable, "-c", INGEST, dataset])
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("Ingestion failed.")
        rows, seconds = pq.read_metadata(sales).num_rows, time.perf_counter() - started
        print(f"{rows:,} rows in {seconds:.1f} s, peak memory {usage.ru_maxrss * 1024 / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
