"""The error that users can mend, and wording shared by its messages."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """A mistake in the settings or the data. Retrying cannot help; the message says what will."""

    def __init__(self, message: str) -> None:
        # Messages quote settings, and an address with a password may stand in the wrong one.
        super().__init__(re.sub(r"(://[^\s:/@]*):(?!\$\{)\S+@", r"\1:***@", message))


class Unavailable(UserError):
    """A server cannot be reached. The address may be wrong, but this one is worth a retry."""


class Held(UserError):
    """The gate kept a finished run from being published."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = list(valid)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
