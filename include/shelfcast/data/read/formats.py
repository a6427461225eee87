"""Infer each column's date format and decimal mark from all of its values.

If they are ambiguous, and the rest of the source does not settle it, the user is asked for a setting.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from shelfcast.core.config import Frequency, Source
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.config.sources import SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.fiscal_dates import refuse_fiscal_labels, with_fiscal_labels
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.dates import DateFormat, possible_orders
from shelfcast.data.read.values.numbers import weigh_decimals
from shelfcast.data.read.values.text import is_typed, text


def with_date_formats(
    sheets: Sequence[Sheet],
    source: SourceWithDates,
    frequency: Frequency | None,
    findings: Findings,
    fiscal: Fiscal | None = None,
) -> list[Sheet]:
    formats = _date_formats(sheets, source, frequency, findings, fiscal)
    if fiscal and "%" not in (source.date_format or ""):
        return with_fiscal_labels(sheets, formats, source, frequency, fiscal, findings)
    return [replace(sheet, instants=one) for sheet, one in zip(sheets, formats, strict=True)]


def _date_formats(
    sheets: Sequence[Sheet],
    source: SourceWithDates,
    frequency: Frequency | None,
    findings: Findings,
    fiscal: Fiscal | None,
) -> list[DateFormat]:
    """Return each sheet's date format. An ambiguous file takes the format of the source's other files."""
    if source.date_format:
        return [DateFormat(source.date_format, source.timezone)] * len(sheets)

    def weigh(sheet: Sheet) -> tuple[list[str], str | None]:
        if sheet.schema[sheet.date].is_temporal():
            return [], None
        distinct = sheet.distinct([sheet.date])[sheet.date]
        if fiscal is None:
            refuse_fiscal_labels(sheet, distinct)
        return possible_orders(distinct, frequency)

    options = [*map(weigh, sheets)]
    settled = {orders[0] for orders, _ in options if len(orders) == 1}
    formatted = []
    for sheet, (orders, doubtful) in zip(sheets, options, strict=True):
        if doubtful is not None:
            rows = sheet.collect([sheet.date])
            rows = rows.filter(text(rows[sheet.date]).str.to_lowercase().str.starts_with(doubtful))
            examples = sheet.examples(rows, sheet.date)[:1]
            if len(settled) != 1 or not settled <= set(orders):
                raise UserError(
                    f"{sheet.name}, column {sheet.date!r}: the dates can be read in {len(orders)} ways "
                    f"({'; '.join(examples)}). Beside its path, set "
                    f"{' or '.join(f'`date_format: {order}`' for order in orders)}."
                )
            orders = list(settled)
            findings.add("assumed_format", source.label, sheet.date, 1, [f"{sheet.name} as {orders[0]}"])
        formatted.append(DateFormat(orders[0] if orders else None, source.timezone))
    return formatted


def with_decimal_marks(
    sheets: Sequence[Sheet], columns: Iterable[str], source: Source, findings: Findings
) -> list[Sheet]:
    """Set each column's decimal mark. An ambiguous column takes that of the others, if they all agree."""
    columns = list(columns)
    if source.decimal:
        return [replace(sheet, decimals=dict.fromkeys(columns, source.decimal)) for sheet in sheets]
    evidence = [
        {
            column: weigh_decimals(values)
            for column, values in sheet.distinct(
                c for c in columns if c in sheet.schema and not is_typed(sheet.schema[c])
            ).items()
        }
        for sheet in sheets
    ]
    settled = {one.mark for by_column in evidence for one in by_column.values() if one.mark}
    formatted = []
    for sheet, by_column in zip(sheets, evidence, strict=True):
        decimals = {column: one.mark for column, one in by_column.items() if one.mark}
        for column, one in by_column.items():
            if one.mark is None and len(one.ambiguous):
                rows = sheet.collect([column], pl.col(column).is_in(one.ambiguous.implode()))
                examples = sheet.examples(rows, column)
                if len(settled) != 1:
                    raise UserError(
                        f"{sheet.name}, column {column!r}: values whose separator could mark thousands or "
                        f"decimals: {rows.height:,} ({'; '.join(examples)}). Beside its path, set "
                        '`decimal: "."` or `decimal: ","`.'
                    )
                (decimals[column],) = settled
                read = [f"{example} with the decimal mark {decimals[column]!r}" for example in examples]
                findings.add("assumed_format", sheet.name, column, rows.height, read)
        formatted.append(replace(sheet, decimals=decimals))
    return formatted
