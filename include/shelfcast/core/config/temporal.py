"""Which coarser frequencies temporal reconciliation forecasts at."""

from shelfcast.core.config.sources import Frequency

_DAYS: dict[Frequency, float] = {
    "hourly": 1 / 24,
    "daily": 1,
    "weekly": 7,
    "monthly": 365.25 / 12,
    "quarterly": 365.25 / 4,
}
_MISSING = 0.1  # the share of a coarse period that may lie past the horizon: four weeks will do for a month


def coarser_frequencies(frequency: Frequency, horizon: int) -> dict[Frequency, float]:
    """Those whose first period the horizon covers, each with that period's length in the dataset's own."""
    lengths = {name: round(days / _DAYS[frequency], 6) for name, days in _DAYS.items()}
    return {name: one for name, one in lengths.items() if one > 1 and covered_periods(horizon, one)}


def covered_periods(horizon: int, length: float) -> int:
    """How many coarse periods of that `length` the horizon covers."""
    return int(horizon / length + _MISSING)


def check_temporal(frequency: Frequency, horizon: int) -> None:
    if frequency == "quarterly":
        raise ValueError("temporal_reconciliation: there is no coarser frequency than quarterly. Remove it.")
    if not coarser_frequencies(frequency, horizon):
        least = next(n for n in range(horizon, 25) if coarser_frequencies(frequency, n))
        raise ValueError(
            f"temporal_reconciliation: {horizon} {frequency} periods do not fill a coarser one. "
            f"Raise `horizon` to {least}, or remove the setting."
        )
