"""The terms by which a driver enters the regression. Arrays are periods x series."""

import numpy as np

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.periods import Spans

PRICE_TERMS = "regular_price", "discount", "after_discount", "before_discount"
# Sales respond no further to a price beyond this factor from the regular one, which may be a mistyped price.
_FURTHEST = np.float32(np.log(4))
_KNOTS = -1.2, -0.6, 0.0, 0.6, 1.0, 1.4, 1.8  # standard deviations at which a number's slope may change
NUMBER_TERMS = 1 + len(_KNOTS)


def week_of(spans: Spans) -> int:
    """How many periods a promotion reaches before and after itself: a week, or one longer period."""
    return max(spans.year // 52, 1)


def lookback(spans: Spans) -> int:
    """The history on which the terms of a future period depend."""
    return spans.year // 4 + 2 * week_of(spans) + 4


def against_held(log_price: Floats, length: int, spans: Spans) -> Floats:
    """The log price less the highest one that held for over a week in the last quarter.

    After the first `length` periods that one stays as it is, so that a planned rise cannot make the periods
    after it look cheap.
    """
    lasting = _trailing(np.fmin, log_price[:length], week_of(spans) + 1)
    held = _trailing(np.fmax, lasting, max(spans.year // 4, 2))
    found = log_price - held[np.minimum(np.arange(len(log_price)), length - 1)]
    return np.nan_to_num(found, copy=False).clip(-_FURTHEST, _FURTHEST)


def price_terms(log_price: Floats, length: int, spans: Spans, origin: int) -> list[Floats]:
    """The `PRICE_TERMS`, as logarithms. The regular price is measured from its value at the `origin`."""
    discount, week = np.minimum(against_held(log_price, length, spans), 0), week_of(spans)
    regular = log_price - discount
    regular = np.nan_to_num(regular - regular[origin - 1], copy=False).clip(-_FURTHEST, _FURTHEST)
    after, before = np.zeros((2, *discount.shape), np.float32)
    sums = np.concatenate([np.zeros_like(discount[:1]), discount.cumsum(0)]) / np.float32(week)
    periods = np.arange(len(discount))
    after[:] = sums[periods] - sums[np.maximum(periods - week, 0)]
    # The history does not look into the plan, or the fit would depend on it.
    ends = np.minimum(periods + 1 + week, np.where(periods < length, length, len(periods)))
    before[:] = sums[ends] - sums[periods + 1]
    return [regular, discount, after, before]


def coming_discount(discount: Floats, spans: Spans) -> Floats:
    """The term `before_discount` from horizons alone, which are origins x steps x series."""
    sums, week, steps = discount.cumsum(1), week_of(spans), discount.shape[1]
    return (sums[:, np.minimum(np.arange(steps) + week, steps - 1)] - sums) / np.float32(week)


def number_terms(standardised: Floats) -> list[Floats]:
    """A line and its hinges. Each hinge points away from the mean, so that it bends only one end."""
    hinges = (knot - standardised if knot < 0 else standardised - knot for knot in _KNOTS)
    return [standardised, *(np.maximum(one, 0) for one in hinges)]


def campaign_places(flag: Floats, spans: Spans) -> tuple[Indices, int]:
    """A code for each period's place in or around a campaign, or 0 for none; and the number of codes.

    A period of the campaign counts from its nearer end, in days where the periods are shorter.
    """
    on, periods = flag > 0.5, np.arange(len(flag), dtype=np.int32)[:, None]
    per_day, week = max(spans.year // 364, 1), week_of(spans)
    inside, outside = (7, 7) if week > 1 else (2, 1)
    changes, far = np.diff(on, axis=0, prepend=on[:1]), np.int32(len(flag) + 8 * per_day)
    since = (periods - np.maximum.accumulate(np.where(changes, periods, -far))) // per_day
    following = np.minimum.accumulate(np.where(changes, periods, 2 * far)[:0:-1])[::-1]
    until = (np.concatenate([following, np.full((1, on.shape[1]), 2 * far)]) - periods - 1) // per_day
    nearer, ending = np.minimum(since, until), until < since
    during = np.where(nearer < inside, 1 + nearer + inside * ending, 1 + 2 * inside)
    around = np.where(nearer < outside, 2 + 2 * inside + nearer + outside * ending, 0)
    return np.where(on, during, around), 2 + 2 * inside + 2 * outside


def _trailing(extreme: np.ufunc, values: Floats, window: int) -> Floats:
    """The `extreme` of each period and those before it in the window, by doubling the span."""
    found, covered = values.copy(), 1
    while covered < window:
        shift = min(covered, window - covered)
        found[shift:] = extreme(found[shift:], found[:-shift])
        covered += shift
    return found
