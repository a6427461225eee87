"""Fit the structural model to a batch of series, and forecast from one or more origins.

The factors are estimated once, at the first origin. Later origins reuse them and update only the level.
"""

from collections.abc import Iterable

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.forecast.structural.age import age_factor
from shelfcast.forecast.structural.almanac import TINY
from shelfcast.forecast.structural.batch import Batch, Fitted, Layout
from shelfcast.forecast.structural.common import common_level
from shelfcast.forecast.structural.driver_fit import DriverFit
from shelfcast.forecast.structural.episodes import Episodes
from shelfcast.forecast.structural.events import event_factor
from shelfcast.forecast.structural.explained import Explained
from shelfcast.forecast.structural.one_offs import set_aside
from shelfcast.forecast.structural.pauses import Pauses
from shelfcast.forecast.structural.shrinkage import dispersion, period_weights
from shelfcast.forecast.structural.studies import Study, peak_dates

_TURNING = 0.1  # a period in which the season changes by this share in a week counts half for the level
_RIVALRY = 4  # what a rival's promotion adds to a series' `departure`, for each share of its sales


class Fit:
    """A stagewise fit: each factor is estimated from what the earlier factors leave unexplained."""

    def __init__(self, batch: Batch, layout: Layout) -> None:
        self._batch, self._layout, self._almanac = batch, layout, layout.almanac
        self._explained = Explained(batch, layout)
        self._drivers = DriverFit(batch, layout, self._explained)
        self._open, self._weekly_closed = self._closures()

    def fitted(self, with_residue: bool = False) -> Fitted:
        batch, layout, almanac, explained = self._batch, self._layout, self._almanac, self._explained
        cycles, relatives, years = layout.cycles, explained.relatives, almanac.length / almanac.spans.year

        # First what shows within weeks, so that none of it is taken for a one-off.
        rough = cycles.usual(*explained.evidence()) if cycles else np.float32(1)
        explained.factor *= rough
        self._drivers.fit()
        if batch.start.any():
            uncapped, noise = batch.sold[: almanac.length] * explained.seen, explained.evidence()[2]
            explained.apply(
                "age", age_factor(uncapped, explained.exposure(), batch.start, noise, relatives, almanac)
            )
        rhythmic = self._rhythm()
        if cycles:  # again, now that promotions and rhythms no longer blur it
            explained.factor /= rough
            explained.apply("weekday", weekday := cycles.weekday(*explained.evidence()))
            self._open &= weekday > 0
            self._weekly_closed |= weekday[explained.ahead] == 0
            if rhythmic:
                self._rhythm()
        one_offs, peaks, noise = set_aside(
            explained, batch.sold[: almanac.length], batch.real, layout.studies
        )

        # Then what takes months or years to show.
        undated = explained.factor.copy()
        self._events(peaks, noise)
        if cycles and years >= 0.25:
            by_day = cycles.day_of_month(explained.sold, explained.calm(peaks), noise, relatives)
            explained.apply("day of the month", by_day)
        season = self._yearly(peaks)
        if cycles and years >= 0.9:
            by_date = cycles.date(explained.sold, explained.calm(peaks), weekday, noise, relatives)
            explained.apply("date", by_date)
        if cycles and years >= 1.9:
            by_date = cycles.weekday_of_year(explained.sold, explained.calm(peaks), noise, relatives)
            explained.apply("date", by_date)

        sold, seen = self._until_last_origin()
        levels, stopped = self._levels(sold, seen, season)
        periods = layout.origins[:, None] + np.arange(layout.horizon)
        means, (to_usual, priced) = levels * explained.factor[periods], self._drivers.price_factors(periods)
        return Fitted(
            means=means * to_usual,
            price_factors=priced,
            levels=levels,
            closed=~self._open[periods[layout.windows]],
            departure=self._departure(means[layout.windows], periods[layout.windows], sold, seen, undated),
            factors=explained.factors,
            responses=self._drivers.responses,
            silent=stopped | self._weekly_closed,
            one_offs=one_offs,
            residue=self._drivers.residue() if with_residue else None,
        )

    def _closures(self) -> tuple[Flags, Flags]:
        """Find the closed periods and mask them, because they say nothing about the other factors.

        Returns where each series is open, and which periods of the horizon fall on a closed weekday.
        """
        explained, length, sold = self._explained, self._almanac.length, self._explained.sold
        purchases = explained.factor[:length] * self._almanac.smoothed(sold, explained.exposure())
        purchases *= self._batch.listed[:length]
        # From units to purchases. A Poisson process that sells in a share p of the periods has a rate of
        # -log(1 - p).
        sales = (sold > 0).sum(0, np.float32)
        share = np.clip(sales / np.maximum(explained.seen.sum(0), 1), 1e-6, 0.999)
        purchases *= np.log1p(-share) / -(share * sold.sum(0) / np.maximum(sales, 1) + TINY) * (sales > 0)
        open_, weekly = self._drivers.open_periods(purchases), np.zeros(explained.factor.shape, bool)
        if self._layout.cycles and (weekly := self._layout.cycles.closed(sold, purchases)).any():
            explained.apply("weekday", (~weekly).astype(np.float32))
            open_ &= ~weekly
        if not open_.all():
            explained.factor *= open_
            explained.seen *= open_[:length]
            explained.sold *= explained.seen
        return open_, weekly[explained.ahead]

    def _rhythm(self) -> bool:
        """Fit and apply the rhythms. Returns whether any series has one."""
        found = self._layout.rhythms.factor(self._explained.sold, self._explained.expected())
        if found is not None:
            self._explained.apply("rhythm", found)
        return found is not None

    def _events(self, peaks: Episodes, noise: Floats) -> None:
        explained, exposure = self._explained, self._explained.exposure()
        weekly = self._almanac.frequency == "weekly"
        early, fixed = list[Study](), list[Study]()
        for study in self._layout.studies:
            (fixed if weekly and study.event.fixed and not study.event.listed else early).append(study)

        def fit(found: Iterable[Study]) -> None:
            for study in found:
                self._event(study, exposure, noise)

        def unexplained() -> list[Study]:
            left = explained.sold[peaks.cells] > 2 * peaks.level * explained.factor[peaks.cells]
            return peak_dates(*peaks.only(left).cells, self._almanac) if weekly else []

        fit(early)
        # Fit a recurring peak near a fixed-date event before that event, whose weeks would absorb part of it.
        fit(study for study in unexplained() if not any(study.event.covers(one.event) for one in fixed))
        fit(fixed)
        fit(unexplained())

    def _event(self, study: Study, exposure: Floats, noise: Floats) -> None:
        """Fit and apply one event's factor. Also multiplies `exposure` by it, in place."""
        explained, length = self._explained, self._almanac.length
        found = event_factor(study, explained.sold, exposure, noise, explained.relatives)
        for periods, inside, factor in zip(study.periods, study.inside > 0, found, strict=True):
            periods, factor = periods[inside], factor[inside]
            explained.factor[periods] *= factor
            exposure[periods[periods < length]] *= factor[periods < length]
            if (ahead := (periods >= length) & (periods < explained.ahead.stop)).any():
                kept = explained.factors.setdefault(
                    f"event:{study.event.name}", np.ones_like(explained.factor[explained.ahead])
                )
                kept[periods[ahead] - length] *= factor[ahead]

    def _yearly(self, peaks: Episodes) -> Floats | None:
        """Fit, apply and return the yearly profile, if the history is long enough for one."""
        explained, yearly, events = self._explained, self._layout.yearly, self._layout.monthly_events
        if yearly is None:
            return None

        def profile(without: Floats | np.float32) -> Floats:
            sold, exposure = explained.sold, explained.exposure()
            if self._almanac.per_day:  # a peak gets a factor for its own date, and not for its whole week
                sold, exposure = explained.without(peaks)
            return yearly.profile(sold, exposure / without, explained.relatives)

        explained.apply("yearly", first := profile(np.float32(1)))
        # A price, a temperature or a moving holiday is confounded with the season. So refit the
        # slopes now that the yearly profile is known, and then refit the profile.
        self._drivers.fit_slopes(events)
        if events or "number" in self._batch.kinds.values():
            explained.apply("yearly", profile(first[: self._almanac.length]) / first)
        return first

    def _until_last_origin(self) -> tuple[Floats, Floats]:
        """`sold` and `seen`. Sales after the first origin were not searched for one-offs, so are capped."""
        batch, explained, later = self._batch, self._explained, slice(self._almanac.length, None)
        seen = batch.seen[later] * self._open[later][: len(batch.seen[later])]
        sold = np.minimum(batch.sold[later], 2 * explained.cap) * seen
        return np.vstack([explained.sold, sold]), np.vstack([explained.seen, seen])

    def _levels(self, whole: Floats, seen: Floats, season: Floats | None) -> tuple[Floats, Flags]:
        """The level's forecast from every origin, and which series have stopped at the first."""
        almanac, level, span = self._almanac, self._layout.level, slice(self._layout.level.first, len(whole))
        fitted, exposure = almanac.length - span.start, self._explained.factor[span] * seen[span]
        weight, usual = period_weights(exposure, fitted)
        if season is not None and (week := almanac.spans.year // 52):
            # A season that comes a few days early or late would look like a change of level.
            periods = np.arange(span.start, span.stop)
            before, after = (season.take(periods + lag, 0, mode="clip") for lag in (-week, week))
            weight /= 1 + ((after - before) / (after + before) / _TURNING) ** 2
        sold, exposure = whole[span] * weight, exposure * weight / usual
        history = sold[:fitted], exposure[:fitted]
        noise = dispersion(history[0], history[1] * almanac.smoothed(*history))
        noise = np.where(history[0].any(0), noise, np.float32(1))
        unit = np.where(history[0].any(0), history[0].max(0), 1).clip(TINY, 1)  # some sell by the tonne
        path, ahead = common_level(sold, exposure, self._explained.relatives, level, almanac)
        levels = level.forecast(sold, exposure * path, noise, unit) * ahead / usual
        # Earlier pauses were set aside as one-offs, but here they are the evidence.
        exposure = self._explained.factor[: len(whole)] * self._batch.seen
        weight = period_weights(exposure, almanac.length)[0]
        pauses = Pauses(self._batch.sold == 0, whole * weight, exposure * weight, noise, almanac)
        return pauses.applied(levels, self._layout.origins)

    def _departure(
        self, means: Floats, periods: Indices, sold: Floats, seen: Floats, undated: Floats
    ) -> Floats:
        """How far each window's `means` are from recent sales, but for the `undated` factors."""
        found = np.zeros((len(means), sold.shape[1]))
        for number, (mean, ahead) in enumerate(zip(means.astype(float), periods, strict=True)):
            lately = slice(max(ahead[0] - self._almanac.spans.recent, 0), ahead[0])
            plain = undated[ahead] * ratio(sold[lately].sum(0), (seen[lately] * undated[lately]).sum(0), 0)
            found[number] = ratio(((mean - plain) ** 2).sum(0), (np.maximum(mean, plain) ** 2).sum(0), 0)
        for name, effect in self._batch.rivals.items():  # other series tell nothing about this one's rivals
            if self._batch.kinds[name] == "flag":
                found += _RIVALRY * np.abs(np.expm1(effect[periods])).mean(1)
        return found
