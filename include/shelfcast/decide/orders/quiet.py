"""Series that have stopped selling, which an empty shelf would explain as well as a lack of demand."""

import numpy as np

from shelfcast.core.arrays import Flags, Floats, ratio

_CHANCE = 0.05  # of so long a pause in a series that still sells as it did


def gone_quiet(sales: Floats, recent: int) -> tuple[Flags, Floats]:
    """Whether each series has sold nothing lately, and its mean in the `recent` periods up to its last sale.

    Lately is the `recent` periods, or fewer if the series used to sell often.
    """
    sold = sales > 0
    pause = np.where(sold.any(1), sold[:, ::-1].argmax(1), 0)
    periods = (sales.shape[1] - 1 - pause)[:, None] - np.arange(recent)
    listed = periods >= sold.argmax(1)[:, None]
    before = np.take_along_axis(sales, periods.clip(0), 1) * listed
    often = (before > 0).sum(1) / (listed.sum(1) + 1)
    return (pause >= recent) | ((1 - often) ** pause < _CHANCE), ratio(before.sum(1), listed.sum(1), 0)
