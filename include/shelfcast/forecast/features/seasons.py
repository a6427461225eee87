"""Seasonal periods from the periodogram (Yang, section III)."""

import numpy as np

from shelfcast.core.arrays import Floats, coalesce, observed_mean, ratio
from shelfcast.core.periods import Spans

_PEAKS = 3
_YEARS = 3
_FALSE_ALARM = 0.1


def dominant_periods(history: Floats, spans: Spans) -> Floats:
    """Series x 3, strongest first: periods up to a year that stand out from noise, then NaN."""
    from scipy import signal  # slow to import, and no preset needs it

    length = min(history.shape[1], _YEARS * spans.year)
    # Over whole cycles, a weekly pattern falls on one frequency and its period is exactly 7.
    length = next((length // n * n for n in (spans.year, spans.season) if length >= 2 * n), length)
    found = np.full((len(history), _PEAKS), np.nan)
    if length < 6:
        return found
    history = history[:, -length:].astype(np.float64)
    mean = observed_mean(history, 0)[:, None]
    power = np.abs(np.fft.rfft(signal.detrend(coalesce(history, mean)))[:, 1:]) ** 2
    periods, count = length / np.arange(1, power.shape[1] + 1), power.shape[1]
    padded = np.pad(power, ((0, 0), (1, 1)))
    peak = (power > padded[:, :-2]) & (power >= padded[:, 2:]) & (periods <= min(spans.year, length / 2))
    share = ratio(power, power.sum(1, keepdims=True), 0) * peak * (power > 1e-12 * (length * mean) ** 2)
    best = np.argsort(-share, 1, kind="stable")[:, :_PEAKS]
    share = np.take_along_axis(share, best, 1)
    # Fisher's test of the largest ordinate, applied to each peak once the stronger ones are taken out.
    remaining = 1 - np.cumsum(share, 1) + share
    real = (share > remaining * (1 - (_FALSE_ALARM / count) ** (1 / (count - 1)))) & (share > 1e-6)
    found[:, : best.shape[1]] = np.where(np.minimum.accumulate(real, 1), periods[best], np.nan)
    return found
