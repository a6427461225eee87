"""Every check of the data, with its outcome and its words. Light enough for DAG parsing."""

from shelfcast.core.checks import feed, formats, planners, tables
from shelfcast.core.checks.policy import reads

# Only `shelfcast check` asks these, about how the dataset file reads the sales.
PLAUSIBILITY_CHECKS = (
    "quantity_like_identifier", "quantity_like_money", "other_quantity", "series_per_row", "key_follows_date",
    "key_like_amount", "outside_price", "personal_key",
)  # fmt: skip
CHECKS = (
    formats.CHECKS
    | tables.CHECKS
    | feed.CHECKS
    | planners.CHECKS
    | dict.fromkeys([*PLAUSIBILITY_CHECKS, "unprotected_store"], reads())
)
