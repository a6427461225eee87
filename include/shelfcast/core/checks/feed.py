"""Checks on what the sales say over time."""

from shelfcast.core.checks.policy import notes, reads, refuses, stops

CHECKS = {
    "short_history": refuses(),
    "no_sales": refuses(),
    "coarser_than_frequency": refuses(),
    "stale": stops(),
    "overlap": stops(
        "rows whose series and date are in another file too, which is not a plain repeat of them",
        "Set `rules.overlaps` to `latest` if later files correct earlier ones, or to `sum` if they add to "
        "them.",
    ),
    "redelivered": reads("rows delivered twice", "They are counted once, by `rules.overlaps`."),
    "repeated_lines": reads(
        "further lines for one series and period", "They are summed. Check that none is a copy."
    ),
    "returns": reads("negative quantities", "They are treated as returns, by `rules.returns`."),
    "gaps": reads(),
    "volume": reads(),
    "vanished": reads(),
    "unfinished": notes("rows of an unfinished last period", "They are left out."),
    "paid_price": reads(
        "series whose price changes in nearly every period",
        "If it is revenue over units, it gives the sales away, and the backtest will look better than the "
        "forecast is. Give the shelf price.",
    ),
    "sparse_driver": reads(
        "series with too few rows to use this driver",
        "To use it there, give it in `drivers.tables`, or export the rows without a sale too.",
    ),
    "moved": reads(
        "values that changed parent", "Each keeps one history under its latest, by `rules.parents`."
    ),
    "several_parents": reads(
        "values under more than one parent",
        "Each pairing is its own series. To merge them, set `rules.parents: latest`.",
    ),
    "unclear_stores": reads(
        "dimensions of which it is unclear whether they hold the stores",
        "Name the one that does in `clustering.dimension`. Until then, no store is clustered, compared with"
        " its like, or noticed when its sales go missing.",
    ),
}
