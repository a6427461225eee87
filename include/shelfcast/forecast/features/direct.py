"""One row of features per (series, origin, step), for direct multi-horizon models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from shelfcast.core.arrays import Floats, Indices, blocks
from shelfcast.core.panel import Feature, Panel
from shelfcast.forecast.features.calendar import calendar_features
from shelfcast.forecast.features.demand import demand_features, spread_features
from shelfcast.forecast.features.drivers import campaign_features, driver_features
from shelfcast.forecast.features.groups import ITEM, group_features
from shelfcast.forecast.features.holidays import holiday_features
from shelfcast.forecast.features.relatives import relatives_features
from shelfcast.forecast.features.structural import price_factors, structural_features

_MAX_LABELS = 500  # trees overfit a feature with more labels, so its group features replace it
_ORDINARY = 3  # a structural forecast further than this factor from the base rate is a peak, and is trusted
_OWN_PRICE, _ITEM_PRICE = "structural:price", "structural:item_price"


@dataclass(frozen=True)
class Design:
    matrix: Floats
    names: list[str]
    categorical: list[int]
    base_rate: Floats  # what the row's target is to be divided by
    offset: Floats  # the structural forecast, as a multiple of the base rate
    length: Floats  # the length of the row's period, relative to the usual length
    price_factor: Floats  # by which the period's prices multiply the sales at the usual ones
    rising: tuple[str, ...] = ()  # the features with which a forecast must not fall

    def tempered(self, power: float) -> Floats:
        """The structural forecast over the base rate, pulled toward 1 by raising it to a `power`.

        A model that multiplies the result learns how far to trust ordinary swings, which is more accurate
        than taking them in full. The part of a peak beyond the ordinary range is not damped, because such
        peaks are too rare to learn from. Nor is the period's length, which is certain.
        """
        return self.offset * (self.offset / self.length).clip(1 / _ORDINARY, _ORDINARY) ** (power - 1)


def build_design(
    panel: Panel, nodes: Indices, origins: Indices, steps: Indices, added: Sequence[str] = ()
) -> Design:
    """Row i forecasts period `origins[i] + steps[i]` of `nodes[i]` from the periods before `origins[i]`.

    The `added` columns hold ones, for the caller to change without a copy of the matrix.
    """
    used, rows = np.unique(nodes, return_inverse=True)
    static = {
        name: one
        for name, one in panel.static.items()
        if not one.categorical or one.label_count <= _MAX_LABELS
    }
    panel, (base_rate, offset) = replace(panel, static=static), np.empty((2, len(nodes)))
    by_date = {name: Feature(values) for name, (values, _) in calendar_features(panel).items()}
    by_date |= holiday_features(panel)
    # Some series at a time, so that their running sums stay in the processor's cache.
    for block in blocks(len(used), panel.length):
        own = np.flatnonzero((rows >= block.start) & (rows < block.stop))
        base_rate[own], offset[own], columns = _columns(
            panel.take(used[block]), rows[own] - block.start, origins[own], steps[own], by_date
        )
        columns |= dict.fromkeys(added, Feature(np.ones(len(own), np.float32)))
        if not block.start:
            matrix = np.empty((len(rows), len(columns)), np.float32, order="F")
        # Rows usually come sorted by series, and a slice is several times as fast to fill.
        place = slice(own[0], own[-1] + 1) if own[-1] - own[0] == len(own) - 1 else own
        for position, column in enumerate(columns.values()):
            matrix[:, position][place] = column.values
    categorical = [n for n, column in enumerate(columns.values()) if column.categorical]
    priced = price_factors(panel, nodes, origins)[np.arange(len(nodes)), steps]
    return Design(
        matrix, list(columns), categorical, base_rate, offset, panel.lengths[origins + steps], priced
    )


def priced_design(panel: Panel, nodes: Indices, origins: Indices, steps: Indices) -> Design:
    """With the series' and the item's price factors, alone and multiplying their structural forecasts.

    This is only for a model that can be held to `rising`, or a higher price might sell more.
    """
    if not panel.structure or panel.structure.price_factors is None:
        return build_design(panel, nodes, origins, steps)
    design = build_design(panel, nodes, origins, steps, (_OWN_PRICE, _ITEM_PRICE))
    factors = dict.fromkeys(("structural:mean", "structural:factor", _OWN_PRICE), design.price_factor)
    place = np.searchsorted(panel.structure.origins, origins)
    if (item := panel.groups.get(ITEM)) and item.structure and item.structure.price_factors is not None:
        everywhere = item.structure.price_factors[item.index[nodes], place, steps]
        factors |= {f"{ITEM}:{name}": everywhere for name in ("factor", "short_share", "long_share")}
        factors[_ITEM_PRICE] = everywhere
    for name, factor in factors.items():
        design.matrix[:, design.names.index(name)] *= factor
    return replace(design, offset=design.offset * design.price_factor, rising=tuple(factors))


def _columns(
    panel: Panel, rows: Indices, origins: Indices, steps: Indices, by_date: dict[str, Feature]
) -> tuple[Floats, Floats, dict[str, Feature]]:
    columns = {
        f"static:{name}": Feature(one.values[rows], one.categorical) for name, one in panel.static.items()
    }
    base_rate, numbers = demand_features(panel, rows, origins, steps)
    offset, structural = structural_features(panel, rows, origins, steps, base_rate)
    numbers |= structural | group_features(panel, rows, origins, steps, base_rate)
    # These features are only for models that are trained on top of a structural forecast.
    if panel.structure:
        numbers |= spread_features(panel, rows, origins, base_rate)
        numbers |= relatives_features(panel, rows, origins, steps, base_rate)
        numbers |= campaign_features(panel, rows, origins, steps)
    columns |= {name: Feature(values) for name, values in numbers.items()}
    columns |= {name: Feature(one.values[origins + steps], one.categorical) for name, one in by_date.items()}
    return base_rate, offset, columns | driver_features(panel, rows, origins, steps, base_rate)
