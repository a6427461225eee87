"""Time and peak memory of ingesting 60 million rows of Parquet: the M5 shape, with no late launches.

python benchmarks/ingest.py
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
from generate import SHAPES, write_dataset
from measure import measure

INGEST = """
import sys
from shelfcast.core.config import load_dataset
from shelfcast.workflows.in_process import ingest
ingest(load_dataset(sys.argv[1]))
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        file = write_dataset(Path(scratch), replace(SHAPES["m5"].scaled(1.014), launched=0))
        rows = pq.read_metadata(file.with_name("sales.parquet")).num_rows
        print(f"{rows:,} rows: {measure(sys.executable, '-c', INGEST, file)}")
