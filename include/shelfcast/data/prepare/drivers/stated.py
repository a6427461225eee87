"""Find the series that each entry of the setting `elasticities` is meant for."""

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags
from shelfcast.core.config import Dataset
from shelfcast.core.config.elasticities import Elasticity
from shelfcast.core.errors import UserError, suggest
from shelfcast.core.hierarchy import key_columns
from shelfcast.data.prepare.codes import labels_of
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.values.spelling import Speller


def stated_by_series(dataset: Dataset, series: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The keys of all `series`, and their `_elasticity` or NaN. A later entry wins over an earlier one."""
    entries, exact = dataset.elasticities, dataset.rules.spellings == "separate"
    members, winner = [_members(one, series, exact) for one in entries], np.full(series.height, -1)
    for number, (own, _) in enumerate(members):
        winner[own] = number
    unused = [f"{name}: {value}" for _, missed in members for name, value in missed]
    for number, (entry, (own, missed)) in enumerate(zip(entries, members, strict=True)):
        if not missed and number not in winner:
            unused.append(entry.label + (" (later entries cover all its series)" if own.any() else ""))
    findings.add("unused_elasticity", "elasticities", None, len(unused), unused)
    values = np.array([*(one.elasticity for one in entries), np.nan])
    return pl.DataFrame([*key_columns(series, dataset.keys), pl.Series("_elasticity", values[winner])])


def _members(entry: Elasticity, series: pl.DataFrame, exact: bool) -> tuple[Flags, list[tuple[str, str]]]:
    """Which `series` the entry names; and its columns and values that no series has."""
    chosen, missed = np.ones(series.height, bool), list[tuple[str, str]]()
    columns = {name.strip().casefold(): name for name in series.columns}
    for name, values in entry.node.items():
        if (column := columns.get(name.strip().casefold())) is None:
            raise UserError(f"elasticities: {name!r} is no key or attribute. {suggest(name, series.columns)}")
        labels = labels_of(series[column])
        spelt = Speller(labels, exact).respelt(pl.Series(values).str.strip_chars())
        missed += [(name, one) for one in pl.Series(values).filter(~spelt.is_in(labels.implode()))]
        chosen &= series[column].cast(pl.String).is_in(spelt.implode()).fill_null(False).to_numpy()
    return chosen, missed
