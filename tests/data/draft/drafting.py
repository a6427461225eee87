"""Run `init` and `check` in the current folder, as a user would."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl

from shelfcast.cli import main
from shelfcast.core.config import load_dataset

EXPORTS = Path(__file__).with_name("exports")  # generated, with invented names


def days(count, step=1):
    return [date(2023, 1, 2) + timedelta(n * step) for n in range(count)]


def write(content, **options):
    if isinstance(content, str):
        Path("sales.csv").write_text(content)
    else:
        pl.DataFrame(content).write_csv("sales.csv", **options)


def drafted(content, *flags, **options):
    """The dataset, and its lines marked CHECK."""
    write(content, **options)
    Path("sales.yaml").unlink(missing_ok=True)
    assert main(["init", "sales.csv", *flags]) == 0
    lines = Path("sales.yaml").read_text().splitlines()
    return load_dataset("sales.yaml"), [line for line in lines if "CHECK:" in line]
