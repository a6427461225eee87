"""Tell a run's layout, and choose the reader that presents it in today's."""

from collections.abc import Mapping
from typing import Any

from shelfcast.artifacts.earlier.first import FirstLayout
from shelfcast.artifacts.earlier.second import SecondLayout
from shelfcast.artifacts.folders import LAYOUT
from shelfcast.core.errors import UserError
from shelfcast.engine.run import Run


def adapted(summary: Mapping[str, Any], settings: dict[str, Any]) -> tuple[type[Run], dict[str, Any]]:
    """The reader for a run whose first task left that `summary`, and its settings in today's words."""
    found = summary.get("layout", 2 if "split" in summary else 1)
    if found > LAYOUT:
        raise UserError("This run was made by a later release. Upgrade Shelfcast to work with it.")
    if found == LAYOUT:
        return Run, settings
    if settings.get("orders"):  # these two were not settings yet
        settings["orders"] = {"unmet": "waits", "uncounted": "empty"} | settings["orders"]
    # Its models knew only a country's national holidays.
    settings["holidays"] = [one if "-" in one else f"{one}-" for one in settings.get("holidays", [])]
    return FirstLayout if found == 1 else SecondLayout, settings


def can_order(run: Run) -> bool:
    """Whether the run holds all that its overrides and orders are made from."""
    return not isinstance(run, FirstLayout)
