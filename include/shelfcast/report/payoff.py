"""Say in plain words whether a what-if pays."""

from collections.abc import Mapping, Sequence
from typing import Any

# The columns of the table `payoff` that add up to the net, as readers see them.
CAUSES = {"own": "own lift", "rivals": "rivals", "dip": "dip around", "overrides": "overrides"}


def payoff_verdict(rows: Sequence[Mapping[str, Any]]) -> str:
    """From the rows of the table `payoff`. It is empty without a price."""
    money = rows[-1]
    if (measure := money["measure"]) == "units":
        return ""
    if money["net"] is None:
        lacks = "a price" if measure == "revenue" else "a price or a cost"
        return f"Nobody can tell whether it pays, because series that it moves lack {lacks}."
    net, low, high = (round(money[name], 2) for name in ("net", "low", "high"))
    change = f"{'rises' if net > 0 else 'falls'} by {abs(net):,.2f}" if net else "does not change"
    doubt = " That is not sure: the 90% range includes zero." * (low < 0 < high)
    if measure == "revenue":
        return f"The revenue {change}.{doubt} To see whether it pays, give the setting `cost`."
    return f"It {'pays' if net > 0 else 'does not pay'}: the margin {change}.{doubt}"
