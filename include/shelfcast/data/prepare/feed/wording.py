"""Put the faults of the feed into words."""

from typing import Any

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.periods import label_text
from shelfcast.data.prepare.feed.faults import CHECK, FACTOR, FIRST, LAST, USUAL
from shelfcast.data.read.findings import Findings

_NAMED = 12  # groups in one message


def report_faults(dataset: Dataset, faults: pl.DataFrame, findings: Findings) -> None:
    """The latest and largest come first."""
    ordered = faults.sort(LAST, USUAL, descending=True, maintain_order=True)
    for (check,), rows in ordered.group_by(CHECK, maintain_order=True):
        named = [_described(dataset, row) for row in rows.head(_NAMED).iter_rows(named=True)]
        findings.add(check, dataset.sales.label, None, rows.height, ["; ".join(named)])


def _described(dataset: Dataset, fault: dict[str, Any]) -> str:
    given = ([key for key in keys if fault[key] is not None] for keys in dataset.hierarchy.values())
    group = " and ".join(f"{keys[-1]} {fault[keys[-1]]!r}" for keys in given if keys) or "all series"
    first, last = (label_text(fault[one], dataset.frequency) for one in (FIRST, LAST))
    span = f"on {first}" if first == last else f"from {first} to {last}"
    factor = fault[FACTOR]
    size = (
        f", at {factor:,.1f} times the usual"
        if factor > 1
        else f", at {factor:.{int(factor < 0.01)}%} of the usual"
    )
    return f"{group} {span}{size if factor else ''}"
