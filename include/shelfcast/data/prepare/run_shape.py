"""What every partition must know about the whole run to build its panel."""

from dataclasses import dataclass

import numpy as np

from shelfcast.core.periods import Instants


@dataclass(frozen=True)
class RunShape:
    """The run's periods, drivers and levels, as plain JSON values that tasks pass through the store.

    A driver is *finer* if a series may have several lines of it in one period, as with daily lines and a
    weekly forecast. A group of series *shares* a driver if all have the same value, as a store's items have
    one temperature. A level is *spanning* if its groups have series in several partitions.
    """

    dates: list[int]  # of the history and the horizon, in milliseconds
    length: int  # periods up to and including the cutoff
    first: int  # the first period that `history` keeps
    sheets: list[str]  # those of the sales, for `in_words`
    labelled: list[str]  # the drivers that hold labels, not numbers
    in_sales: list[str]  # the drivers that stand in the sales
    finer: list[str]  # those of them whose lines are finer than a series and a period
    levels: list[list[str]]  # the keys of the levels whose groups may share such a driver; the widest first
    spanning: list[bool]  # for each of these levels: whether its groups have series in several partitions
    watched: list[list[str]]  # the keys of the levels in which faults of the feed are looked for

    @property
    def instants(self) -> Instants:
        return np.array(self.dates, "datetime64[ms]")

    @property
    def cell_keys(self) -> list[str]:
        """A *cell* is a combination of these keys. Each group of a spanning level is made of whole cells."""
        spanning = (keys for keys, spans in zip(self.levels, self.spanning, strict=True) if spans)
        return list(dict.fromkeys(key for keys in spanning for key in keys))
