"""What a check does about doubtful data. There are three outcomes, preferred in this order.

The data is read rightly; or it is set aside as unknown; or the run stops. A warning alone is no outcome,
since nobody reads the warnings of a run that succeeded.
"""

from dataclasses import dataclass
from functools import partial

# The stages whose summary may have `set_aside` messages.
SETTING_ASIDE = "validate", "overrides", "orders", "monitor"


@dataclass(frozen=True)
class Policy:
    """One check. Its messages and its row in the manual are both made from these words."""

    severity: str  # the default, which `validation.severity` may change
    finds: str
    mend: str = ""  # or what was done about it
    more: str = ""  # Markdown that only the manual adds to `finds`
    counted: bool = True  # by `Findings.add`; any other check words its own message
    quoted: bool = True  # false for columns that are not read, whose values may be personal
    sets_aside: bool = False  # its messages stand at the top of the verdict
    fixed: bool = False  # no forecast can be made past it


# The data is read rightly, by a rule that the user may want to know of.
reads = partial(Policy, "warning")
# The data is read rightly, and in the way that the user expects.
notes = partial(Policy, "note")
# The data counts as unknown, and the run goes on with what is sound.
sets_aside = partial(Policy, "warning", sets_aside=True)
# The run stops, and the earlier forecast stands.
stops = partial(Policy, "error")
# The run stops, whatever the settings say.
refuses = partial(Policy, "error", fixed=True)
