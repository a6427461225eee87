"""The yearly profile: a regression on what the same dates were like in other years.

A year is never used to explain itself. So only what recurs earns a weight, and a recent change of level
is not taken for a season. The other years are seen in several views: smoothed and sharp, and for the
series, its item and its wider groups. Daily data is summed to weeks first.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from shelfcast.panel import Floats
from shelfcast.structural.almanac import TINY, Almanac
from shelfcast.structural.cycles import LEAST
from shelfcast.structural.shrinkage import Relatives, informative

_FADING = 0.85  # the weight of a year, against the one after it
_PRIOR = {True: 0.7, False: 0.4}  # of a group's view and of the series' own, before any year has recurred
_POOLED, _OWN = 0.3, 0.3  # how far the weights may lie from the prior, and a series' from the pooled ones
_OUTLYING = 3.0
_SMOOTH = 2.0
_ALIGNED = (0.7, 0.27, 0.03)
_SAY = 0.25
_STEP = 3.0

Others = Callable[[Floats, slice], Floats]


class Yearly:
    def __init__(self, almanac: Almanac) -> None:
        grain = 7 * almanac.per_day or 1
        past = -(-almanac.length // grain)
        place = np.arange(len(almanac.dates)) - almanac.length + past * grain
        history, count = np.arange(almanac.length), place[-1] // grain + 1
        self._summing = sparse.csr_matrix(
            (np.ones(len(history), np.float32), (place[history] // grain, history))
        )
        self._spreading = _interpolation((place - (grain - 1) / 2) / grain, count)
        year = float(almanac.spans.year) if almanac.spans.year <= 12 else 365.25 / 7
        self._past, self._year = past, round(year)
        fading = (_FADING ** ((past - 1 - np.arange(past)) // self._year)).astype(np.float32)
        self._by_date = _other_years(count, past, year) * fading
        self._alignments = [self._by_date]
        if almanac.frequency == "weekly":  # some seasons keep to the week's number, or to a cycle of 52 weeks
            number = pl.Series(almanac.days[0] + 3).dt.week().to_numpy()
            by_number = (number[:, None] == number[:past]) & ~np.eye(count, past, dtype=bool)
            self._alignments += [by_number * fading, _other_years(count, past, 52) * fading]
        width = _SMOOTH if year > 12 else 0.8
        gaps = np.arange(past)[:, None] - np.arange(past)
        self._smoothing = np.exp(-0.5 * np.minimum((gaps / width) ** 2, 40)).astype(np.float32)
        self._alike = 2.5 * width  # periods that the smoothing makes into one observation

    def profile(self, sold: Floats, exposure: Floats, relatives: Relatives) -> Floats:
        """For the history and the future."""
        sold, exposure = self._summing @ sold, self._summing @ exposure
        telling = informative(exposure)[0]
        sold, exposure = sold * telling, exposure * telling
        exposure = exposure * self._step(sold, exposure)
        expected = exposure * _annual_level(sold, exposure, self._year)
        sold = np.minimum(sold, 60 * expected)
        found = self._regress(sold, sold, expected, relatives)
        # What one year alone had, beyond the others and beyond noise, is not passed on to them.
        fitted = np.sqrt(expected * found[: self._past])
        miss = np.abs(np.sqrt(sold) - fitted)
        room = _OUTLYING * 1.25 * miss.sum(0) / np.maximum((expected > 0).sum(0, np.float32), 1)
        room = np.maximum(room, 0.15 * fitted)
        flat = np.sqrt(expected)
        low, high = np.maximum(np.minimum(fitted, flat) - room, 0), np.maximum(fitted, flat) + room
        compared = (self._by_date[: self._past] @ (expected > 0)) > 0.25
        tamed = np.where(compared, np.clip(sold, low**2, high**2), sold)
        return self._spreading @ self._regress(tamed, tamed, expected, relatives)

    def _step(self, sold: Floats, exposure: Floats) -> Floats:
        """Each series' one largest lasting step that no other year has at that date, as a factor.

        A mean over a year would smear it, and what is left would pass for a season."""
        sums, weights = (np.vstack([0 * one[:1], one.cumsum(0, np.float64)]) for one in (sold, exposure))
        periods, others = np.arange(self._past), self._by_date[: self._past]
        floor = 0.05 * sums[-1] / (weights[-1] + TINY) + TINY

        least = max(self._year // 8, 2)

        def change(reach: int) -> tuple[Floats, Floats]:
            """In logarithms: from before each period to after it, and how far that is beyond other years'."""
            edges = np.maximum(periods - reach, 0), periods, np.minimum(periods + reach, self._past)
            (a, b, c), (u, v, w) = ([one[edge] for edge in edges] for one in (sums, weights))
            known = (
                (v > u) & (w > v) & (np.minimum(periods, self._past - periods) >= least)[:, None]
            ).astype(np.float32)
            found = (
                np.log(((c - b) / (w - v + TINY) + floor) / ((b - a) / (v - u + TINY) + floor)).astype(
                    np.float32
                )
                * known
            )
            count = others @ known
            return found, (found - others @ found / (count + TINY)) * known * (
                count > 0.6 * others.sum(1, keepdims=True)
            )

        (own, sudden), (_, lasting) = change(least), change(max(self._year // 3, 3))
        elsewhere = maximum_filter1d(np.abs(own - sudden) * (sudden != 0), 5 if self._year > 12 else 1, 0)
        size = np.abs(sudden) * (elsewhere < 0.5 * np.abs(own)) * (lasting * sudden > 0.6 * sudden**2)
        when, columns = size.argmax(0), np.arange(sold.shape[1])
        usual = np.abs(sudden).sum(0) / np.maximum((sudden != 0).sum(0), 1)
        clear = size[when, columns] > np.maximum(_STEP * usual, 0.4)
        return np.where(periods[:, None] >= when, np.exp(sudden[when, columns] * clear), np.float32(1))

    def _regress(self, sold: Floats, target: Floats, expected: Floats, relatives: Relatives) -> Floats:
        excess, weight = relatives.extend(sold - expected), relatives.extend(expected)
        mass = self._smoothing @ weight
        smooth = (self._smoothing @ excess) / (mass + TINY)
        sharp = excess / (weight + TINY) - smooth * (weight > 0)
        own = slice(-sold.shape[1], None)
        others = self._other_years(smooth + sharp, weight)
        # Noise is what the years do not share, or with one year all that is sharp.
        seen = others(weight, slice(None))[: self._past]
        other = others(sharp * weight, slice(None))[: self._past] / (seen + TINY)
        paired = weight * seen / (weight + seen + TINY)
        count = np.maximum((weight > 0).sum(0, np.float32), 1)
        alone = (sharp**2 * weight).sum(0) / count
        noise = (((sharp - other) ** 2 * paired).sum(0) + 4 * 0.7 * alone) / (
            (paired > 0).sum(0, np.float32) + 4
        )
        noise = np.maximum(noise, 1e-4 * weight.sum(0) / count) + TINY
        weight = weight / noise
        compared = weight[:, own] * (seen[:, own] > 0)

        found = np.ones((self._by_date.shape[0], sold.shape[1]), np.float32)
        for band, alike in ((smooth, self._alike), (sharp, 1.0)):
            views, prior = self._views(band, weight * alike, others, relatives)
            stacked = np.stack(views)
            shares = _weights(stacked[:, : self._past], band[:, own], compared, alike, prior, _OWN)
            found += np.einsum("vtn,vn->tn", stacked, shares)
        return np.maximum(found, LEAST / 5)

    def _other_years(self, lift: Floats, weight: Floats) -> Others:
        """Sums over the other years, lined up in the way that suits each of the extended series."""
        if len(self._alignments) == 1:
            return lambda values, _: self._by_date @ values
        masses = np.stack([one[: self._past] @ weight for one in self._alignments])
        counted = weight * (masses > 0).all(0)
        sums = (one[: self._past] @ (lift * weight) for one in self._alignments)
        misses = np.stack(
            [
                ((lift - one / (mass + TINY)) ** 2 * counted).sum(0)
                for one, mass in zip(sums, masses, strict=True)
            ]
        )
        scores = -_SAY * (counted > 0).sum(0) * np.log((misses + TINY) / (misses.min(0) + TINY))
        shares = np.exp(scores) * np.array(_ALIGNED)[:, None]
        shares = (shares / shares.sum(0)).astype(np.float32)
        return lambda values, columns: sum(
            share[columns] * (one @ values) for share, one in zip(shares, self._alignments, strict=True)
        )

    def _views(
        self, band: Floats, precision: Floats, others: Others, relatives: Relatives
    ) -> tuple[list[Floats], list[float]]:
        """For each tier, what its other years add to those of the wider one, as far as noise lets it tell."""
        views, prior = [], []
        now, then = np.zeros((self._past, 1), np.float32), np.zeros((self._by_date.shape[0], 1), np.float32)
        tiers = list(relatives.tiers())
        for tier in tiers:
            known = precision[:, tier.columns] * tier.counts
            gap = band[:, tier.columns] - now[:, tier.parent]
            count = np.maximum((known > 0).sum(0, np.float32), 1)
            signal = np.maximum((gap**2 * known).sum(0) / count - 1, 0.05) / (known.sum(0) / count + TINY)
            signal = np.minimum(signal, 1e6)
            then = others(gap * known, tier.columns) / (others(known, tier.columns) + 1 / signal)
            now = now[:, tier.parent] + gap * tier.counts
            views.append(np.repeat(then, tier.members, 1))
            prior.append(_PRIOR[tier.is_group])
        return views, prior


def _weights(
    views: Floats, target: Floats, precision: Floats, alike: float, prior: list[float], room: float
) -> Floats:
    """Views x series: a ridge regression for each series, pulled toward that of all together."""
    weighted, eye = views * precision, np.eye(len(views))
    moments = np.einsum("itn,jtn->nij", weighted, views).astype(np.float64)
    products = np.einsum("itn,tn->ni", weighted, target).astype(np.float64)
    squares, count = np.einsum("tn,tn->n", target * precision, target), (precision > 0).sum(0)

    def trust(shares: Floats) -> Floats:
        """One over the variance of what the `shares` leave unexplained."""
        left = squares - 2 * (shares * products).sum(1) + np.einsum("ni,nij,nj->n", shares, moments, shares)
        return 1 / ((alike * np.maximum(left, 0) + 2) / (count + 2))

    start = np.tile(prior, (len(moments), 1))
    known = trust(start)
    # No series outweighs the rest, and all together count as a few dozen, since they err together.
    say = known / (1 + room**2 * known * np.trace(moments, axis1=1, axis2=2) / len(views))
    say /= 1 + (count > 0).sum() / 50
    pooled = np.linalg.solve(
        np.tensordot(say, moments, 1) + eye / _POOLED**2, say @ products + np.array(prior) / _POOLED**2
    ).clip(0, 1.2)
    shares, pull = np.tile(pooled, (len(moments), 1)), room**-2
    for _ in range(2):
        known = trust(shares)
        matrix, vector = (
            moments * known[:, None, None] + pull * eye,
            products * known[:, None] + pull * pooled,
        )
        shares = np.linalg.solve(matrix, vector[..., None])[..., 0]
    return shares.clip(-0.2, 2).T.astype(np.float32)


def _annual_level(sold: Floats, exposure: Floats, year: int) -> Floats:
    """The mean over the year around each period, which holds no season. It is continued as a line through a
    series' first and last half year. A series younger than a year gets 0, since its season is unknown."""
    length = len(sold)
    year = min(year, length)
    sums, weights = (np.vstack([0 * one[:1], one.cumsum(0, np.float64)]) for one in (sold, exposure))
    means = ((sums[year:] - sums[:-year]) / (weights[year:] - weights[:-year] + TINY)).astype(np.float32)
    last, born = len(means) - 1, (exposure > 0).argmax(0)
    first, columns = np.minimum(born, last), np.arange(sold.shape[1])
    wanted = (np.arange(length, dtype=np.float32) - (year - 1) / 2)[:, None]
    level = _interpolation(wanted[:, 0], len(means)) @ means
    span = np.minimum(last - first, year)
    for edge, inward, beyond in ((first, first + span, first - wanted), (last, last - span, wanted - last)):
        value = means[edge, columns]
        slope = (value - means[inward, columns]) / np.maximum(span, year / 2)
        level = np.where(beyond > 0, np.clip(value + slope * beyond, value / 3, value * 3), level)
    return (np.maximum(level, 0) * (born <= last + 1)).astype(np.float32)


def _interpolation(places: Floats, count: int) -> sparse.csr_matrix:
    """Takes values at 0, 1, 2 and so on to the `places` between them."""
    places = places.clip(0, count - 1)
    left, rows = places.astype(np.int64), np.arange(len(places))
    weights = np.concatenate([1 - places + left, places - left]).astype(np.float32)
    columns = np.concatenate([left, np.minimum(left + 1, count - 1)])
    return sparse.csr_matrix((weights, (np.tile(rows, 2), columns)), (len(places), count))


def _other_years(count: int, past: int, year: float) -> Floats:
    """Periods x history: weights on the same date in every other year, which may lie between two periods."""
    apart = np.abs(np.arange(count)[:, None] - np.arange(past))
    return (np.maximum(1 - np.abs(apart - np.round(apart / year) * year), 0) * (apart > 0)).astype(np.float32)
