"""Fit the effects of a batch's known drivers, in turn with the other factors."""

from dataclasses import replace

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.forecast.structural import drivers, feasts
from shelfcast.forecast.structural.batch import Batch, Layout
from shelfcast.forecast.structural.drivers import Response
from shelfcast.forecast.structural.explained import Explained
from shelfcast.forecast.structural.regression import FEAST_BELIEF, Regression, belief, recent_span
from shelfcast.forecast.structural.rivals import Residue, summed
from shelfcast.forecast.structural.terms import campaign_places, coming_discount

_FIRST_STEPS, _LATER_STEPS = 4, 2  # of Newton's method: before the season is known, and after
_WILDEST = 20  # keeps the exponential finite


class DriverFit:
    def __init__(self, batch: Batch, layout: Layout, explained: Explained) -> None:
        self._batch, self._layout, self._explained = batch, layout, explained
        self._length, self._recent = layout.almanac.length, recent_span(layout.almanac)
        self._lift: Floats | np.float32 = np.float32(1)  # the part of the factor that comes from slopes
        self._terms: dict[str, list[Floats]] = {}
        self._regression: Regression | None = None
        self.responses: dict[str, Response] = {}

    def open_periods(self, purchases: Floats) -> Flags:
        """Where no flag or label marks a closure. Those periods are taken off the expected `purchases`."""
        open_ = np.ones(self._explained.factor.shape, bool)
        for name, values in self._batch.known.items():
            history = values[: self._length]
            response = Response.unfitted(self._batch.kinds[name], history)
            response = drivers.with_closures(response, history, self._explained.sold, purchases)
            self.responses[name] = response
            if not response.labels.all():
                open_ &= response.of_labels(values) > 0
                purchases *= open_[: self._length]
        return open_

    def fit(self) -> None:
        end, spans = int(self._layout.origins[-1]), self._layout.almanac.spans
        for name, values in self._batch.known.items():
            if terms := self.responses[name].terms(values, end, spans, self._length):
                self._terms[name] = terms
        for name, effect in self._batch.rivals.items():
            self._explained.factor *= np.exp(self._in_factor(name, effect))
        self.fit_slopes({})
        self._fit_labels()

    def _fit_labels(self) -> None:
        """Fit a factor for each label of a driver, and for each place in and around a flag's campaigns."""
        explained, recent = self._explained, self._recent
        for name, values in self._batch.known.items():
            response = self.responses[name]
            if response.kind == "label":
                codes, count = values[: self._length], len(response.labels)
                labels = drivers.label_factors(codes, count, *explained.evidence()) * (response.labels > 0)
                self.responses[name] = replace(response, labels=labels)
                explained.factor *= self.responses[name].of_labels(values)
            elif response.kind == "flag":
                place, count = campaign_places(values, explained.almanac.spans)
                sold, expected, noise, relatives = explained.evidence()
                places = drivers.label_factors(
                    place[recent], count, sold[recent], expected[recent], noise, relatives
                )
                self.responses[name] = replace(response, places=places)
                explained.factor *= np.take_along_axis(places, place, 0)

    def fit_slopes(self, monthly_events: dict[str, Floats]) -> None:
        """Fit the slopes of the drivers' terms and of the `monthly_events`, in place of earlier ones."""
        explained, kinds, named = self._explained, self._batch.kinds, self._terms
        sold, seen, almanac, steps = explained.sold, explained.seen, explained.almanac, _LATER_STEPS
        events = [np.tile(share[:, None], sold.shape[1]) for share in monthly_events.values()]
        if not named and not events:
            return
        if events or not self._regression:
            beliefs = [belief(kinds[name], terms[0][self._recent]) for name, terms in named.items()]
            beliefs += [FEAST_BELIEF] * len(events)
            limits = self._batch.limits if "price" in kinds.values() else None
            self._regression, steps = Regression(beliefs, almanac, explained.relatives, limits), _FIRST_STEPS
        explained.factor /= self._lift
        listed = {event.name for event in almanac.events if event.listed}
        telling = feasts.has_two_years(sold, almanac.spans.year) if events else 1
        evidence = [
            one if name in listed else one * telling for name, one in zip(monthly_events, events, strict=True)
        ]
        design = [*(term for terms in named.values() for term in terms), *evidence]
        given = {name: drivers.observed(self._batch.known[name], sold, kinds[name]) for name in named}
        known = [given[name] for name, terms in named.items() for _ in terms] + [seen > 0] * len(events)
        found = self._regression.fit(design, known, sold, explained.exposure(), steps)
        slopes, own = (np.ascontiguousarray(one.T, np.float32) for one in (found.mean, found.own))
        groups = [drivers.error_group(name, kinds[name]) for name, terms in named.items() for _ in terms]
        loadings = drivers.error_loadings(found.covariance, groups)
        first, effect = 0, np.zeros_like(explained.factor)
        for name, terms in named.items():
            rows, first = slice(first, first + len(terms)), first + len(terms)
            self.responses[name] = replace(
                self.responses[name], slopes=slopes[rows], loadings=np.vstack(loadings[rows]), own=own[rows]
            )
            effect += self._in_factor(name, sum(map(np.multiply, slopes[rows], terms), 0 * terms[0]))
        for (name, share), slope, offset in zip(monthly_events.items(), slopes[first:], events, strict=True):
            slope = slope if name in listed else feasts.within_swings(slope, share, sold, seen)
            explained.factors[f"event:{name}"] = np.exp(slope * offset[explained.ahead])
            effect += slope * offset
        self._lift = np.exp(effect.clip(-_WILDEST, _WILDEST))
        explained.factor *= self._lift

    def _in_factor(self, name: str, effect: Floats) -> Floats:
        """A log effect without the planned prices, which multiply the forecast only at the very end."""
        if self._batch.kinds[name] != "price":
            return effect
        return effect * (np.arange(len(effect)) < self._layout.origins[-1])[:, None]

    def residue(self) -> Residue:
        explained, recent, zero = self._explained, self._recent, np.zeros_like(self._explained.factor)
        exposure = explained.exposure()[recent] / np.exp(sum(self._batch.rivals.values(), zero)[recent])
        own = np.log((self._lift + zero)[recent])
        return Residue(*(summed(one, len(exposure)) for one in (explained.sold[recent], exposure, own)))

    def price_factors(self, periods: Indices) -> tuple[Floats, Floats | None]:
        """For the `periods` after each origin: by what to multiply the factor to get it at the usual prices,
        and the factors of the actual prices against those.

        The usual prices are the regular one at the origin, with the last half year's mix of discounts.
        """
        name = next((name for name, kind in self._batch.kinds.items() if kind == "price"), None)
        if name is None:
            return np.ones(1, np.float32), None
        slopes, terms = self.responses[name].slopes, self._terms[name]
        regular, *others = map(np.multiply, slopes, terms)
        passing = sum(others, self._batch.rivals.get(name, 0 * regular))
        lately = slice(max(self._length - max(self._layout.almanac.spans.year // 2, 12), 0), self._length)
        seen = self._explained.seen[lately]
        mix = ratio((np.exp(passing[lately]) * seen).sum(0), seen.sum(0), 1).astype(np.float32)
        usual, effect = regular[self._layout.origins - 1, None] + np.log(mix), regular + passing
        # An origin knows no discount beyond its horizon, so it foresees no dip before one.
        before = slopes[3] * coming_discount(terms[1][periods], self._layout.almanac.spans)
        foreseen = sum(others[:2], regular + self._batch.rivals.get(name, 0))[periods] + before
        return np.exp(usual - self._in_factor(name, effect)[periods]), np.exp(foreseen - usual)
