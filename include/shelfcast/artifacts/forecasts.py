"""Load a partition's forecasts: the blend's and the reconciled one."""

import numpy as np

from shelfcast.artifacts.folders.forecast import PART_BLEND, PART_TEMPORAL, RECONCILIATION, WINDOW, solved
from shelfcast.artifacts.series import backtest_origins, load_hierarchy
from shelfcast.core.arrays import Floats
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import once
from shelfcast.forecast.reconcile.choose import mixed


def read_window(part: Partition, file: File[list[Floats]], number: int) -> Floats:
    """Load one window's matrix only."""
    return part.read(file, [f"{WINDOW}{number}"])[0]


def over_time(part: Partition, number: int, blend: Floats) -> Floats:
    """A window's `blend` after temporal reconciliation, in a run that has it."""
    if not part.run.dataset.temporal_reconciliation:
        return blend
    return blend * read_window(part, PART_TEMPORAL.factors, number)


def load_base(part: Partition, number: int) -> Floats:
    """A window's base forecasts: what is reconciled across the hierarchy."""
    return over_time(part, number, read_window(part, PART_BLEND.means, number))


def load_bases(part: Partition) -> list[Floats]:
    return [over_time(part, number, blend) for number, blend in enumerate(part.read(PART_BLEND.means))]


def load_reconciled_column(part: Partition, number: int, column: str) -> Floats:
    """Load a window's means by one method or HiFoReAd stage, or its `unlisted`. Dormant nodes get 0."""
    run, folder = part.run, solved(number)
    found = np.zeros((load_hierarchy(part).nodes.height, run.dataset.horizon))
    # A window in which nothing was live has none of HiFoReAd's stages.
    if (
        column in run.summary(folder)["columns"]
        and (stored := run.read(folder.means.of(part.name), ["node", column])).height
    ):
        found[stored["node"]] = stored[column].to_numpy()
    return found


@once
def load_reconciled(part: Partition, number: int) -> Floats:
    """A window's coherent means, mixed from the reconciliation methods. Window -1 is the cutoff's."""
    number %= len(backtest_origins(part.run))
    summary = part.run.summary(RECONCILIATION)
    tried = [load_reconciled_column(part, number, method) for method in summary["weights"]]
    return mixed(summary["by_window"][number], tried)


def load_unlisted(part: Partition, number: int) -> Floats:
    """Nodes x horizon: what series that begin after a window's origin are expected to add."""
    return load_reconciled_column(part, number % len(backtest_origins(part.run)), "unlisted")
