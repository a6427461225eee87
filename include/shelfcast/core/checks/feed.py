"""Checks on what the sales say over time."""

from shelfcast.core.checks.policy import notes, reads, refuses, sets_aside, stops

MIN_PERIODS = 3
_UNKNOWN = (
    "Those periods count as unknown, and the forecast rests on the others. Mend the feed, and run again."
)

CHECKS = {
    "short_history": refuses(
        f"fewer than {MIN_PERIODS} periods up to the cutoff",
        "Export more history, or choose a later cutoff.",
        counted=False,
    ),
    "no_sales": refuses(
        "a history in which nothing was sold",
        "Check that `sales.quantity` names the right column.",
        counted=False,
    ),
    "coarser_than_frequency": refuses(
        "weekly data under `frequency: daily`, and the like", "Correct `frequency`.", counted=False
    ),
    "stale": stops(
        "more periods missing before the run's date than `validation.max_staleness`",
        "Bring the sales up to date, or raise `validation.max_staleness`.",
        more="The default is 48 hours, 2 days, or else 1 period. Manual runs are not checked.",
        counted=False,
    ),
    "overlap": stops(
        "rows whose series and date are in another file too, which is not a plain repeat of them",
        "Set `rules.overlaps` to `latest` if later files correct earlier ones, or to `sum` if they add to "
        "them.",
    ),
    "redelivered": reads("rows delivered twice", "They are counted once, by `rules.overlaps`."),
    "repeated_lines": reads(
        "further lines for one series and period", "They are summed. Check that none is a copy."
    ),
    "returns": reads(
        "negative quantities",
        "They are treated as returns, by `rules.returns`.",
        more="By default they are netted.",
    ),
    "gaps": reads(
        "periods without any row",
        "They count as closures, and not as zero demand, by `rules.gaps`.",
        counted=False,
    ),
    "vanished": sets_aside(
        "groups that sold nothing, where they always do",
        _UNKNOWN + " If one has closed, give it an `end` in the assortment.",
        more="See [faults of the feed](rules.md#faults-of-the-feed).",
    ),
    "volume": sets_aside(
        "groups whose sales jumped or fell as never before",
        _UNKNOWN + " If the change is real, set `rules.sudden_changes: demand`.",
        more="See [faults of the feed](rules.md#faults-of-the-feed).",
    ),
    "resent": sets_aside(
        "groups whose lines seem to be there twice",
        _UNKNOWN,
        more="See [faults of the feed](rules.md#faults-of-the-feed).",
    ),
    "past_fault": reads(
        "groups whose sales were missing or far off, and are usual again",
        _UNKNOWN,
        more="See [faults of the feed](rules.md#faults-of-the-feed).",
    ),
    "long_resent": stops(
        "groups whose lines seem to have come twice for a long time",
        "Remove the repeated lines. If they are further sales, set `rules.overlaps: sum`.",
        more="See [faults of the feed](rules.md#faults-of-the-feed).",
    ),
    "lasting_change": reads(
        "groups whose sales changed at once, and stayed so",
        "That has lasted too long for a late file, so it counts as demand. If it is not, mend the feed.",
        more="A closed store thus goes to zero.",
    ),
    "stray_dates": sets_aside(
        "rows dated after the sales end, too few to be a period's sales",
        "They do not count, and the cutoff lies before them. If they are all that sold, give the `--cutoff`.",
        more="See [rows after the end of the sales](rules.md#rows-after-the-end-of-the-sales).",
    ),
    "unfinished": notes("rows of an unfinished last period", "They are left out."),
    "paid_price": reads(
        "series whose price is their revenue over their units",
        "That would give the sales away, so only its clear moves are kept. Better, give the shelf price.",
        more="See [drivers](rules.md#drivers).",
    ),
    "sparse_driver": reads(
        "series with too few rows to use this driver",
        "To use it there, give it in `drivers.tables`, or export the rows without a sale too.",
        more="Those series do without it.",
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
        "Name the one that does in `clustering.dimension`. Until then, no store is clustered or compared "
        "with its like.",
        more="See [store clusters](methods.md#store-clusters).",
    ),
}
