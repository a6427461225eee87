"""What a check does about doubtful data. There are three outcomes, preferred in this order.

The data is read rightly; or it is set aside as unknown; or the run stops. A warning alone is no outcome,
since nobody reads the warnings of a run that succeeded.
"""

from dataclasses import dataclass

# The stages whose summary may have `set_aside` messages.
SETTING_ASIDE = "validate", "overrides", "orders", "monitor"


@dataclass(frozen=True)
class Policy:
    severity: str  # the default, which `validation.severity` may change
    # The words of a check that counts findings. The other checks word their own messages.
    counted: str
    mend: str  # or what was done about it
    sets_aside: bool = False  # its messages stand at the top of the verdict
    fixed: bool = False  # no forecast can be made past it


def reads(counted: str = "", mend: str = "") -> Policy:
    """The data is read rightly, by a rule that the user may want to know of."""
    return Policy("warning", counted, mend)


def notes(counted: str, mend: str) -> Policy:
    """The data is read rightly, and in the way that the user expects."""
    return Policy("note", counted, mend)


def sets_aside(counted: str, mend: str) -> Policy:
    """The data counts as unknown, and the run goes on with what is sound."""
    return Policy("warning", counted, mend, sets_aside=True)


def stops(counted: str = "", mend: str = "") -> Policy:
    """The run stops, and the earlier forecast stands."""
    return Policy("error", counted, mend)


def refuses(counted: str = "", mend: str = "") -> Policy:
    """The run stops, whatever the settings say."""
    return Policy("error", counted, mend, fixed=True)
