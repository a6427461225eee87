"""Errors that the user can fix, and a helper for their messages."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """A mistake in the settings or the data. Retrying cannot help; the message says what will."""

    def __init__(self, message: str) -> None:
        # Mask passwords in URLs, because a message may quote a setting that holds one by mistake.
        super().__init__(re.sub(r"(://[^\s:/@]*):(?!\$\{)\S+@", r"\1:***@", message))


class Unavailable(UserError):
    """A server cannot be reached. Unlike other user errors, this is worth a retry."""


class NotFound(UserError):
    """What a request names does not exist."""


class Damaged(UserError):
    """An object in the store is not as it was written."""


class Held(UserError):
    """The quality gate kept a finished run from being published."""

    def __init__(self, message: str, reasons: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.reasons = list(reasons)


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = list(valid)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
