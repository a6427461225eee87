"""Settings for orders and their replay, and the columns of the files that describe the supply."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from shelfcast.core.config.base import Count, Settings
from shelfcast.core.config.sources import Frequency, Source, SourceWithDates, Weekday

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Length = Annotated[int, Field(ge=0, strict=True)]
Chance = Annotated[float, Field(gt=0, lt=1)]

USUAL_SERVICE = 0.95
SOURCES = "stock", "incoming", "terms"
AMOUNTS = "on_hand", "reserved", "on_order"
# A line's terms. Each is a setting, and also a column that can state it for some series.
LEAD_TIME, SHELF_LIFE = ("lead_time", "lead_time_days"), ("shelf_life", "shelf_life_days")
MONEY = "holding_cost", "shortage_cost", "cost", "margin", "min_value"
TERMS = (*LEAD_TIME, *SHELF_LIFE, *MONEY, "order_days", "service_level", "pack_size", "min_order")
SUPPLIER, WAREHOUSE = "supplier", "warehouse"  # a hierarchy key or an attribute may have these names too
DIRECT = "direct"  # as a series' warehouse: its supplier delivers to the store
RESERVED_COLUMNS = (
    *AMOUNTS, *TERMS, "review_period", "lead_time_demand", "safety_stock", "order_up_to", "order_quantity",
    "order_date", "arrival_date", "value", "runs_out", "wanted", "stock_on_arrival", "lost_before_arrival",
    "risk_before_arrival", "limited_by", "from_warehouse", "is_warehouse", "expires", "alert", "alert_units",
    "alert_source", "expected_stock", "expected_lost", "expected_waste", "stockout_chance", "covered",
)  # fmt: skip
OPEN = "_open"  # beside a line that was marked as placed: its open orders, as the files showed them then
DAYS = {"hourly": 1 / 24, "daily": 1, "weekly": 7, "monthly": 30.5, "quarterly": 91.5}  # in a period


class Supply(Settings):
    """How the stores, or the warehouse, are supplied."""

    lead_time: Length | None = None
    lead_time_days: Length | None = None
    review_period: Count = 1
    order_days: list[Weekday] = []
    service_level: Chance | None = None
    holding_cost: Positive | None = None
    shortage_cost: Positive | None = None
    cost: Positive | None = None
    margin: Positive | None = None
    pack_size: Positive = 1
    min_order: Positive | None = None
    min_value: Positive | None = None
    shelf_life: Count | None = None
    shelf_life_days: Count | None = None
    stock: SourceWithDates | None = None
    incoming: SourceWithDates | None = None
    terms: Source | None = None

    @property
    def sources(self) -> list[Source]:
        return [source for name in SOURCES if (source := getattr(self, name))]

    def _check(self, name: str, frequency: Frequency, horizon: int, paths: int) -> None:
        lead = self.lead_time or math.ceil((self.lead_time_days or 0) / DAYS[frequency])
        if (covered := lead + self.review_period) > horizon:
            raise ValueError(
                f"{name}: a lead time of {self.lead_time or f'{self.lead_time_days or 0} days'} and a review "
                f"period of {self.review_period} reach past the horizon of {horizon}. "
                f"Raise `horizon` to {covered}."
            )
        level = self.service_level or USUAL_SERVICE
        if self.holding_cost and self.shortage_cost:
            level = self.shortage_cost / (self.holding_cost + self.shortage_cost)
        if (1 - level) * paths < 1 - 1e-9:
            raise ValueError(
                f"{name}: {paths:,} sample paths are too few for a service level of {level:.2%}. "
                "Raise `uncertainty.paths`, or lower the level."
            )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.lead_time is None) == (self.lead_time_days is None):
            raise ValueError("give either `lead_time`, in periods, or `lead_time_days`.")
        if self.shelf_life and self.shelf_life_days:
            raise ValueError("give either `shelf_life`, in periods, or `shelf_life_days`.")
        spoils = self.cost and (self.shelf_life or self.shelf_life_days)
        costs = self.holding_cost or spoils, self.shortage_cost or self.margin
        complete = all(costs) or self.stock or self.terms  # a file may state the other
        if (self.holding_cost or self.shortage_cost) and (self.service_level or not complete):
            raise ValueError("give either `service_level`, or both `holding_cost` and `shortage_cost`.")
        return self


class Warehouse(Supply):
    name: str = Field(default=WAREHOUSE, min_length=1)
    stock: SourceWithDates


class Orders(Supply):
    unmet: Literal["lost", "waits"] = "lost"
    uncounted: Literal["unknown", "empty"] = "unknown"
    budget: Positive | None = None
    min_value_per: Literal["supplier", "store"] = "supplier"
    warehouse: Warehouse | None = None

    @property
    def places(self) -> list[Supply]:
        return [self, *filter(None, [self.warehouse])]

    @model_validator(mode="after")
    def _stores_are_counted(self) -> Self:
        if self.warehouse and not self.stock:
            raise ValueError("a `warehouse` needs the stores' `stock` too.")
        return self

    def check_against(self, frequency: Frequency, horizon: int, paths: int) -> None:
        for name, place in zip(("orders", "orders.warehouse"), self.places, strict=False):
            place._check(name, frequency, horizon, paths)


class Replay(Settings):
    periods: Count = 13
    cover: Positive | None = None
    service_levels: list[Chance] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.99]
