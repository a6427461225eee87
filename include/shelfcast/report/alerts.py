"""What each alert about the stock means, and what to do about it. The most pressing come first."""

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
