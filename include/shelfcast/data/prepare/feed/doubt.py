"""For how long a sudden change in the sales is doubted."""

from dataclasses import dataclass

from shelfcast.core.config import Frequency


@dataclass(frozen=True)
class Doubt:
    """Stretches of time, counted in ticks. A tick is a period, but a day in hourly data."""

    patience: int  # a change that lasts longer than this is believed
    window: int  # how far back changes are looked for. Under a year, so that last year's peak is kept.
    year: int
    cycle: int = 1  # the ticks between two that compare, such as two Mondays
    tick: int = 1  # in periods


DOUBT: dict[Frequency, Doubt] = {
    "hourly": Doubt(patience=14, window=28, year=364, cycle=7, tick=24),
    "daily": Doubt(patience=28, window=91, year=364, cycle=7),
    "weekly": Doubt(patience=4, window=13, year=52),
    "monthly": Doubt(patience=2, window=4, year=12),
    "quarterly": Doubt(patience=1, window=2, year=4),
}
