"""Infer each column's date format and decimal mark from all of its values.

If they are ambiguous, and the rest of the source does not settle it, the user is asked for a setting.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency, Source
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.config.sources import Sales, SourceWithDates
from shelfcast.core.errors import UserError
from shelfcast.data.read.date_doubts import refuse_false_unix_times, refuse_yearless, strays, with_shops_zone
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.fiscal_dates import refuse_fiscal_labels, with_fiscal_labels
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.dates import DateFormat, days_of, days_read, possible_orders
from shelfcast.data.read.values.numbers import numbers, weigh_decimals
from shelfcast.data.read.values.text import is_typed


def with_date_formats(
    sheets: Sequence[Sheet],
    source: SourceWithDates,
    frequency: Frequency | None,
    findings: Findings,
    fiscal: Fiscal | None = None,
) -> list[Sheet]:
    columns = [_distinct_dates(sheet) for sheet in sheets]
    formats = _date_formats(sheets, columns, source, frequency, findings, fiscal)
    if not source.timezone:
        formats = with_shops_zone(sheets, columns, formats, frequency, findings)
    if fiscal and "%" not in (source.date_format or ""):
        return with_fiscal_labels(sheets, formats, source, frequency, fiscal, findings)
    return [replace(sheet, instants=one) for sheet, one in zip(sheets, formats, strict=True)]


def _distinct_dates(sheet: Sheet) -> pl.Series:
    """None are needed from a column of typed dates, unless they have a time zone."""
    kind = sheet.schema[sheet.date]
    if kind.is_temporal() and not getattr(kind, "time_zone", None):
        return pl.Series(dtype=pl.Date)
    return sheet.distinct([sheet.date])[sheet.date]


def _date_formats(
    sheets: Sequence[Sheet],
    columns: Sequence[pl.Series],
    source: SourceWithDates,
    frequency: Frequency | None,
    findings: Findings,
    fiscal: Fiscal | None,
) -> list[DateFormat]:
    """Return each sheet's date format. An ambiguous file takes the format of the source's other files."""
    stated = source.date_format
    if stated and "%" in stated:
        if not re.search("%[YyGcx]", stated):
            raise UserError(f"{source.label}: `date_format` has no year. Export the dates with their year.")
        return [DateFormat(stated, source.timezone)] * len(sheets)
    days = [
        [] if one.dtype.is_temporal() else days_of(one).drop_nulls().unique().to_list() for one in columns
    ]
    every = sorted({day for some in days for day in some})
    refuse_false_unix_times(sheets, every)
    if stated != "year_month":
        refuse_yearless(sheets, every, source, frequency)
    if stated:
        return [DateFormat(stated, source.timezone)] * len(sheets)

    for sheet, distinct in zip(sheets, columns, strict=True) if fiscal is None else ():
        refuse_fiscal_labels(sheet, distinct)
    options = [possible_orders(distinct, frequency) for distinct in columns]
    settled = {orders[0] for orders, _ in options if len(orders) == 1}
    # Dates with other separators come from another program, which may have another order too.
    marks = {
        _marks(day)
        for some, (orders, _) in zip(days, options, strict=True)
        if len(orders) == 1
        for day in some
    }
    formats = [DateFormat(next(iter(settled if doubt else orders), None)) for orders, doubt in options]
    weighed = len(sheets) > 1 and isinstance(source, Sales) and any(doubt for _, doubt in options)
    read = [days_read(some, one.order) for one, some in zip(formats, days, strict=True) if weighed]
    for n, (sheet, (orders, doubtful)) in enumerate(zip(sheets, options, strict=True)):
        if doubtful is None:
            continue
        follows = len(settled) == 1 and settled <= set(orders) and _marks(doubtful) in marks
        if follows and weighed:
            others = np.unique(np.concatenate([*read[:n], *read[n + 1 :]]))
            rivals = (days_read(days[n], order) for order in {*orders} - settled)
            follows = not strays(read[n], others) or all(strays(rival, others) for rival in rivals)
        if not follows:
            rows = sheet.collect([sheet.date])
            examples = sheet.examples(rows.filter(days_of(rows[sheet.date]) == doubtful), sheet.date)[:1]
            unlike = ", and do not fit the other files. Write them as 2024-03-25, or" if settled else "."
            raise UserError(
                f"{sheet.name}, column {sheet.date!r}: the dates can be read in {len(orders)} ways "
                f"({'; '.join(examples)}){unlike} {'b' if settled else 'B'}eside its path, set "
                f"{' or '.join(f'`date_format: {order}`' for order in orders)}."
            )
        findings.add("assumed_format", source.label, sheet.date, 1, [f"{sheet.name} as {formats[n].order}"])
    return [replace(one, timezone=source.timezone) for one in formats]


def _marks(day: str) -> str:
    return re.sub(r"[\w\s]", "", day)


def with_decimal_marks(
    sheets: Sequence[Sheet], columns: Iterable[str], source: Source, findings: Findings
) -> list[Sheet]:
    """Set each column's decimal mark. An ambiguous column takes that of the others, if they all agree."""
    columns = list(columns)
    if source.decimal:
        return [replace(sheet, decimals=dict.fromkeys(columns, source.decimal)) for sheet in sheets]
    spelt = [
        sheet.distinct(c for c in columns if c in sheet.schema and not is_typed(sheet.schema[c]))
        for sheet in sheets
    ]
    evidence = [{column: weigh_decimals(values) for column, values in one.items()} for one in spelt]
    settled = {one.mark for by_column in evidence for one in by_column.values() if one.mark}
    formatted = []
    for sheet, own, by_column in zip(sheets, spelt, evidence, strict=True):
        decimals = {column: one.mark for column, one in by_column.items() if one.mark}
        borrowed = not decimals  # from another file, which another program may have written
        for column, one in by_column.items():
            if one.mark is None and len(one.ambiguous):
                rows = sheet.collect([column], pl.col(column).is_in(one.ambiguous.implode()))
                examples = sheet.examples(rows, column)
                rest = [other[column] for other in spelt if column in other and other is not own]
                if len(settled) != 1 or (borrowed and _out_of_scale(one.ambiguous, rest, *settled)):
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


def _out_of_scale(ambiguous: pl.Series, rest: Sequence[pl.Series], mark: str) -> bool:
    """Whether only the other mark brings the values within tenfold of those in the `rest` of the files."""
    sizes = numbers(pl.concat([pl.Series(dtype=pl.String), *rest]), mark).abs().to_numpy()
    if not len(sizes := sizes[sizes > 0]):
        return False
    typical = {one: np.nanmedian(numbers(ambiguous, one).abs().to_numpy()) for one in ".,"}
    fitting = [one for one in typical if sizes.min() / 10 <= typical[one] <= 10 * sizes.max()]
    return bool(fitting) and mark not in fitting
