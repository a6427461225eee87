"""What a feature was made from, in a planner's words."""

from shelfcast.core.panel import CLUSTER, Panel
from shelfcast.forecast.features.groups import BY_LABEL

_DRIVER = (
    "now", "before", "after", "last", "usual", "change", "effect", "run_up", "lately", "all_stores",
    "against_regular", "against_year", "against_before", "against_last",
)  # fmt: skip
_CALENDAR = ("hour", "weekday", "day", "time_of_year", "sin", "cos")
_HOLIDAYS = ("easter", "christmas", "holiday", "holidays", "from_holiday")
_SEASONAL = ("season_", "year", "around_year", "level_year", "profile")


def source_of(feature: str, panel: Panel) -> str:
    """The input that a `feature` comes from. It may be a design's column or a network's input."""
    kind, _, rest = feature.partition(":")
    if feature in panel.known or feature in panel.past:
        return feature
    if kind in _DRIVER and rest:
        return rest
    for name in panel.static:
        if feature in (name, f"static:{name}") or feature.startswith(f"{name}="):
            return "store cluster" if name == CLUSTER else name
    if feature.startswith(BY_LABEL):
        return rest.rpartition(":")[0]
    if kind == "structural":
        return "structural forecast"
    if kind == "siblings":
        return f"{rest} of sibling items"
    if kind in panel.groups:
        return "sales of related series"
    if kind in _CALENDAR or kind in _HOLIDAYS:
        return "calendar" if kind in _CALENDAR else "holidays"
    return "own seasonal pattern" if feature.startswith(_SEASONAL) else "own recent sales"
