"""Translate period codes, such as d_1 or a fiscal week, into dates by means of a calendar table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import polars as pl

from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import text


@dataclass(frozen=True)
class PeriodCodes:
    spans: dict[str, pl.DataFrame]  # by column: each code with its first and last instant

    @classmethod
    def of(cls, sheets: Sequence[Sheet]) -> Self:
        """A column holds codes if each of its values marks one unbroken stretch of dates."""
        frames = []
        for sheet in sheets:
            rows = sheet.collect(sheet.schema)
            others = [
                text(rows[column]).str.to_lowercase() for column in sheet.schema if column != sheet.date
            ]
            frames.append(pl.DataFrame([sheet.instants(rows[sheet.date]).alias("_instant"), *others]))
        if not frames:
            return cls({})
        days = pl.concat(frames, how="diagonal").drop_nulls("_instant").sort("_instant")
        instant = pl.col("_instant")
        return cls(
            {
                column.name: days.group_by(code=column.name).agg(first=instant.min(), last=instant.max())
                for column in days.drop("_instant")
                if not column.has_nulls() and len(column.rle()) == column.n_unique() > 1
            }
        )

    def column_with(self, values: pl.Series) -> str | None:
        """The column that holds most of `values`, if any holds one."""
        counts = {column: self.reader(column)(values).count() for column in self.spans}
        return max((column for column in counts if counts[column]), key=lambda c: counts[c], default=None)

    def reader(self, column: str) -> Callable[[pl.Series], pl.Series]:
        """Return a function that maps each code of `column` to the start of its period."""

        def instants(values: pl.Series) -> pl.Series:
            codes = text(values).str.to_lowercase().to_frame("code")
            return codes.join(self.spans[column], on="code", how="left", maintain_order="left")["first"]

        return instants
