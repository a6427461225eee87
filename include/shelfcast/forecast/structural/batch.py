"""What one fit of the structural model is given, and what it finds."""

from dataclasses import dataclass
from functools import cached_property

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.panel import OneOffs
from shelfcast.forecast.structural.almanac import Almanac
from shelfcast.forecast.structural.cycles import Cycles
from shelfcast.forecast.structural.drivers import Kind, Response
from shelfcast.forecast.structural.level import Level
from shelfcast.forecast.structural.regression import PriceLimits
from shelfcast.forecast.structural.rhythms import Rhythms
from shelfcast.forecast.structural.rivals import Residue
from shelfcast.forecast.structural.studies import Study, monthly_shares, studies
from shelfcast.forecast.structural.yearly import Yearly


@dataclass(frozen=True)
class Layout:
    """The parts of a fit that depend only on the dates, and so are shared by every batch of series."""

    almanac: Almanac
    origins: Indices  # the first is the end of the history
    windows: Indices  # indices into `origins` of the backtest windows and the cutoff
    horizon: int

    @cached_property
    def cycles(self) -> Cycles | None:
        return Cycles(self.almanac) if 0 < 14 * self.almanac.per_day <= self.almanac.length else None

    @cached_property
    def rhythms(self) -> Rhythms:
        return Rhythms(self.almanac)

    @cached_property
    def studies(self) -> list[Study]:
        return studies(self.almanac)

    @cached_property
    def yearly(self) -> Yearly | None:
        return Yearly(self.almanac) if self.almanac.length >= 0.98 * self.almanac.spans.year else None

    @cached_property
    def monthly_events(self) -> dict[str, Floats]:
        return monthly_shares(self.almanac) if self.almanac.spans.year <= 12 else {}

    @cached_property
    def level(self) -> Level:
        return Level(self.almanac, self.origins, self.horizon)


@dataclass(frozen=True)
class Batch:
    """The series that are fitted together, sorted so that the members of each group are adjacent."""

    sold: Floats  # up to the last origin; 0 where masked
    seen: Floats  # 1, or 0 where masked
    listed: Flags  # seen, or in a closure of the whole business
    known: dict[str, Floats]  # as `drivers.scaled` gives them
    kinds: dict[str, Kind]  # of those drivers, with the price first
    families: Indices
    start: Indices  # of each series; 0 if it is as old as the history
    summed: bool  # whether they are aggregates
    limits: PriceLimits
    rivals: dict[str, Floats]  # by driver: the log effect of the rivals' values
    real: tuple[Indices, Indices]  # the cells of the history that are never taken for one-offs


@dataclass(frozen=True)
class Fitted:
    means: Floats  # origins x horizon x series, at the usual prices
    price_factors: Floats | None  # by which the prices of those periods multiply them
    levels: Floats  # the same, without the factors
    closed: Flags  # windows x horizon x series
    departure: Floats  # windows x series: how far the forecast is from recent sales, from 0 to about 1
    # The rest is as of the first origin.
    factors: dict[str, Floats]  # horizon x series, by name; the drivers' effects are in `responses`
    responses: dict[str, Response]
    silent: Flags  # horizon x series: stopped, or closed on that weekday
    one_offs: OneOffs
    residue: Residue | None
