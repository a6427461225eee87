"""What the assortment, the overrides and the orders store."""

from typing import Any, TypedDict

from shelfcast.engine.files import Folder, frame


class _Assortment(Folder[dict[str, int]]):
    """The summary counts the series that are `new` and `ended`. The whole run has only `launches`."""

    launches = frame()
    ends = frame()
    transfers = frame()  # the established series that gain from the ends, or lose to the launches
    planned = frame()  # of the shared nodes: what the launches add to them


class _Overridden(Folder[None]):
    means = frame()


class Applied(TypedDict):
    overrides: int
    model: float  # the total before them
    final: float
    from_page: list[str]  # ids
    set_aside: list[str]


class _Overrides(Folder[Applied]):
    overrides = frame()


class Gathering(TypedDict):
    warehouse: bool
    placed: list[str]  # the ids of the page's orders that it allowed for


class _Gathered(Folder[Gathering]):
    """Names with `{}` have a file for each partition, and for the `warehouse` if the summary says so."""

    lines = frame("lines_{}", scratch=True)
    deliveries = frame("deliveries_{}", scratch=True)
    keys = frame("keys_{}", scratch=True)
    alerts = frame(scratch=True)
    open_orders = frame()  # as the user's files show them
    shown = frame()  # the lines of the page's orders that those files have shown


class _Planned(Folder[None]):
    lines = frame(scratch=True)
    pooled = frame(scratch=True)  # what the stores will ask of their warehouse
    limited = frame(scratch=True)  # the lines that are under a limit


class _Settled(Folder[dict[str, list[str]]]):
    """The summary lists the partitions whose orders were `changed`."""

    effects = frame(scratch=True)
    changed = frame(scratch=True)
    lines = frame(scratch=True)  # of the warehouses


PART_ASSORTMENT = ASSORTMENT = _Assortment("assortment")
PART_OVERRIDES = _Overridden("overrides")
OVERRIDES = _Overrides("overrides")
GATHERED = _Gathered("orders/gathered")
PART_PLANNED = _Planned("orders/planned")
SETTLED = _Settled("orders/settled")
PART_PROJECTED = _Planned("orders/projected")  # only the partitions whose orders a limit has changed
ORDERS = Folder[dict[str, Any]]("orders")
