"""Set aside the one-offs: the episodes that are rare, and that other years do not show at the same time."""

from collections.abc import Iterator

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.panel import OneOffs
from shelfcast.forecast.structural.almanac import TINY, Almanac
from shelfcast.forecast.structural.episodes import (
    SIDE,
    Episodes,
    Sums,
    find_runs,
    find_spikes,
    of_members,
    surprises,
)
from shelfcast.forecast.structural.explained import Explained
from shelfcast.forecast.structural.studies import Study, listed_months

_ECHO = 0.25  # an episode has recurred if another year shows this share of its excess
_DEVIATIONS = 3.0  # and is so many standard deviations from its own surroundings
_RARE = 0.015  # episodes are frequent if more than this share of the periods start one
_NOWHERE = -(10**6)  # a lag that leads out of any history
_NEIGHBOURS = np.array([n for n in range(-10, 11) if n])  # in a batch, neighbours are relatives


def set_aside(
    explained: Explained, uncapped: Floats, real: tuple[Indices, Indices], studies: list[Study]
) -> tuple[OneOffs, Episodes, Floats]:
    """Mask the one-offs, and lift the cap from the other sales.

    Returns the one-offs, all spikes whether they recur or not, and the noise without any spike.
    """
    almanac, relatives, exposure = explained.almanac, explained.relatives, explained.exposure()
    sold = uncapped * explained.seen
    errors, deviation = surprises(sold, explained.expected(), explained.seen)
    spikes = find_spikes(sold, exposure, errors, deviation, almanac)
    calm = spikes.replaced(sold, exposure)
    noise = explained.noise(calm, exposure * almanac.smoothed(calm, exposure))
    groups = len(noise) - len(deviation)
    found = spikes.joined(find_runs(explained.sold, exposure, noise[groups:], almanac))
    usual = _once(found, sold, exposure, deviation, almanac, studies, relatives.summed).replaced(
        sold, exposure
    )
    if groups:  # slow sellers cannot show a lockdown one by one, but their sum can
        due = exposure * (usual.sum(0) / (exposure.sum(0) + TINY))
        units, due = (relatives.extend(one)[:, :groups] for one in (usual, due))
        found = find_runs(units, due, noise[:groups], almanac)
        found = _once(found, units, due, np.sqrt(noise[:groups]) / 2, almanac, studies, summed=True)
        usual = of_members(found, relatives, usual, exposure, almanac).replaced(usual, exposure)
    usual[real] = sold[real]
    period, series = np.nonzero(usual != sold)
    sold[period, series] = explained.seen[period, series] = 0
    explained.sold = sold
    return OneOffs(series, period, usual[period, series]), spikes, noise


def _once(
    episodes: Episodes,
    sold: Floats,
    exposure: Floats,
    deviation: Floats,
    almanac: Almanac,
    studies: list[Study],
    summed: bool,
) -> Episodes:
    """Return the `episodes` that do not recur on the same date or at the same event.

    If the series are `summed` from others, whose one-offs are gone, then many of those share each episode.
    """
    first, end, series = episodes.first, episodes.end, episodes.series
    beside = (series[:, None] + _NEIGHBOURS).clip(0, sold.shape[1] - 1)
    used = np.append(series, beside)
    sums, calm = Sums(sold, exposure, used), Sums(episodes.replaced(sold, exposure), exposure, used)
    units, own = sums(first, end, series)
    excess = (units / (own + TINY) - episodes.level)[:, None, None]

    def echoes(lags: Indices, columns: Indices, least: float) -> tuple[Indices, Indices]:
        """For each episode, count the places with a like one, and those that were observed at all.

        The `lags` are episodes x places x ways to line a place up, of which the first is the plain one.
        """
        span = first[:, None, None] + lags, end[:, None, None] + lags, columns
        (units, due), around = sums(*span), np.add(*calm.flanks(*span, SIDE[almanac.frequency]))
        usual, sign = due * around[0] / (around[1] + TINY), np.sign(excess)
        alike = sign * (units - usual) > least * np.abs(excess) * own[:, None, None]
        alike &= sign * (np.sqrt(units) - np.sqrt(usual)) > _DEVIATIONS * deviation[columns]
        whole = (span[0] >= 0) & (span[1] <= len(sold) + (end - first)[:, None, None] // 2) & (due > 0)
        return alike.any(2).sum(1), whole[..., 0].sum(1)

    day, column = almanac.per_day or 1, series[:, None, None]
    leeway = day * np.array([0, -1, 1] if almanac.spans.year > 12 else [0])
    hits, chances = echoes(_years(almanac, leeway), column, _ECHO)
    kept = (hits > 0) & (2 * hits >= chances) | listed_months(almanac)[first]
    # A date that was seen only once, such as a first Christmas, is kept if many series agree. So is a long
    # rise, which is more often a season than an accident.
    lags = np.where(beside == series[:, None] + _NEIGHBOURS, 0, _NOWHERE)
    hits, others = echoes(lags[..., None], beside[..., None], 0)
    shared, rise = summed | (hits >= np.maximum(others / 4, 2)), (excess[:, 0, 0] > 0) & (end - first > 1)
    kept |= (shared | rise) & (chances == 0) & (first < len(sold) - almanac.spans.year // 2)
    for study, inside, lags in _other_occurrences((first + end) // 2, studies):
        hits, chances = echoes(lags[..., None] + leeway, column, _ECHO)
        kept |= (hits > 0) & (2 * hits >= chances) | inside & (chances == 0) & study.event.listed
    return episodes.only(~kept & _rare(episodes, excess[:, 0, 0] * own, len(sold)))


def _rare(episodes: Episodes, excess: Floats, length: int) -> Flags:
    """Flag the episodes that stand out from their series' frequent ones, which belong in its mean."""
    begins = episodes.series * (length + 1) + episodes.first
    kind, size = 2 * episodes.series + (excess > 0), np.abs(excess)
    counted = np.flatnonzero(~np.isin(begins - 1, begins))  # adjacent spikes count once
    counted = counted[np.lexsort((-size[counted], kind[counted]))]
    kinds, sizes = np.append(kind[counted], -1), np.append(size[counted], 0)
    place = np.minimum(np.searchsorted(kinds[:-1], kind) + max(int(_RARE * length), 3), len(counted))
    return (kinds[place] != kind) | (sizes[place] < _ECHO * size)


def _years(almanac: Almanac, leeway: Indices) -> Indices:
    """The lags to the same date in every other year, and to the same weekday on either side of that."""
    day, year = almanac.per_day or 1, almanac.spans.year
    count = almanac.length // year + 1
    years = np.array([n for n in range(-count, count + 1) if n])[:, None] * (
        year * 365.25 / 364 if year > 12 else year
    )
    lags = np.round(years / day) * day + leeway
    weekdays = (years // (7 * day) + [0, 1]) * 7 * day
    return (np.hstack([lags, weekdays]) if almanac.per_day else lags).astype(np.int64)[None]


def _other_occurrences(period: Indices, studies: list[Study]) -> Iterator[tuple[Study, Flags, Indices]]:
    """Yield each study, which of the periods fall inside its event, and the lags to its other occurrences."""
    for study in studies:
        place, covered = np.full(study.periods.max() + 2, -1), study.inside > 0
        place[study.periods[covered]] = np.flatnonzero(covered)
        found = place[np.minimum(period, len(place) - 1)]
        if (inside := found >= 0).any():
            lags = study.periods.T[found % study.periods.shape[1]] - period[:, None]
            known = (study.observed > 0).T[found % study.periods.shape[1]] & inside[:, None] & (lags != 0)
            yield study, inside, np.where(known, lags, _NOWHERE)
