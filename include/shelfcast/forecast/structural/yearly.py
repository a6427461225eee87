"""The yearly seasonal profile, from a leave-one-year-out regression on the same dates in other years.

A year is never used to explain itself, so only patterns that recur get weight, and a recent level shift is
not mistaken for a season. The regressors are called "views". They are the other years' seasonal pattern for
the series and for each of its groups, split into a smooth part and the sharp remainder. Daily and hourly data
are summed to weeks first.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Floats
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.annual_level import annual_level, interpolation, lasting_step
from shelfcast.forecast.structural.cycles import LEAST
from shelfcast.forecast.structural.shrinkage import Relatives

_FADING = 0.85  # each year has this weight relative to the year after it
_GROUP_PRIOR, _OWN_PRIOR = 0.7, 0.4  # prior coefficients of a group's view and of the series' own view
# Prior standard deviations: of the pooled coefficients, and of a series' coefficients around those.
_POOLED, _OWN = 0.3, 0.3
_CLEAR = 9.0  # the squared z-score from which a period's peak or trough escapes shrinkage
_LUMPIEST = 6.0  # the cap, in units, on the minimum dispersion that is assumed for an intermittent series
_MILD = 0.15  # a swing that a year's trend could also give
_SMOOTH = {52: 2.0, 12: 0.8, 4: 0.5}  # the smoothing's width, by the periods in a year
# Prior probabilities that a weekly season repeats by date, by ISO week number, or every 52 weeks.
_ALIGNED = (0.7, 0.27, 0.03)
_ALIGNED_SHARPNESS = 0.25  # the weight of each week's log-likelihood against that prior

Others = Callable[[Floats, slice], Floats]


class Yearly:
    def __init__(self, almanac: Almanac) -> None:
        # Days are summed into 52 parts of a year, so that the parts line up between years.
        grain = almanac.per_day * 365.25 / 52 or 1
        place = (np.arange(len(almanac.dates)) - almanac.length + 0.5) / grain
        past = int(np.ceil(-place[0]))
        history, count = (
            np.arange(almanac.length),
            past + max(int(place[-1]) + 1, min(almanac.spans.year, 52)),
        )
        self._summing = sparse.csr_matrix(
            (np.ones(len(history), np.float32), ((past + place[history]).astype(np.int64), history))
        )
        self._spreading = interpolation(past + place - 0.5, count)
        if almanac.per_day:  # lines between the parts' means would cut off the peaks
            blur = sum(interpolation(np.arange(count) + shift, count) for shift in (-0.25, 0.25)) / 2
            self._spreading = self._spreading @ (2 * sparse.identity(count, np.float32) - blur)
        year = 365.25 / 7 if almanac.frequency == "weekly" else min(almanac.spans.year, 52)
        self._past, self._year = past, round(year)
        fading = (_FADING ** ((past - 1 - np.arange(past)) // self._year)).astype(np.float32)
        self._by_date = _other_years(count, past, year) * fading
        self._alone = np.flatnonzero(self._by_date[:past].sum(1) < 0.25)
        self._alignments = [self._by_date]
        if almanac.frequency == "weekly":  # some seasons keep to the week's number, or to a cycle of 52 weeks
            number = pl.Series(almanac.days[0][0] + 3 + 7 * np.arange(count)).dt.week().to_numpy()
            by_number = (number[:, None] == number[:past]) & ~np.eye(count, past, dtype=bool)
            self._alignments += [by_number * fading, _other_years(count, past, 52) * fading]
        width = _SMOOTH[self._year]
        # At the ends of the history the smooth part would be one-sided, and unlike that of other years. The
        # nearest year stands in for what lies beyond them. With only one other year, the ends count less.
        reach = self._year * (past >= 2 * self._year)
        around = np.arange(-reach, past + reach)
        kernel = np.exp(-0.5 * np.minimum(((np.arange(past)[:, None] - around) / width) ** 2, 40))
        stand_in = np.eye(past)[around + reach * (around < 0) - reach * (around >= past)]
        self._smoothing = (kernel @ stand_in).astype(np.float32)
        inner = (self._smoothing.sum(1) / self._smoothing.sum(1).max()) ** 8
        self._inner = (inner * (self._by_date[:past] @ inner) / (self._by_date[:past].sum(1) + TINY))[:, None]
        self._alike = 2.5 * width  # this many smoothed periods count as one independent observation

    def profile(self, sold: Floats, exposure: Floats, relatives: Relatives) -> Floats:
        """Return the yearly factor of every period, in the history and the future."""
        sold, exposure = self._summing @ sold, self._summing @ exposure
        exposure = exposure * lasting_step(sold, exposure, self._by_date[: self._past], self._year)
        expected = exposure * annual_level(sold, exposure, self._year)
        found = self._regress(np.minimum(sold, 60 * expected), expected, relatives)
        # A period that no other year can explain gets the factor that it gives to the next year.
        # Only a large one, since in a single year a mild trend looks like a season too.
        lift = found[self._alone + self._year] - 1
        found[self._alone] = 1 + lift**3 / (lift**2 + _MILD**2)
        return np.maximum(self._spreading @ found, LEAST / 5)

    def _regress(self, sold: Floats, expected: Floats, relatives: Relatives) -> Floats:
        """Fit the seasonal factors by regressing each year's deviations from `expected` on the views."""
        excess, weight = relatives.extend(sold - expected), relatives.extend(expected)
        mass = self._smoothing @ weight
        smooth = (self._smoothing @ excess) / (mass + TINY)
        sharp = excess / (weight + TINY) - smooth * (weight > 0)
        own = slice(-sold.shape[1], None)
        others = self._other_years(smooth + sharp, weight)
        # Estimate the noise from how the sharp part differs between years. With only one year, use the sharp
        # part itself.
        seen = others(weight, slice(None))[: self._past]
        paired = weight * seen / (weight + seen + TINY)
        differs = smooth + sharp - others(excess, slice(None))[: self._past] / (seen + TINY)
        differs -= self._smoothing @ (differs * paired) / (self._smoothing @ paired + TINY)
        count = np.maximum((weight > 0).sum(0, np.float32), 1)
        alone = (sharp**2 * weight).sum(0) / count
        noise = ((differs**2 * paired).sum(0) + 4 * 0.7 * alone) / ((paired > 0).sum(0, np.float32) + 4)
        noise = np.maximum(noise, 1e-4 * weight.sum(0) / count) + TINY
        # Put a floor under the noise of sparse series. Two stray sales in the same month of two years agree
        # perfectly, but are not a season.
        sales = (sold > 0).sum(0, np.float32)
        lump = np.minimum(1.5 * sold.sum(0) / np.maximum(sales, 1), _LUMPIEST)
        noise[own] = np.maximum(noise[own], lump * (1 - sales / count[own]))
        weight = weight / noise
        compared = weight[:, own] * (seen[:, own] > 0) * self._inner

        found = np.ones((self._by_date.shape[0], sold.shape[1]), np.float32)
        for band, alike in ((smooth, self._alike), (sharp, 1.0)):
            views, prior = self._views(band, weight * alike, others, relatives)
            stacked = np.stack(views)
            shares = _weights(stacked[:, : self._past], band[:, own], compared, alike, prior)
            found += np.einsum("vtn,vn->tn", stacked, shares)
        return found

    def _other_years(self, lift: Floats, weight: Floats) -> Others:
        """Return a function that sums an array over the same time of year in the other years.

        For weekly data it averages three ways of aligning the years, weighted by how well each fits each
        group and series.
        """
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
        scores = -_ALIGNED_SHARPNESS * (counted > 0).sum(0) * np.log((misses + TINY) / (misses.min(0) + TINY))
        shares = np.exp(scores) * np.array(_ALIGNED)[:, None]
        shares = (shares / shares.sum(0)).astype(np.float32)
        return lambda values, columns: np.einsum(
            "an,atn->tn", shares[:, columns], np.stack([one @ values for one in self._alignments])
        )

    def _views(
        self, band: Floats, precision: Floats, others: Others, relatives: Relatives
    ) -> tuple[list[Floats], list[float]]:
        """Return one regressor for each tier, and the prior coefficient of each.

        A regressor is how the tier differed from its parent in the other years, shrunk by its signal-to-noise
        ratio.
        """
        views, prior = [], []
        now, then = np.zeros((self._past, 1), np.float32), np.zeros((self._by_date.shape[0], 1), np.float32)
        tiers = list(relatives.tiers)
        for tier in tiers:
            known = precision[:, tier.columns] * tier.counts
            gap = band[:, tier.columns] - now[:, tier.parent]
            count = np.maximum((known > 0).sum(0, np.float32), 1)
            signal = np.maximum((gap**2 * known).sum(0) / count - 1, 0.05) / (known.sum(0) / count + TINY)
            signal = np.minimum(signal, 1e6)
            sums, mass = others(gap * known, tier.columns), others(known, tier.columns) + TINY
            then = sums * np.maximum(1 / (mass + 1 / signal), (1 - _CLEAR * mass / (sums**2 + TINY)) / mass)
            now = now[:, tier.parent] + gap * tier.counts
            views.append(np.repeat(then, tier.members, 1))
            prior.append(_GROUP_PRIOR if tier.is_group else _OWN_PRIOR)
        return views, prior


def _weights(views: Floats, target: Floats, precision: Floats, alike: float, prior: list[float]) -> Floats:
    """Return the coefficients (views x series) of a ridge regression for each series.

    The penalty pulls them toward the coefficients of a regression pooled over all series.
    """
    weighted, eye = views * precision, np.eye(len(views))
    moments = np.einsum("itn,jtn->nij", weighted, views).astype(np.float64)
    products = np.einsum("itn,tn->ni", weighted, target).astype(np.float64)
    squares, count = np.einsum("tn,tn->n", target * precision, target), (precision > 0).sum(0)

    def trust(shares: Floats) -> Floats:
        """Return each series' inverse residual variance under the coefficients `shares`."""
        left = squares - 2 * (shares * products).sum(1) + np.einsum("ni,nij,nj->n", shares, moments, shares)
        return 1 / ((alike * np.maximum(left, 0) + 2) / (count + 2))

    start = np.tile(prior, (len(moments), 1))
    known = trust(start)
    # Cap each series' weight in the pooled fit. The errors of series are correlated, so together they count
    # as at most 50 independent ones.
    influence = known / (1 + _OWN**2 * known * np.trace(moments, axis1=1, axis2=2) / len(views))
    influence /= 1 + (count > 0).sum() / 50
    pooled = np.linalg.solve(
        np.tensordot(influence, moments, 1) + eye / _POOLED**2,
        influence @ products + np.array(prior) / _POOLED**2,
    ).clip(0, 1.2)
    shares, pull = np.tile(pooled, (len(moments), 1)), _OWN**-2
    for _ in range(2):
        known = trust(shares)
        matrix, vector = (
            moments * known[:, None, None] + pull * eye,
            products * known[:, None] + pull * pooled,
        )
        shares = np.linalg.solve(matrix, vector[..., None])[..., 0]
    return shares.clip(-0.2, 2).T.astype(np.float32)


def _other_years(count: int, past: int, year: float) -> Floats:
    """Periods x history: weights on the same date in every other year, which may lie between two periods."""
    apart = np.abs(np.arange(count)[:, None] - np.arange(past))
    return (np.maximum(1 - np.abs(apart - np.round(apart / year) * year), 0) * (apart > 0)).astype(np.float32)
