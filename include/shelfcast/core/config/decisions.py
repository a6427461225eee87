"""Settings for roll-ups, and the column names that the planners' tables reserve."""

from collections.abc import Iterable
from typing import Literal, get_args

from shelfcast.core.config.orders import RESERVED_COLUMNS

_TAKEN = {
    "assortment": ("start", "end", "like"),
    "overrides": ("start", "end", "set", "scale", "author", "reason", "confirmed"),
    "orders": RESERVED_COLUMNS,
    "rollups": ("span", "complete", "sold"),
}
Span = Literal["week", "month", "quarter", "fiscal_month", "fiscal_quarter"]


def check_rollups(spans: Iterable[Span], frequency: str, fiscal: bool) -> None:
    every: tuple[Span, ...] = get_args(Span)
    coarser = {"weekly": every[1:], "monthly": ("fiscal_quarter" if fiscal else "quarter",), "quarterly": ()}
    for span in spans:
        if span.startswith("fiscal_") and not fiscal:
            raise ValueError(f"rollups: {span} needs the setting `fiscal`.")
        if span not in (possible := coarser.get(frequency, every)):
            mend = f"Choose from: {', '.join(possible)}." if possible else "Remove the setting."
            raise ValueError(f"rollups: these {frequency} periods do not add up to a {span}. {mend}")


def require_free_names(setting: str, keys: Iterable[str]) -> None:
    for key in keys:
        if key.casefold() in _TAKEN[setting]:
            raise ValueError(
                f"hierarchy: {key!r} cannot be a key, because `{setting}` has a column of that name. "
                f"Give the key another with `rename: {{{key}: new_name}}` beside its file's path."
            )
