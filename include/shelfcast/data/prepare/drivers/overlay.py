"""Lay a driver table or a plan over the series and periods, however coarse its keys and dates are."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from shelfcast.core.config import Frequency
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import group_codes
from shelfcast.core.panel import Floats, Indices
from shelfcast.core.periods import Instants
from shelfcast.data.prepare.fiscal_timeline import fiscal_calendar, whole_periods
from shelfcast.data.prepare.rows import INSTANT, PERIOD, Values, only, with_instants
from shelfcast.data.prepare.sales.keys import Matcher, as_text
from shelfcast.data.prepare.sales.matrices import Highest, Mean
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.timeline import Timeline, own_calendar
from shelfcast.data.read.dataset_sheets import DriverSheet
from shelfcast.data.read.fiscal_dates import FiscalFormat
from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.text import text

_GROUP = "_group"
_FINE_TO_COARSE: tuple[Frequency, ...] = ("hourly", "daily", "weekly", "monthly", "quarterly")
_SECOND, _DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
_LONG = _FINE_TO_COARSE[-2:]
_SHIFT = 13 * _DAY  # no fiscal period's edge lies further from its month's


def overlay(
    table: DriverSheet,
    drivers: Mapping[str, Floats],
    first: int,
    named: Named,
    timeline: Timeline,
    values: Values,
    launches: list[pl.DataFrame] | None = None,
) -> None:
    """Write the table's values into `drivers`, whose columns run from period `first` to the horizon's end.

    Rows that name one series without sales are added to `launches`, if that is given.
    """
    sheet, findings = table.sheet, values.findings
    columns = [column for column in drivers if column in sheet.schema]
    if not columns:
        raise UserError(
            f"{sheet.name} has none of the drivers. It needs one of: {', '.join(drivers) or 'none'}."
        )
    periods, off_calendar = _periods(table, timeline, values)
    periods = periods.filter(pl.col(PERIOD).is_between(first, timeline.length + values.dataset.horizon - 1))
    reached = periods[PERIOD].to_numpy()
    start, width = (int(reached.min()), int(np.ptp(reached)) + 1) if len(reached) else (first, 0)
    keys, lookup, groups = _groups(table, named)
    _notice_unjoined_keys(table, keys, named, values)
    # One key may reach several groups, as a product reaches its category in every store.
    reach = (
        lookup.group_by(keys, maintain_order=True).agg(_GROUP)
        if keys
        else lookup.select(pl.col(_GROUP).implode())
    )
    matcher = Matcher(reach.drop(_GROUP))
    matrices = {c: (Highest if c in values.labels else Mean)((groups.max() + 1, width)) for c in columns}

    for batch in sheet.batches([sheet.date, *keys, *columns]):
        rows = with_instants(sheet, batch, findings).join(
            periods, on=INSTANT, how="semi", maintain_order="left"
        )
        findings.add_rows(
            "off_calendar", sheet, sheet.date, rows.filter(pl.col(INSTANT).is_in(off_calendar.implode()))
        )
        positions = matcher.positions(rows) if keys else np.zeros(rows.height, np.int64)
        if (unknown := only(rows, positions < 0)).height:
            values.require_filled(sheet, unknown, keys)
            if launches is not None and set(values.dataset.finest_keys) <= set(keys):
                unknown = _take_launches(sheet, unknown, keys, periods, first, named, values, launches)
            findings.add_rows("unknown_series", sheet, keys[-1], unknown)
        rows = only(rows, positions >= 0).with_columns(reach[_GROUP].gather(positions[positions >= 0]))
        read = [values.read(sheet, rows[column]) for column in columns]
        repeated = rows.select(pl.struct(INSTANT, *keys).is_duplicated()).to_series()
        for value in read:
            values.check(sheet, rows, value)
            if repeated.any() and value.name not in values.labels:
                differing = rows.filter(pl.lit(value).n_unique().over(INSTANT, *keys) > 1)
                findings.add_rows("repeated_values", sheet, value.name, differing)
        spread = (
            rows.select(INSTANT, _GROUP, *read)
            .explode(_GROUP)
            .join(periods, on=INSTANT, maintain_order="left")
        )
        cells = spread[_GROUP].to_numpy().astype(np.int64) * width + spread[PERIOD].to_numpy() - start
        for column, matrix in matrices.items():
            matrix.add(cells, spread[column].to_numpy())
    for column, matrix in matrices.items():
        if isinstance(matrix, Mean) and table.source is values.dataset.plan:
            _notice_partial_periods(sheet, column, matrix.counts, periods, timeline, values)
        given = matrix.result()[groups]
        np.copyto(drivers[column][:, start - first : start - first + width], given, where=np.isfinite(given))


def _take_launches(
    sheet: Sheet,
    unknown: pl.DataFrame,
    keys: list[str],
    periods: pl.DataFrame,
    first: int,
    named: Named,
    values: Values,
    launches: list[pl.DataFrame],
) -> pl.DataFrame:
    """Returns the rest, such as the rows of a known item under its former category."""
    finest, price = values.dataset.finest_keys, values.dataset.drivers.price
    rows = as_text(unknown, keys)
    new = rows.drop_nulls(finest).join(named.series, finest, "anti", maintain_order="left")
    values.findings.add_rows("new_series", sheet, keys[-1], new)
    asked = values.read(sheet, new[price]) if price in new.columns else pl.lit(None, pl.Float64)
    dated = new.with_columns(_price=asked).join(periods, INSTANT, maintain_order="left")
    launches.append(dated.select(*keys, "_price", start=pl.col(PERIOD) - first))
    return unknown.join(new, LINE, "anti", maintain_order="left")


def _groups(table: DriverSheet, named: Named) -> tuple[list[str], pl.DataFrame, Indices]:
    """The columns it joins on, the group for each of their values, and each series' group."""
    columns, series, ids = table.sheet.schema, named.series, named.numbering
    if any(column in columns and column not in series.columns for column in ids.columns):
        # Keyed more finely than the series, such as by product where the series are categories.
        keys = [column for column in ids.drop(SERIES).columns if column in columns]
        lookup = ids.select(*keys, pl.col(SERIES).alias(_GROUP)).unique().sort(_GROUP)
        return keys, lookup, np.arange(series.height)
    keys = [column for column in series.columns if column in columns]
    groups = group_codes(series, keys)
    return keys, series.select(*keys, pl.Series(_GROUP, groups)).unique(), groups


def _notice_unjoined_keys(table: DriverSheet, keys: list[str], named: Named, values: Values) -> None:
    """A key under another name would spread one item's promotion over all items."""
    dataset, sheet = values.dataset, table.sheet
    lacking = [key for key in dataset.finest_keys if key not in keys]
    if not lacking or (dataset.calendar and dataset.calendar.label == table.source.label):
        return
    unused = sheet.schema.keys() - {sheet.date, *keys, *dataset.drivers.columns}
    for column, distinct in sheet.distinct(sorted(unused)).items():
        if any(
            text(distinct).is_in(named.series[key].implode()).sum() > len(distinct) / 2 for key in lacking
        ):
            values.findings.add_rows("unjoined", sheet, column, sheet.collect([column]))


def _notice_partial_periods(
    sheet: Sheet, column: str, days: Floats, periods: pl.DataFrame, timeline: Timeline, values: Values
) -> None:
    """The history's value is a mean over a period's days, so one day's discount must not pass for that."""
    length = {"weekly": 7, "monthly": 28, "quarterly": 90}.get(timeline.calendar.frequency, 0)
    calendar, instants = timeline.calendar, periods[INSTANT].to_numpy()
    by_day = timeline.summed and not timeline.is_label(instants).all()
    if by_day and calendar.fiscal:  # whose periods may be dated by their last days
        by_day = not whole_periods(instants, calendar.frequency, calendar.fiscal)
    if by_day and values.dataset.plan and values.dataset.plan.frequency in (None, "daily"):
        values.findings.add(
            "part_of_period", sheet.name, column, int(((days > 0) & (days < length / 2)).sum())
        )


def _periods(table: DriverSheet, timeline: Timeline, values: Values) -> tuple[pl.DataFrame, pl.Series]:
    """Each PERIOD that each INSTANT of the table covers; and the instants that fit no period."""
    sheet = table.sheet
    spellings = sheet.distinct([sheet.date])[sheet.date]
    instants = sheet.instants(spellings).drop_nulls().unique().sort()
    first = last = instants.to_numpy()
    off_calendar = instants.clear()
    if table.spans is not None:
        ends = instants.to_frame("first").join(table.spans, on="first", maintain_order="left")["last"]
        last = ends.to_numpy() + _DAY - _SECOND
    elif (labelled := _label_ends(sheet, spellings)) is not None:
        last = labelled
    elif frequency := table.source.frequency or _coarser_frequency(table, first, timeline, values):
        first, last = _covered(instants, frequency, table.source.date_marks, values.dataset.fiscal)
        if timeline.calendar.fiscal and frequency in _LONG:  # a month stands for the period of its name
            first, last = first + _SHIFT, last - _SHIFT
    elif not timeline.summed and _means_whole_periods(table, first, timeline, values):
        off_calendar = instants.filter(pl.Series(~timeline.is_label(first)))
    ranges = pl.int_ranges(
        pl.Series(timeline.containing(first)), pl.Series(timeline.containing(last) + 1), eager=True
    )
    return pl.DataFrame({INSTANT: instants, PERIOD: ranges}).explode(PERIOD), off_calendar


def _label_ends(sheet: Sheet, spellings: pl.Series) -> Instants | None:
    """If there are fiscal labels, which say how long they are: the end of each distinct instant, in order."""
    if not isinstance(sheet.instants, FiscalFormat) or not (ends := sheet.instants.ends(spellings)).count():
        return None
    spans = pl.DataFrame({"first": sheet.instants(spellings), "last": ends}).drop_nulls("first")
    spans = spans.group_by("first").agg(pl.coalesce("last", "first").max().alias("last"))
    return spans.sort("first")["last"].to_numpy()


def _means_whole_periods(table: DriverSheet, instants: Instants, timeline: Timeline, values: Values) -> bool:
    """As opposed to single days, such as holidays, which fall into whichever period holds them."""
    if table.source is values.dataset.plan:
        return len(np.unique(timeline.containing(instants))) == len(instants)
    return _steps_regularly(table, instants, timeline.calendar.frequency)


def _steps_regularly(
    table: DriverSheet, instants: Instants, frequency: Frequency, fiscal: Fiscal | None = None
) -> bool:
    """Christmas and New Year are a week apart too, so it takes more than two dates, or a telling name."""
    calendar = own_calendar(instants, frequency) if len(instants) else None
    if fiscal and frequency in _LONG and len(instants):
        calendar = own_calendar(instants, frequency, fiscal) or calendar
    if calendar is None:
        return False
    steps = np.diff(calendar.index(instants))
    return frequency.removesuffix("ly") in table.sheet.date.lower() or (
        len(steps) > 2 and np.median(steps) == 1
    )


def _coarser_frequency(
    table: DriverSheet, instants: Instants, timeline: Timeline, values: Values
) -> Frequency | None:
    """The table's own frequency, if its dates step regularly and more widely than the sales' periods."""
    coarser = _FINE_TO_COARSE[_FINE_TO_COARSE.index(timeline.calendar.frequency) + 1 :]
    # Calendar months are not the sales' periods either, if those are fiscal.
    months = timeline.calendar.fiscal and len(instants) > 1 and not timeline.is_label(instants).all()
    for frequency in reversed(_LONG if months else coarser):
        if _steps_regularly(table, instants, frequency, values.dataset.fiscal):
            sheet, examples = table.sheet, [f"{str(instants[0])[:10]} as {frequency}"]
            values.findings.add("assumed_frequency", sheet.name, sheet.date, len(instants), examples)
            return frequency
    whole_days = (instants == instants.astype("datetime64[D]")).all()
    return "daily" if "daily" in coarser and whole_days else None


def _covered(
    instants: pl.Series, frequency: Frequency, marks: str, fiscal: Fiscal | None
) -> tuple[Instants, Instants]:
    """The first and last second of the period that each instant labels."""
    if fiscal and frequency in _LONG and len(instants):
        days = instants.to_numpy()
        if whole_periods(days, frequency, fiscal) or (
            marks == "end" and whole_periods(days + _DAY, frequency, fiscal)
        ):
            calendar = fiscal_calendar(frequency, fiscal, days[0])
            periods = calendar.index(days)
            return calendar.labels(periods), calendar.labels(periods + 1) - _SECOND
    length = {"hourly": "1h", "daily": "1d", "weekly": "1w", "monthly": "1mo", "quarterly": "1q"}[frequency]
    month_ends = frequency in ("monthly", "quarterly") and (instants == instants.dt.month_end()).all()
    if month_ends or (marks == "end" and frequency != "hourly"):
        after = instants.dt.offset_by("1d")
        return after.dt.offset_by(f"-{length}").to_numpy(), after.to_numpy() - _SECOND
    return instants.to_numpy(), instants.dt.offset_by(length).to_numpy() - _SECOND
