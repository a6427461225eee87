"""Keep one history for an item that moved category, or a store that moved region."""

from collections.abc import Sequence

import polars as pl

from shelfcast.core.catalog import WHERE
from shelfcast.core.config import Dataset
from shelfcast.data.prepare.codes import distinct_rows
from shelfcast.data.prepare.sales.series_ids import FIRST, LAST, PLACE, in_words
from shelfcast.data.read.findings import Findings


def under_latest_parents(
    described: pl.DataFrame, sheets: Sequence[str], dataset: Dataset, findings: Findings
) -> pl.DataFrame:
    """Put each moved item or store under its latest parents, keeping the order of the rows.

    `described` has the coded keys, FIRST, LAST and PLACE.
    """
    for dimension in dataset.hierarchy.values():
        for depth in range(len(dimension) - 1, 0, -1):
            described = _reparent(described, dimension[depth], dimension[:depth], sheets, dataset, findings)
    return described


def _reparent(
    described: pl.DataFrame,
    child: str,
    ancestors: list[str],
    sheets: Sequence[str],
    dataset: Dataset,
    findings: Findings,
) -> pl.DataFrame:
    parent, first, last = ancestors[-1], pl.col(FIRST), pl.col(LAST)
    pairs = distinct_rows(described.select(child, parent), [child, parent])[child]
    if not pairs.is_duplicated().any():
        return described
    torn = described.filter(pl.col(child).is_in(pairs.filter(pairs.is_duplicated()).implode()))
    torn = torn.with_columns(in_words(torn[PLACE], sheets))
    dimension = next(keys for keys in dataset.hierarchy.values() if child in keys)
    elsewhere = [key for key in dataset.keys if key not in dimension]
    # One name under two parents at once is two things, such as two towns or each category's "Other".
    spans = torn.group_by(child, parent, *elsewhere).agg(first.min(), last.max()).sort(FIRST, LAST)
    together = spans.filter(first < last.cum_max().shift(1).over(child, *elsewhere))[child].unique()
    # So is a name whose parents sell in the same periods, if no store (or item) has it under both.
    apart = spans.group_by(child).agg(_met=pl.struct(child, *elsewhere).is_duplicated().any())
    whole = spans.group_by(child, parent).agg(first.min(), last.max()).sort(FIRST, LAST)
    overlapping = whole.filter(
        (first < last.cum_max().shift(1).over(child)) | (first == first.shift(1).over(child))
    )
    strangers = overlapping.join(apart.filter(~pl.col("_met")), on=child)[child]
    same_start = whole.filter(first == first.shift(1).over(child))[child]
    separate, everyone = pl.concat([together, strangers, same_start]).unique(), torn[child].unique()
    if dataset.rules.parents == "latest":
        separate = everyone.clear()
    elif dataset.rules.parents == "separate" or len(separate) > len(everyone) / 3:
        separate = everyone

    stays = pl.col(child).is_in(separate.implode())
    by_time = torn.sort(LAST, FIRST, *ancestors, WHERE)
    for check, rows in (("several_parents", by_time.filter(stays)), ("moved", by_time.filter(~stays))):
        places = rows.unique([child, parent], keep="last", maintain_order=True)
        examples = [
            f"{name!r} under "
            + " and ".join(f"{p!r} at {where}" for p, where in own.select(parent, WHERE).tail(3).rows())
            for name in places[child].unique().sort().head(3)
            for own in [places.filter(pl.col(child) == name)]
        ]
        findings.add(check, dataset.sales.label, child, places[child].n_unique(), examples)
    latest = by_time.filter(~stays).unique(child, keep="last").select(child, *ancestors)
    return described.update(latest, on=child, maintain_order="left")
