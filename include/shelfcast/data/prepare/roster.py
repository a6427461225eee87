"""A partition's list of series, with the codes and static features that must agree across partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.core.arrays import Indices
from shelfcast.core.hierarchy import key_columns
from shelfcast.core.panel import Feature
from shelfcast.data.prepare.codes import combined, decoded, first_rows, group_numbers
from shelfcast.data.prepare.sales.series import SERIES, Named
from shelfcast.data.prepare.sales.series_ids import PLACE
from shelfcast.data.read.values.numbers import numbers_or_text

_STATIC, _CELL = "_static:", "_cell"


@dataclass(frozen=True)
class Roster:
    rows: pl.DataFrame  # some of the `roster_rows`, decoded

    @cached_property
    def series(self) -> pl.DataFrame:
        names = [name.removeprefix(_STATIC) for name in self.rows.columns if name.startswith(_STATIC)]
        return key_columns(self.rows, names)

    @property
    def static(self) -> dict[str, Feature]:
        columns = {name: self.rows[_STATIC + name] for name in self.series.columns}
        return {
            name: Feature(one.to_numpy().astype(np.float32), categorical=one.dtype.is_integer())
            for name, one in columns.items()
        }

    @property
    def cells(self) -> Indices:
        """Each series' cell, numbered over all partitions."""
        return self.rows[_CELL].to_numpy()

    def groups(self, keys: Sequence[str]) -> Indices:
        """Each series' group by `keys`, numbered within the partition."""
        return combined((self.rows[_STATIC + key].to_numpy() for key in keys), self.rows.height)


def roster_rows(named: Named, keys: Sequence[str], cells: Indices | None = None) -> pl.DataFrame:
    """All series, each with its number as SERIES, its PLACE, its static features and its cell."""
    series = named.series
    columns = [
        *series,
        *(_static(series, name, name in keys).alias(_STATIC + name) for name in series.columns),
        pl.Series(SERIES, np.arange(series.height, dtype=np.int32)),
        named.places.alias(PLACE),
    ]
    return pl.DataFrame(columns if cells is None else [*columns, pl.Series(_CELL, cells)])


def _static(series: pl.DataFrame, name: str, is_key: bool) -> pl.Series:
    """A column as a static feature: floats for a numeric attribute, or else codes from 1, 0 for null."""
    groups = group_numbers(series, [name])
    if not is_key:
        distinct = decoded(series.select(name)[first_rows(groups)]).to_series()
        if (values := numbers_or_text(distinct)).dtype.is_numeric():
            return pl.Series(values.to_numpy().astype(np.float32)[groups])
    return pl.Series(groups + np.int32(not series[name].has_nulls()))
