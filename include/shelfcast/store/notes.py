"""What planners note in the Forecasts page: that an exception is done, or what some past sales were."""

from shelfcast.store.journal import Entry, Journal

NOTES = Journal("notes", {"node": dict, "note": str, "exception": dict | None, "demand": dict | None})


def corrections(notes: list[Entry]) -> list[Entry]:
    """Those of the `notes` that say whether sales were real demand, with that statement's fields."""
    return [one | one["demand"] for one in notes if one["demand"]]
