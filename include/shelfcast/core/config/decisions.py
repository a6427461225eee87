"""Settings for order quantities and roll-ups, and the column names that the planners' tables reserve."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from shelfcast.core.config.base import Count, Settings
from shelfcast.core.config.sources import Source

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
ORDER_COLUMNS = (
    "lead_time", "review_period", "service_level", "lead_time_demand", "safety_stock", "order_up_to",
    "on_hand", "on_order", "pack_size", "order_quantity",
)  # fmt: skip
_TAKEN = {
    "assortment": ("start", "end", "like"),
    "overrides": ("start", "end", "set", "scale", "author", "reason"),
    "orders": ORDER_COLUMNS,
    "rollups": ("span", "complete", "sold"),
}
Span = Literal["week", "month", "quarter", "fiscal_month", "fiscal_quarter"]


class Orders(Settings):
    lead_time: int = Field(ge=0, strict=True)
    review_period: Count = 1
    service_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    holding_cost: Positive | None = None
    shortage_cost: Positive | None = None
    pack_size: Positive = 1
    stock: Source | None = None

    @property
    def target(self) -> float:
        """The chance of not running out in a cycle. From costs, it is the newsvendor's critical ratio."""
        if self.holding_cost and self.shortage_cost:
            return self.shortage_cost / (self.holding_cost + self.shortage_cost)
        return self.service_level or 0.95

    def check_against(self, horizon: int, paths: int) -> None:
        if (covered := self.lead_time + self.review_period) > horizon:
            raise ValueError(
                f"orders: a lead time of {self.lead_time} and a review period of {self.review_period} reach "
                f"past the horizon of {horizon}. Raise `horizon` to {covered}."
            )
        if (1 - self.target) * paths < 1 - 1e-9:
            raise ValueError(
                f"orders: {paths:,} sample paths are too few for a service level of {self.target:.2%}. "
                "Raise `uncertainty.paths`, or lower the level."
            )

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        costs = self.holding_cost, self.shortage_cost
        if any(costs) and (self.service_level or not all(costs)):
            raise ValueError("give either `service_level`, or both `holding_cost` and `shortage_cost`.")
        return self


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
