"""The factors by which base forecasts are multiplied, for closed periods and for series not yet launched."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from shelfcast.core.arrays import Floats
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Panel
from shelfcast.forecast.combine.unlisted import established_share, launch_units


@dataclass(frozen=True)
class Shares:
    """Both are levels x horizon."""

    established: Floats  # the share of sales that usually comes from series known at the origin
    # The same, but 0 when the business is usually closed. An aggregate's history includes launches, and the
    # series that it is to be the sum of do not.
    forecast: Floats

    @classmethod
    def of(cls, known: Panel, launched: Floats, sold: Floats, unplanned: Collection[str]) -> Self:
        """From the sums of `launch_units`. Any driver but the `unplanned` may announce an opening."""
        share = established_share(launched, sold, known.spans)
        planned = [name for name in known.known if name not in unplanned]
        return cls(share, (~known.usually_closed(planned) * share).astype(np.float32))


def shares_of(known: Panel, hierarchy: Hierarchy, unplanned: Collection[str]) -> Shares:
    """The shares at the end of a panel that holds every node."""
    starts = [known.start[hierarchy.ancestors(name)] for name in hierarchy.level_names]
    return Shares.of(known, *launch_units(known.take(hierarchy.bottom), starts), unplanned)
