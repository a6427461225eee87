"""Fit the structural model to a batch of series, and forecast from one or more origins.

The factors are estimated once, at the first origin. Later origins reuse them and update only the level.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.periods import relative_lengths
from shelfcast.forecast.structural import drivers, feasts, spikes
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.cycles import Cycles
from shelfcast.forecast.structural.drivers import Response
from shelfcast.forecast.structural.events import event_factor
from shelfcast.forecast.structural.level import Level
from shelfcast.forecast.structural.shrinkage import Relatives, dispersion, period_weights
from shelfcast.forecast.structural.spikes import Spikes
from shelfcast.forecast.structural.studies import Study, listed_months, monthly_shares, peak_dates, studies
from shelfcast.forecast.structural.yearly import Yearly

_PROMOTED = 1.2  # a period counts as promoted when its drivers lift sales by more than this factor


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
    labels: set[str]  # the names of the categorical drivers
    price: str | None
    families: Indices


@dataclass(frozen=True)
class Fitted:
    means: Floats  # origins x horizon x series
    levels: Floats  # the same, without the factors
    closed: Flags  # windows x horizon x series
    # Windows x series, from 0 to 1: how much the series' season, events, step or trend change its forecast.
    individuality: Floats
    # The rest is as of the first origin.
    factors: dict[str, Floats]  # horizon x series, by name; the drivers' effects are in `responses`
    responses: dict[str, Response]
    silent: Flags  # horizon x series: stopped, or closed on that weekday
    one_offs: Spikes


class Fit:
    """A stagewise fit: each factor is estimated from what the earlier factors leave unexplained."""

    def __init__(self, batch: Batch, layout: Layout) -> None:
        self._batch, self._layout, self._almanac = batch, layout, layout.almanac
        self._length = length = layout.almanac.length
        self._ahead = slice(length, length + layout.horizon)
        self._cap = spikes.sales_cap(batch.sold[:length])
        self._sold, self._seen = np.minimum(batch.sold[:length], self._cap), batch.seen[:length].copy()
        self._factor = np.ones((len(layout.almanac.dates), len(self._cap)), np.float32)
        self._factors: dict[str, Floats] = {}
        self._lift: Floats | np.float32 = np.float32(1)  # the part of the factor that comes from slopes
        self._responses: dict[str, Response] = {}
        self._units: dict[str, float] = {}
        if fiscal := self._almanac.fiscal:  # period lengths come from the calendar, not from the sales
            lengths = relative_lengths(fiscal, self._almanac.frequency, self._almanac.dates)
            self._apply("period length", self._factor * lengths[:, None])

        expected = self._factor[:length] * self._almanac.smoothed(self._sold, self._exposure())
        recent = self._recent
        sold, seen = self._sold[recent], self._seen[recent]
        mean, noise = sold.sum(0) / np.maximum(seen.sum(0), 1), dispersion(sold, expected[recent] * seen)
        self._relatives = Relatives.of(batch.families, mean, noise)
        self._open, self._weekly_closed = self._closures(expected * batch.listed[:length])

    def fitted(self) -> Fitted:
        cycles, relatives = self._layout.cycles, self._relatives
        if cycles:
            weekday = cycles.weekday(self._sold, *self._expected(), relatives)
            self._apply("weekday", weekday)
        one_offs, peaks, noise = self._mask_one_offs(self._drivers())
        undated = self._factor[self._window_periods]
        self._events(peaks, noise)
        if cycles and self._length >= 90 * self._almanac.per_day:
            self._apply(
                "day of the month", cycles.day_of_month(self._sold, self._calm(peaks), noise, relatives)
            )
        if self._layout.yearly:
            self._yearly(self._layout.yearly, peaks)
        if cycles and self._length >= 0.9 * self._almanac.spans.year:
            self._apply("date", cycles.date(self._sold, self._calm(peaks), weekday, noise, relatives))
        return self._forecast(one_offs, undated)

    @property
    def _window_periods(self) -> Indices:
        return self._layout.origins[self._layout.windows, None] + np.arange(self._layout.horizon)

    @property
    def _recent(self) -> slice:
        """The periods from which noise is measured."""
        return slice(-max(self._almanac.spans.year, 60), None)

    def _exposure(self) -> Floats:
        return self._factor[: self._length] * self._seen

    def _expected(self) -> tuple[Floats, Floats]:
        """Return expected sales (the factors so far times a local level), and the dispersion around them.

        The dispersion covers the groups and then the series, as `Relatives.extend` orders them.
        """
        expected = self._exposure()
        expected *= self._almanac.smoothed(self._sold, expected)
        return expected, self._noise(self._sold, expected)

    def _noise(self, sold: Floats, expected: Floats) -> Floats:
        return dispersion(*(self._relatives.extend(one[self._recent]) for one in (sold, expected)))

    def _without(self, peaks: Spikes) -> tuple[Floats, Floats]:
        """Return sales and exposure with the `peaks` masked."""
        sold, exposure = self._sold.copy(), self._exposure()
        sold[peaks.cells] = exposure[peaks.cells] = 0
        return sold, exposure

    def _calm(self, peaks: Spikes) -> Floats:
        """Return expected sales, from a local level that is estimated without the `peaks`."""
        return self._exposure() * self._almanac.smoothed(*self._without(peaks))

    def _apply(self, name: str, factor: Floats) -> None:
        self._factor *= factor
        self._factors[name] = self._factors.get(name, np.float32(1)) * factor[self._ahead]

    def _closures(self, expected: Floats) -> tuple[Flags, Flags]:
        """Find the closed periods and mask them, because they say nothing about the other factors.

        Returns where each series is open, and which periods of the horizon fall on a closed weekday.
        """
        batch, length, sold = self._batch, self._length, self._sold
        # Convert expected units to expected purchases. A Poisson process that sells in a share p of the
        # periods has a rate of -log(1 - p).
        sales = (sold > 0).sum(0, np.float32)
        share = np.clip(sales / np.maximum(self._seen.sum(0), 1), 1e-6, 0.999)
        expected *= np.log1p(-share) / -(share * sold.sum(0) / np.maximum(sales, 1) + TINY) * (sales > 0)
        open_, weekly = np.ones(self._factor.shape, bool), np.zeros(self._factor.shape, bool)
        for name, values in batch.known.items():
            response, self._units[name] = drivers.unfitted(
                values[:length], name in batch.labels, name == batch.price
            )
            response = self._responses[name] = drivers.with_closures(
                response, values[:length], sold, expected
            )
            if not response.labels.all():
                open_ &= response.of_labels(values) > 0
                expected *= open_[:length]
        if self._layout.cycles and (weekly := self._layout.cycles.closed(sold, expected)).any():
            self._apply("weekday", (~weekly).astype(np.float32))
            open_ &= ~weekly
        if not open_.all():
            self._factor *= open_
            self._seen *= open_[:length]
            self._sold *= self._seen
        return open_, weekly[self._ahead]

    def _drivers(self) -> Flags | None:
        """Fit and apply the drivers' effects. Returns where they lift sales, or None without drivers."""
        known, length = self._batch.known, self._length
        if not known:
            return None
        self._slopes({})
        lift = np.ones_like(self._factor) * self._lift
        for name in (name for name in known if name in self._batch.labels):
            history = known[name][:length], self._sold, *self._expected()
            self._responses[name] = drivers.with_labels(self._responses[name], *history, self._relatives)
            factor = self._responses[name].of_labels(known[name])
            self._factor *= factor
            lift *= factor
        return lift[:length] > _PROMOTED

    def _slopes(self, monthly_events: dict[str, Floats]) -> None:
        """Fit the slopes of the numeric drivers and `monthly_events`, replacing any earlier estimate."""
        units = {name: np.float32(unit) for name, unit in self._units.items() if unit}
        offsets = [
            self._responses[name].offsets(self._batch.known[name]) * unit for name, unit in units.items()
        ]
        offsets += [np.tile(share[:, None], len(self._cap)) for share in monthly_events.values()]
        if not offsets:
            return
        self._factor /= self._lift
        listed = {event.name for event in self._almanac.events if event.listed}
        public = {
            n: one for n, (name, one) in enumerate(monthly_events.items(), len(units)) if name not in listed
        }
        telling = feasts.has_two_years(self._sold, self._almanac.spans.year)
        evidence = [one * telling if n in public else one for n, one in enumerate(offsets)]
        found = drivers.slopes(evidence, self._sold, self._exposure(), self._almanac, self._relatives)
        for n, share in public.items():
            found[n] = feasts.within_swings(found[n], share, self._sold, self._seen)
        for (name, unit), slope in zip(units.items(), found, strict=False):
            self._responses[name] = replace(self._responses[name], slope=slope * unit)
        for name, slope, offset in zip(
            monthly_events, found[len(units) :], offsets[len(units) :], strict=True
        ):
            self._factors[f"event:{name}"] = np.exp(slope * offset[self._ahead])
        self._lift = np.exp(sum(slope * one for slope, one in zip(found, offsets, strict=True)))
        self._factor *= self._lift

    def _mask_one_offs(self, promoted: Flags | None) -> tuple[Spikes, Spikes, Floats]:
        """Find the outliers, and mask those that are one-offs.

        Returns the one-offs, all the outliers, and the dispersion measured without any outlier.
        """
        exposure, sold = self._exposure(), self._batch.sold[: self._length] * self._seen
        expected = exposure * self._almanac.smoothed(self._sold, exposure)
        errors, deviation = spikes.surprises(sold, expected, self._seen)
        peaks = spikes.find_spikes(sold, exposure, errors, deviation, promoted, self._almanac)
        calm = sold.copy()
        calm[peaks.cells] = peaks.usual
        expected = exposure * self._almanac.smoothed(calm, exposure)
        one_offs = spikes.one_offs(peaks, sold, expected, deviation, self._almanac, self._layout.studies)
        one_offs = one_offs.only(~listed_months(self._almanac)[one_offs.period])
        sold[one_offs.cells] = self._seen[one_offs.cells] = 0
        self._sold = sold
        return one_offs, peaks, self._noise(calm, expected)

    def _events(self, peaks: Spikes, noise: Floats) -> None:
        exposure, before = self._exposure(), self._factor[peaks.cells]
        weekly = self._almanac.frequency == "weekly"
        early, fixed = list[Study](), list[Study]()
        for study in self._layout.studies:
            (fixed if weekly and study.event.fixed and not study.event.listed else early).append(study)

        def fit(found: Iterable[Study]) -> None:
            for study in found:
                self._event(study, exposure, noise)

        def unexplained() -> list[Study]:
            left = self._sold[peaks.cells] * before > 2 * peaks.usual * self._factor[peaks.cells]
            return peak_dates(*peaks.only(left).cells, self._almanac) if weekly else []

        fit(early)
        # Fit a recurring peak near a fixed-date event before that event, whose weeks would absorb part of it.
        fit(study for study in unexplained() if not any(study.event.covers(one.event) for one in fixed))
        fit(fixed)
        fit(unexplained())

    def _event(self, study: Study, exposure: Floats, noise: Floats) -> None:
        """Fit and apply one event's factor. Also multiplies `exposure` by it, in place."""
        found, length = event_factor(study, self._sold, exposure, noise, self._relatives), self._length
        for periods, inside, factor in zip(study.periods, study.inside > 0, found, strict=True):
            periods, factor = periods[inside], factor[inside]
            self._factor[periods] *= factor
            exposure[periods[periods < length]] *= factor[periods < length]
            if (ahead := (periods >= length) & (periods < self._ahead.stop)).any():
                kept = self._factors.setdefault(
                    f"event:{study.event.name}", np.ones_like(self._factor[self._ahead])
                )
                kept[periods[ahead] - length] *= factor[ahead]

    def _yearly(self, yearly: Yearly, peaks: Spikes) -> None:
        def profile(without: Floats | np.float32) -> Floats:
            # In daily data a peak gets a factor for its own date, so it is left out of its week's factor.
            sold, exposure = self._without(peaks) if self._almanac.per_day else (self._sold, self._exposure())
            return yearly.profile(sold, exposure / without, self._relatives)

        first = profile(np.float32(1))
        self._apply("yearly", first)
        # A driver such as temperature, or a moving holiday, is confounded with the season. So refit the
        # slopes now that the yearly profile is known, and then refit the profile.
        numbers = (name for name, one in self._responses.items() if not len(one.labels))
        if self._layout.monthly_events or any(name != self._batch.price for name in numbers):
            self._slopes(self._layout.monthly_events)
            self._apply("yearly", profile(first[: self._length]) / first)

    def _forecast(self, one_offs: Spikes, undated: Floats) -> Fitted:
        """Forecast the level from every origin, and multiply it by the factors.

        `undated` is the factor of the windows' periods before events and the time of year were applied.
        """
        batch, layout, length = self._batch, self._layout, self._length
        span, later = slice(layout.level.first, layout.origins[-1]), slice(length, layout.origins[-1])
        seen, fitted = batch.seen[later] * self._open[later], length - span.start
        # Sales after the first origin were not searched for one-offs, so they are capped instead.
        sold = np.vstack([self._sold[span], np.minimum(batch.sold[later], 2 * self._cap) * seen])
        exposure = self._factor[span] * np.vstack([self._seen[span], seen])
        weight, usual = period_weights(exposure, fitted)
        sold *= weight
        exposure *= weight / usual
        history = sold[:fitted], exposure[:fitted]
        noise = dispersion(history[0], history[1] * self._almanac.smoothed(*history))
        noise = np.where(history[0].any(0), noise, np.float32(1))
        unit = np.where(history[0].any(0), history[0].max(0), 1).clip(TINY, 1)  # some sell by the tonne
        levels, unmoved = (one / usual for one in layout.level.forecast(sold, exposure, noise, unit))
        stopped = layout.level.stopped(*history, noise)
        levels[0] *= ~stopped
        means = levels * self._factor[layout.origins[:, None] + np.arange(layout.horizon)]
        own, plain = means[layout.windows].astype(np.float64), unmoved[layout.windows, None] * undated
        individuality = ratio(((own - plain) ** 2).sum(1), (np.maximum(own, plain) ** 2).sum(1), 0)
        closed, silent = ~self._open[self._window_periods], stopped | self._weekly_closed
        return Fitted(means, levels, closed, individuality, self._factors, self._responses, silent, one_offs)
