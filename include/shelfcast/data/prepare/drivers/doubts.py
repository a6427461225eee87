"""Count the series with a suspect driver in each partition, and report them for the whole run.

The checks are for a price that looks like revenue over units, rows too sparse to use, and a missing plan.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shelfcast.core.arrays import Flags
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.roster import Roster
from shelfcast.data.prepare.sales.series import SERIES, describe_series
from shelfcast.data.read.findings import Findings

# Of one driver in one partition, as JSON. By check, what `flagged` gives. Then the number of `series`, the
# number that `need_plan`, and for each step the number that are `lacking` one.
Doubts = dict[str, Any]


def flagged(cases: Flags, roster: Roster, keys: Sequence[str], sheets: Sequence[str]) -> dict[str, Any]:
    """Count the `cases`, which have a row per series, and describe the first few series.

    Each example is paired with its series' number, so that those of all partitions can be sorted.
    """
    rows = roster.rows[np.flatnonzero(cases.any(1))[:3]]
    examples = zip(rows[SERIES], describe_series(rows, keys, sheets), strict=True)
    return {"count": int(np.count_nonzero(cases)), "examples": list(examples)}


def report_doubts(
    dataset: Dataset, partitions: Sequence[Mapping[str, Doubts]], findings: Findings
) -> dict[str, list[bool]]:
    """Add the doubts to `findings`. Returns, by driver, the steps where most series lack a plan."""
    sales, lacking = dataset.sales.label, {}
    files = {"paid_price": sales, "sparse_driver": sales, "unplanned": (dataset.plan or dataset.sales).label}
    for column in partitions[0]:
        parts = [one[column] for one in partitions]
        for check in (check for check in files if check in parts[0]):
            count = sum(one[check]["count"] for one in parts)
            examples = sorted(example for one in parts for example in one[check]["examples"])
            findings.add(check, files[check], column, count, [words for _, words in examples])
        steps = np.sum([one["lacking"] for one in parts], 0) > sum(one["need_plan"] for one in parts) / 2
        if steps.any():
            lacking[column] = steps.tolist()
    return lacking
