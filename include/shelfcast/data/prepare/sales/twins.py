"""Give an id that the sales spell in several ways one history, unless the spellings sell side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.prepare.codes import coded, decoded, group_numbers
from shelfcast.data.prepare.rows import INSTANT, PERIOD, only, with_instants, with_periods
from shelfcast.data.prepare.sales.keys import Matcher
from shelfcast.data.prepare.sales.series_ids import FIRST, LAST, PLACE, SeriesIds, in_words, merged
from shelfcast.data.prepare.timeline import Timeline
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.spelling import is_number, plain


def with_one_spelling(
    found: SeriesIds,
    ids: list[str],
    sheets: Sequence[Sheet],
    dataset: Dataset,
    timeline: Timeline,
    findings: Findings,
) -> SeriesIds:
    """The earliest spelling stays, so that a series keeps its name from run to run."""
    twins = {} if dataset.rules.exact_keys else {column: _twins(found, column) for column in ids}
    if not (twins := {column: rows for column, rows in twins.items() if rows.height}):
        return found
    met = _side_by_side(found.ids, _respelt(found.ids, twins), ids, sheets, dataset, timeline)
    for column, rows in twins.items():
        together = rows.filter(pl.col("name").is_in(met[column].cast(pl.String).implode()))
        if dataset.rules.spellings == "merge":
            together = together.filter("number")
        # One such pair shows that case matters in the whole column, or that leading zeros do.
        twins[column] = rows.join(together, "number", "anti", maintain_order="left")
        for check, named in (
            ("similar_keys", together.filter(~pl.col("number"))),
            ("respelt", twins[column]),
        ):
            examples = [
                f"{name!r} at {where}" for name, where in named.select("name", "where").head(3).rows()
            ]
            findings.add(check, dataset.sales.label, column, named.height, examples)
    return replace(found, ids=merged(_respelt(found.ids, twins), ids))


def _twins(found: SeriesIds, column: str) -> pl.DataFrame:
    """Each `name` that has another spelling, with the one that is `meant`, and `where` it stands."""
    labels = found.ids[column].dtype.categories  # type: ignore[attr-defined]
    if (names := labels.filter(plain(labels).is_duplicated())).is_empty():
        return pl.DataFrame()
    rows = found.ids.select(FIRST, LAST, PLACE, name=column).filter(pl.col("name").is_in(names.implode()))
    rows = decoded(rows.group_by("name").agg(pl.min(FIRST, PLACE), pl.max(LAST)))
    forms = plain(rows["name"])
    rows = rows.with_columns(form=forms, number=is_number(forms), where=in_words(rows[PLACE], found.sheets))
    rows = rows.sort("form", FIRST, -pl.col(LAST), PLACE)
    return rows.with_columns(meant=pl.first("name").over("form"))


def _respelt(rows: pl.DataFrame, twins: dict[str, pl.DataFrame]) -> pl.DataFrame:
    return rows.with_columns(
        coded(rows[column].cast(pl.String).replace(own["name"], own["meant"]))
        for column, own in twins.items()
    )


def _side_by_side(
    spelt: pl.DataFrame,
    meant: pl.DataFrame,
    ids: list[str],
    sheets: Sequence[Sheet],
    dataset: Dataset,
    timeline: Timeline,
) -> dict[str, pl.Series]:
    """By column, the spellings under which one file has sales of one series on one day.

    The sales are read again only for the periods in which two spellings of a series overlap.
    """
    rows = spelt.with_columns(_series=group_numbers(meant, ids)).filter(pl.col("_series").is_duplicated())
    spans = rows.group_by("_series").agg(
        _from=pl.col(FIRST).bottom_k(2).max(), _to=pl.col(LAST).top_k(2).min()
    )
    rows, met = rows.join(spans.filter(pl.col("_from") <= pl.col("_to")), "_series"), []
    matcher, quantity = Matcher(rows.select(ids), exact=True), dataset.sales.quantity
    for sheet in sheets if rows.height else ():
        parts = [pl.DataFrame(schema={"_day": pl.Date, "_row": pl.Int32})]
        for batch in sheet.batches([sheet.date, *ids, quantity], ids):
            lines = with_periods(with_instants(sheet, batch), timeline, timeline.length)
            at, period = matcher.positions(lines).astype(np.int32), lines[PERIOD].to_numpy()
            within = (rows["_from"].to_numpy()[at] <= period) & (period <= rows["_to"].to_numpy()[at])
            lines = only(lines.with_columns(_row=at), (at >= 0) & within)
            sold = lines.filter(sheet.numbers(lines[quantity]) > 0)
            parts.append(sold.select(_day=pl.col(INSTANT).dt.date(), _row="_row").unique())
        days = pl.concat(parts).unique()
        days = days.hstack(rows.select(*ids, "_series")[days["_row"]])
        met.append(days.filter(pl.len().over("_day", "_series") > 1))
    return {
        column: pl.concat(
            [rows[column].clear()]
            + [one.filter(pl.n_unique(column).over("_day", "_series") > 1)[column].unique() for one in met]
        )
        for column in ids
    }
