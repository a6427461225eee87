"""The Teunter-Syntetos-Babai (TSB) method. Unlike Croston's, its forecast decays when sales stop."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats
from shelfcast.core.panel import Panel
from shelfcast.forecast.models.local import Vectorised

# Smoothing starts from the first value, which in a sparse export is always a sale and so biases it upward. To
# avoid that, a warm-up of up to this many periods, copied from the series itself, is put in front.
RUN_IN = 30
_ALPHA = 0.1


class Tsb(Vectorised):
    def _forecast_all(self, demand: Floats, panel: Panel) -> Floats:
        y = np.hstack([_run_in(demand), demand])
        observed, sold = np.isfinite(y), y > 0
        mean = np.where(
            observed.any(1), _smoothed(sold, observed) * _smoothed(np.nan_to_num(y), sold), np.nan
        )
        return mean[:, None].repeat(panel.horizon, 1)


def _run_in(demand: Floats) -> Floats:
    """Return the warm-up: the observations after the first, repeated if the series is short."""
    observed = np.take_along_axis(demand, np.argsort(np.isnan(demand), 1, kind="stable")[:, :RUN_IN], 1)
    rest, place = np.isfinite(observed).sum(1, keepdims=True) - 1, np.arange(RUN_IN)
    cycle = np.maximum(rest, 1)
    values = np.take_along_axis(observed, np.minimum(1 + place % cycle, observed.shape[1] - 1), 1)
    return np.where(place < RUN_IN // cycle * rest, values, np.nan)


def _smoothed(values: Floats | Flags, counted: Flags) -> Floats:
    """Simple exponential smoothing of the `counted` values, from the first of them."""
    rank = counted.cumsum(1, np.int32)
    decay = ((1 - _ALPHA) ** np.arange(counted.shape[1] + 1))[rank[:, -1:] - rank]
    return (values * decay * counted * np.where(rank == 1, 1, _ALPHA)).sum(1)
