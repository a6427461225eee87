"""Fit the structural model to a batch of series, and forecast from one or more origins.

The factors are estimated once, at the first origin. Later origins reuse them and update only the level.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.periods import relative_lengths
from shelfcast.forecast.structural import drivers, feasts, spikes
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.cycles import Cycles
from shelfcast.forecast.structural.drivers import Kind, Response
from shelfcast.forecast.structural.events import event_factor
from shelfcast.forecast.structural.level import Level
from shelfcast.forecast.structural.regression import (
    FLAG_BELIEF,
    NUMBER_BELIEF,
    PRICE_BELIEF,
    PriceLimits,
    Regression,
    recent_span,
)
from shelfcast.forecast.structural.rivals import Residue, summed
from shelfcast.forecast.structural.shrinkage import Relatives, dispersion, period_weights
from shelfcast.forecast.structural.spikes import Spikes
from shelfcast.forecast.structural.studies import Study, listed_months, monthly_shares, peak_dates, studies
from shelfcast.forecast.structural.terms import campaign_places
from shelfcast.forecast.structural.yearly import Yearly

_PROMOTED = 1.2  # a period counts as promoted when its drivers lift sales by more than this factor
_FIRST_STEPS, _LATER_STEPS = 4, 2  # of Newton's method: before the season is known, and after
_WILDEST = 20  # keeps the exponential finite
_BELIEFS = {"price": PRICE_BELIEF, "flag": FLAG_BELIEF, "number": NUMBER_BELIEF}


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
    kinds: dict[str, Kind]  # of those drivers, with the price first
    families: Indices
    limits: PriceLimits
    rivals: dict[str, Floats]  # by driver: the log effect of the rivals' values


@dataclass(frozen=True)
class Fitted:
    means: Floats  # origins x horizon x series, at the usual prices
    price_factors: Floats | None  # by which the prices of those periods multiply them
    levels: Floats  # the same, without the factors
    closed: Flags  # windows x horizon x series
    # Windows x series, from 0: how much the series' season, events, rivals, shift or trend matter.
    individuality: Floats
    # The rest is as of the first origin.
    factors: dict[str, Floats]  # horizon x series, by name; the drivers' effects are in `responses`
    responses: dict[str, Response]
    silent: Flags  # horizon x series: stopped, or closed on that weekday
    one_offs: Spikes
    residue: Residue | None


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
        self._terms: dict[str, list[Floats]] = {}
        self._regression: Regression | None = None
        self._by_label: dict[str, Floats] = {}  # each driver's factor from its labels or its campaigns' shape
        if fiscal := self._almanac.fiscal:  # period lengths come from the calendar, not from the sales
            lengths = relative_lengths(fiscal, self._almanac.frequency, self._almanac.dates)
            self._apply("period length", self._factor * lengths[:, None])

        expected = self._factor[:length] * self._almanac.smoothed(self._sold, self._exposure())
        recent = self._recent
        sold, seen = self._sold[recent], self._seen[recent]
        mean, noise = sold.sum(0) / np.maximum(seen.sum(0), 1), dispersion(sold, expected[recent] * seen)
        self._relatives = Relatives.of(batch.families, mean, noise)
        self._open, self._weekly_closed = self._closures(expected * batch.listed[:length])

    def fitted(self, with_residue: bool = False) -> Fitted:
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
        return self._forecast(one_offs, undated, self._residue() if with_residue else None)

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
            response = Response.unfitted(batch.kinds[name], values[:length])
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
        batch, spans, end = self._batch, self._almanac.spans, int(self._layout.origins[-1])
        if not batch.known:
            return None
        for name, values in batch.known.items():
            self._terms[name] = self._responses[name].terms(values, end, spans, self._length)
        for name, effect in batch.rivals.items():
            self._factor *= np.exp(self._in_factor(name, effect))
        self._slopes({}, _FIRST_STEPS)
        self._labels()
        return (
            math.prod(self._by_label.values(), start=self._lift + 0 * self._factor)[: self._length]
            > _PROMOTED
        )

    def _in_factor(self, name: str, effect: Floats) -> Floats:
        """A log effect without the planned prices, which multiply the forecast only at the very end."""
        if self._batch.kinds[name] != "price":
            return effect
        return effect * (np.arange(len(effect)) < self._layout.origins[-1])[:, None]

    def _labels(self) -> None:
        """Fit a factor for each label of a driver, and for each place in and around a flag's campaigns."""
        for name, values in self._batch.known.items():
            response, history = self._responses[name], slice(self._length)
            if response.kind == "label":
                known = values[history], len(response.labels), self._sold, *self._expected(), self._relatives
                labels = drivers.label_factors(*known) * (response.labels > 0)
                self._responses[name] = replace(response, labels=labels)
                self._by_label[name] = self._responses[name].of_labels(values)
            elif response.kind == "flag":
                codes, count = campaign_places(values, self._almanac.spans)
                (expected, noise), recent = self._expected(), recent_span(self._almanac)
                places = drivers.label_factors(
                    codes[recent], count, self._sold[recent], expected[recent], noise, self._relatives
                )
                self._responses[name] = replace(response, places=places)
                self._by_label[name] = np.take_along_axis(places, codes, 0)
            else:
                continue
            self._factor *= self._by_label[name]

    def _slopes(self, monthly_events: dict[str, Floats], steps: int) -> None:
        """Fit the slopes of the drivers' terms and of the `monthly_events`, in place of earlier ones."""
        kinds, named = self._batch.kinds, {name: terms for name, terms in self._terms.items() if terms}
        events = [np.tile(share[:, None], len(self._cap)) for share in monthly_events.values()]
        if not named and not events:
            return
        if events or not self._regression:
            beliefs = [_BELIEFS[kinds[name]] for name in named] + [FLAG_BELIEF] * len(events)
            limits = self._batch.limits if "price" in kinds.values() else None
            self._regression, steps = (
                Regression(beliefs, self._almanac, self._relatives, limits),
                _FIRST_STEPS,
            )
        self._factor /= self._lift
        listed = {event.name for event in self._almanac.events if event.listed}
        telling = feasts.has_two_years(self._sold, self._almanac.spans.year) if events else 1
        evidence = [
            one if name in listed else one * telling for name, one in zip(monthly_events, events, strict=True)
        ]
        design = [*(term for terms in named.values() for term in terms), *evidence]
        given = {name: drivers.observed(self._batch.known[name], self._sold, kinds[name]) for name in named}
        known = [given[name] for name, terms in named.items() for _ in terms] + [self._seen > 0] * len(events)
        found = self._regression.fit(design, known, self._sold, self._exposure(), steps)
        slopes, own = (np.ascontiguousarray(one.T, np.float32) for one in (found.mean, found.own))
        groups = [drivers.error_group(name, kinds[name]) for name, terms in named.items() for _ in terms]
        loadings = drivers.error_loadings(found.covariance, groups)
        first, effect = 0, np.zeros_like(self._factor)
        for name, terms in named.items():
            rows, first = slice(first, first + len(terms)), first + len(terms)
            self._responses[name] = replace(
                self._responses[name], slopes=slopes[rows], loadings=np.vstack(loadings[rows]), own=own[rows]
            )
            effect += self._in_factor(name, sum(map(np.multiply, slopes[rows], terms), 0 * terms[0]))
        for (name, share), slope, offset in zip(monthly_events.items(), slopes[first:], events, strict=True):
            slope = slope if name in listed else feasts.within_swings(slope, share, self._sold, self._seen)
            self._factors[f"event:{name}"] = np.exp(slope * offset[self._ahead])
            effect += slope * offset
        self._lift = np.exp(effect.clip(-_WILDEST, _WILDEST))
        self._factor *= self._lift

    def _residue(self) -> Residue:
        recent, zero = recent_span(self._almanac), np.zeros_like(self._factor)
        exposure = self._exposure()[recent] / np.exp(sum(self._batch.rivals.values(), zero)[recent])
        own = np.log((self._lift + zero)[recent])
        return Residue(*(summed(one, len(exposure)) for one in (self._sold[recent], exposure, own)))

    def _price_factors(self, periods: Indices) -> tuple[Floats, Floats | None]:
        """For the `periods` after each origin: by what to multiply `_factor` to get it at the usual prices,
        and the factors of the actual prices against those.

        The usual prices are the regular one at the origin, with the last half year's mix of discounts.
        """
        name = next((name for name, kind in self._batch.kinds.items() if kind == "price"), None)
        if name is None:
            return np.ones(1, np.float32), None
        regular, *others = map(np.multiply, self._responses[name].slopes, self._terms[name])
        passing = sum(others, self._batch.rivals.get(name, 0 * regular))
        lately = slice(max(self._length - max(self._almanac.spans.year // 2, 12), 0), self._length)
        seen = self._seen[lately]
        mix = ratio((np.exp(passing[lately]) * seen).sum(0), seen.sum(0), 1).astype(np.float32)
        usual, effect = regular[self._layout.origins - 1, None] + np.log(mix), regular + passing
        return np.exp(usual - self._in_factor(name, effect)[periods]), np.exp(effect[periods] - usual)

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
        # A price, a temperature or a moving holiday is confounded with the season. So refit the
        # slopes now that the yearly profile is known, and then refit the profile.
        if self._layout.monthly_events or any(self._terms.values()):
            self._slopes(self._layout.monthly_events, _LATER_STEPS)
        if self._layout.monthly_events or "number" in self._batch.kinds.values():
            self._apply("yearly", profile(first[: self._length]) / first)

    def _forecast(self, one_offs: Spikes, undated: Floats, residue: Residue | None) -> Fitted:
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
        periods = layout.origins[:, None] + np.arange(layout.horizon)
        means, (to_usual, price_factors) = levels * self._factor[periods], self._price_factors(periods)
        own, plain = means[layout.windows].astype(np.float64), unmoved[layout.windows, None] * undated
        individuality = ratio(((own - plain) ** 2).sum(1), (np.maximum(own, plain) ** 2).sum(1), 0)
        for name, effect in batch.rivals.items():  # other series tell nothing about this one's rivals
            if batch.kinds[name] == "flag":
                individuality += np.abs(np.expm1(effect[self._window_periods])).mean(1)
        closed, silent = ~self._open[self._window_periods], stopped | self._weekly_closed
        at_first = self._factors, self._responses, silent, one_offs, residue
        return Fitted(means * to_usual, price_factors, levels, closed, individuality, *at_first)
