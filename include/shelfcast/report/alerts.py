"""What each alert about the stock means, and what to do about it. The most pressing come first."""

import polars as pl

from shelfcast.core.config import Dataset

_NAMED = 5
ALERTS = {
    "unknown_stock": ("Series whose stock is unknown", "They get no order. Give each a readable `on_hand`."),
    "perhaps_out_of_stock": (
        "Series that are perhaps out of stock",
        "They have no stock and have sold nothing lately, so their forecast may be too low. "
        "Order them by hand, or end them in the assortment.",
    ),
    "negative_stock": ("Series with a negative count", "Each is taken as an empty shelf. Count them again."),
    "overdue": ("Open orders that are overdue", "They are still expected. Ask the supplier for a new date."),
    "long_overdue": (
        "Open orders that are long overdue",
        "They are no longer expected. Cancel them, or correct the date.",
    ),
    "expired": ("Lots that have expired", "They are not counted as stock."),
    "no_cost": ("Series without a `cost`", "The budget and their supplier's minimum leave them out."),
    "not_forecast": ("Rows for things that are not forecast", "They are left out."),
}


def unknown_stock(alerts: pl.DataFrame, dataset: Dataset) -> list[str]:
    """For the top of the verdict: the stores and items whose stock is unknown, those with the most first."""
    rows, named = alerts.filter(alert="unknown_stock"), []
    if rows.is_empty():
        return []
    for key in dataset.finest_keys:
        names = rows.drop_nulls(key).group_by(key).len().sort("len", key, descending=[True, False])[key]
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        named += [f"{key} {', '.join(map(repr, names.head(_NAMED)))}{more}"] * bool(len(names))
    what, mend = ALERTS["unknown_stock"]
    return [f"{what}: {rows.height:,} ({'; '.join(named) or 'the total'}). {mend} See `stock_alerts`."]
