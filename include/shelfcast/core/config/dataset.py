"""A dataset file's top-level and forecasting settings, with their defaults and rules."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from shelfcast.core.catalog import MODELS, PRESETS, RECONCILIATIONS, SEGMENTS, ModelEntry
from shelfcast.core.config.base import Count, Settings, require_known
from shelfcast.core.config.countries import public_holidays
from shelfcast.core.config.decisions import Span, check_rollups, require_free_names
from shelfcast.core.config.elasticities import Elasticity
from shelfcast.core.config.events import OwnEvent
from shelfcast.core.config.fiscal import Fiscal
from shelfcast.core.config.forecasting import (
    Backtest,
    Classification,
    Clustering,
    Combination,
    Drift,
    Gate,
    ModelSettings,
    Perimeter,
    Tree,
    Tuning,
    Uncertainty,
)
from shelfcast.core.config.keyless import refuse_keyed_settings
from shelfcast.core.config.levels import Levels, check_path, crossed, default_path, named, with_clusters
from shelfcast.core.config.operations import Compute, Notification, Schedule, as_schedule
from shelfcast.core.config.orders import Orders, Replay
from shelfcast.core.config.outside import OutsideForecast, require_named_apart
from shelfcast.core.config.own_models import OwnModel, require_safe_names, with_models_named
from shelfcast.core.config.quality import Limits, Rules, Validation
from shelfcast.core.config.sources import (
    DatedSource,
    Drivers,
    DriverTable,
    Frequency,
    Sales,
    Source,
    SourceWithDates,
    Weekday,
)
from shelfcast.core.config.temporal import check_temporal

Probability = Annotated[float, Field(ge=0.0001, le=0.9999)]

# Hierarchy keys become columns of the published tables, beside these.
RESERVED = re.compile(
    r"(forecast_)?cutoff|level|total|date|step|periods|(model_|published_|unlisted_)?mean|p[\d_]+|class|adi|cv2|status"
    r"|(dtw_|attribute_)?cluster|silhouette|models|uplift|override_.*|_.*|.*/.*",
    re.IGNORECASE,
)


def quantile_column(quantile: float) -> str:
    return f"p{quantile * 100:.6f}".rstrip("0").rstrip(".").replace(".", "_")


def _require_known_models(names: list[Any], info: ValidationInfo) -> None:
    for name in map(str, names) if "own_models" in info.data else ():  # or else those have a mistake
        if "." in name:
            raise ValueError(f"unknown model {name!r}. Write an import path as package.module:Class.")
        require_known(name, [*MODELS, *info.data["own_models"]], "model")


class Dataset(Settings):
    name: str
    frequency: Frequency
    horizon: Count
    fiscal: Fiscal | None = None
    history: Annotated[int, Field(ge=3, strict=True)] | None = None
    sales: Sales
    hierarchy: dict[str, Annotated[list[str], Field(min_length=1)]] = {}  # none for a single series
    levels: list[str | list[str]] | None = None
    attributes: list[Source] = []
    drivers: Drivers = Field(default_factory=Drivers)
    plan: DriverTable | None = None
    calendar: DatedSource | None = None
    assortment: SourceWithDates | None = None
    overrides: SourceWithDates | None = None
    outside_forecasts: list[OutsideForecast] = Field(default=[], exclude_if=lambda found: not found)
    orders: Orders | None = None
    replay: Replay = Field(default_factory=Replay)
    rollups: list[Span] = []
    rules: Rules = Field(default_factory=Rules)
    validation: Validation = Field(default_factory=Validation)
    limits: Limits = Field(default_factory=Limits)
    quantiles: list[Probability] = Field(default=[0.05, 0.25, 0.5, 0.75, 0.95], min_length=1)
    preset: str = "balanced"
    # Filled in from the lists of models, which then hold only names. Their validators need it first.
    own_models: dict[str, OwnModel] = Field(default={}, exclude_if=lambda found: not found)
    models: list[str] | dict[str, list[str]] | None = None
    model_settings: dict[str, ModelSettings] = {}
    elasticities: list[Elasticity] = Field(default=[], exclude_if=lambda found: not found)
    # Of one unit: an amount, or the attribute that has it.
    cost: Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)] | str | None = Field(
        default=None, exclude_if=lambda found: found is None
    )
    holidays: list[str] = []
    events: list[OwnEvent] = []
    train_per: Literal["class", "cluster", "all"] = "class"
    fallback_limit: float = Field(default=0.5, ge=0, le=1)
    combination: Combination = Field(default_factory=Combination)
    tuning: Tuning = Field(default_factory=Tuning)
    reconciliation: str = "auto"
    temporal_reconciliation: bool = False
    tree: Tree = Field(default_factory=Tree)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    classification: Classification = Field(default_factory=Classification)
    clustering: Clustering = Field(default_factory=Clustering)
    perimeter: Perimeter | None = None
    backtest: Backtest = Field(default_factory=Backtest)
    gate: Gate = Field(default_factory=Gate)
    drift: Drift = Field(default_factory=Drift)
    compute: Compute = Field(default_factory=Compute)
    seed: int = Field(default=0, ge=0, lt=2**31)
    schedule: str | Schedule | None = "0 3 * * 1"
    notify: list[Notification] = Field(default=[], exclude=True)  # never stored: it may hold tokens
    store: str = Field(
        default_factory=lambda: os.environ.get("SHELFCAST_STORE") or "shelfcast-store", min_length=1
    )
    s3_connection: str | None = Field(default=None, pattern=r"^[\w.-]+$")

    def as_json(self) -> dict[str, Any]:
        """An omitted `hierarchy` stays omitted, so that validation can warn that it may be forgotten."""
        return self.model_dump(mode="json", exclude={"hierarchy"} - self.model_fields_set)

    @property
    def sources(self) -> list[Source]:
        single = self.sales, self.plan, self.calendar, self.assortment, self.overrides
        listed = *self.attributes, *self.drivers.tables, *self.order_sources, *self.outside_forecasts
        return [*filter(None, single), *listed]

    @property
    def connections(self) -> set[str]:
        """The ids of the Airflow connections that the sources and the store use."""
        return set(filter(None, [self.s3_connection, *(one.connection for one in self.sources)]))

    @property
    def order_sources(self) -> list[Source]:
        return [source for place in (self.orders.places if self.orders else ()) for source in place.sources]

    @property
    def keys(self) -> list[str]:
        return [key for dimension in self.hierarchy.values() for key in dimension]

    @property
    def store_keys(self) -> list[str]:
        """The keys that identify a shop; empty if no dimension holds the stores."""
        return self.hierarchy.get(self.clustering.dimension or "location", [])

    @property
    def finest_keys(self) -> list[str]:
        return [dimension[-1] for dimension in self.hierarchy.values()]

    @property
    def fiscal_periods(self) -> Fiscal | None:
        """The fiscal calendar, for monthly and quarterly data only: it does not change days or weeks."""
        return self.fiscal if self.frequency in ("monthly", "quarterly") else None

    @property
    def week_start(self) -> Weekday:
        days: tuple[Weekday, ...] = get_args(Weekday)
        return days[self.fiscal.year_start.weekday()] if self.fiscal else self.sales.week_start

    @property
    def decisions(self) -> list[str]:
        """The stages between reconciling and publishing that the settings call for."""
        launching = self.assortment or (self.keys and self.plan and self.rules.new_in_plan == "forecast")
        wanted = {"assortment": launching, "overrides": self.overrides, "orders": self.orders}
        return [stage for stage, settings in wanted.items() if settings]

    @property
    def crossed_levels(self) -> Levels:
        return crossed(self.hierarchy)

    @property
    def chosen_levels(self) -> Levels:
        """The levels to forecast. The bottom is always one of them."""
        if self.levels is None:
            return self.crossed_levels
        chosen = {named(entry, self.hierarchy) for entry in self.levels}
        return {
            name: keys for name, keys in self.crossed_levels.items() if name in chosen or keys == self.keys
        }

    @property
    def rescoped(self) -> bool:
        """Whether the clusters change which nodes are forecast."""
        return self.perimeter is not None or self.clustering.as_level

    @property
    def forecast_levels(self) -> Levels:
        """The chosen levels, plus a level of store clusters if `clustering.as_level` is set."""
        chosen = self.chosen_levels
        return with_clusters(chosen, self.store_keys) if self.clustering.as_level else chosen

    @property
    def tree_path(self) -> list[str]:
        """Levels that each split the one before, down to the bottom."""
        levels = self.forecast_levels
        if not self.tree.path:
            return default_path(levels, self.keys)
        return list(dict.fromkeys([*map(self._forecast_level, self.tree.path), list(levels)[-1]]))

    @property
    def tree_middle(self) -> str | None:
        return None if self.tree.middle is None else self._forecast_level(self.tree.middle)

    def _forecast_level(self, entry: str) -> str:
        return entry if entry in self.forecast_levels else named(entry, self.hierarchy)

    def models_for(self, segment: str) -> list[str]:
        return list(dict.fromkeys(self.listed_models(segment) or PRESETS[self.preset].candidates(segment)))

    def listed_models(self, segment: str) -> list[str] | None:
        return self.models.get(segment) if isinstance(self.models, dict) else self.models

    def model_entry(self, model: str) -> ModelEntry:
        """How a built-in or an own model is run and blended."""
        return self.own_models[model].entry if model in self.own_models else MODELS[model]

    def settings_for(self, model: str, tuned: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The model's settings. The dataset file overrides tuned values, which override the defaults."""
        if model in self.own_models:
            return dict(self.own_models[model].settings)
        stated = self.model_settings.get(model, ModelSettings()).model_dump(exclude_none=True)
        return {**MODELS[model].defaults, **(tuned or {}), **stated}

    @model_validator(mode="before")
    @classmethod
    def _own_models_named(cls, settings: Any) -> Any:
        return with_models_named(settings) if isinstance(settings, dict) else settings

    @field_validator("hierarchy", mode="before")
    @classmethod
    def _empty_hierarchy(cls, hierarchy: Any) -> Any:
        return {} if hierarchy is None else hierarchy

    @field_validator("outside_forecasts", mode="before")
    @classmethod
    def _one_outside_forecast(cls, sources: Any) -> Any:
        return [] if sources is None else sources if isinstance(sources, list | tuple) else [sources]

    @field_validator("outside_forecasts")
    @classmethod
    def _outside_named_apart(cls, sources: list[OutsideForecast]) -> list[OutsideForecast]:
        require_named_apart(sources)
        return sources

    @field_validator("events")
    @classmethod
    def _named_apart(cls, events: list[OwnEvent]) -> list[OwnEvent]:
        names = [one.name for one in events]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"{twice!r} is listed twice. Put all of its dates in one entry, or rename one.")
        return events

    @field_validator("name")
    @classmethod
    def _safe_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", name):
            raise ValueError(
                f"{name!r} cannot name a DAG and a folder. Use up to 100 letters, digits, - and _."
            )
        return name

    @field_validator("quantiles")
    @classmethod
    def _ordered_quantiles(cls, quantiles: list[float]) -> list[float]:
        return sorted({round(quantile, 8) for quantile in quantiles})

    @field_validator("own_models")
    @classmethod
    def _safe_model_names(cls, own: dict[str, OwnModel]) -> dict[str, OwnModel]:
        require_safe_names(list(own))
        return own

    @field_validator("models", mode="before")
    @classmethod
    def _known_models(cls, models: Any, info: ValidationInfo) -> Any:
        if models is None:
            return None
        for segment, names in models.items() if isinstance(models, dict) else [(SEGMENTS[0], models)]:
            require_known(segment, SEGMENTS, "class")
            if not isinstance(names, list) or not names:
                raise ValueError("give a list of at least one model, such as [lightgbm, ets].")
            _require_known_models(names, info)
        return models

    @field_validator("backtest")
    @classmethod
    def _known_compared_models(cls, backtest: Backtest, info: ValidationInfo) -> Backtest:
        _require_known_models(backtest.models, info)
        return backtest

    @field_validator("model_settings", mode="before")
    @classmethod
    def _models_with_settings(cls, given: Any, info: ValidationInfo) -> Any:
        names = [*(name for name in MODELS if MODELS[name].defaults), *info.data.get("own_models", ())]
        for model in given if isinstance(given, dict) else ():
            require_known(model, names, "model with settings")
        return given

    @field_validator("model_settings")
    @classmethod
    def _known_model_settings(cls, given: dict[str, ModelSettings]) -> dict[str, ModelSettings]:
        for model, settings in given.items():
            stated = settings.model_dump(exclude_none=True)
            for name in stated:
                require_known(name, MODELS[model].defaults, f"{model} setting")
            merged = {**MODELS[model].defaults, **stated}
            if merged.get("hidden_size", 0) % merged.get("heads", 1):
                raise ValueError(f"{model}: hidden_size must be a multiple of heads, {merged['heads']}.")
        return given

    @field_validator("holidays", mode="before")
    @classmethod
    def _known_countries(cls, places: Any) -> Any:
        places = places if isinstance(places, list) else [] if places is None else [places]
        if any(place is False for place in places):
            raise ValueError('YAML reads NO as false. Write "NO" in quotes for Norway.')
        for place in places:
            public_holidays(str(place))
        return places

    @field_validator("combination", "uncertainty", mode="before")
    @classmethod
    def _method_alone(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, preset: str) -> str:
        require_known(preset, PRESETS, "preset")
        return preset

    @field_validator("reconciliation")
    @classmethod
    def _known_reconciliation(cls, method: str) -> str:
        require_known(method, RECONCILIATIONS, "method")
        return method

    @field_validator("schedule", mode="before")
    @classmethod
    def _valid_schedule(cls, schedule: Any) -> Any:
        """Checked before the union is, which would repeat each mistake for both of its forms."""
        as_schedule(schedule)
        return schedule

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.hierarchy:
            refuse_keyed_settings(self)
        sales = self.sales
        roles = [
            sales.date,
            sales.quantity,
            *filter(None, [sales.revenue]),
            *self.keys,
            *self.drivers.columns,
        ]
        for column, uses in Counter(role.strip().casefold() for role in roles).items():
            if uses > 1:
                raise ValueError(f"column {column!r} is given {uses} roles. Name each column once.")
        for key in self.keys:
            if RESERVED.fullmatch(key):
                raise ValueError(
                    f"hierarchy: {key!r} cannot be a key, because the published tables need that name. "
                    f"Give the column another with `rename: {{{key}: new_name}}` beside its file's path."
                )
        if sales.week_start not in ("monday", self.week_start):  # stored settings always have the default
            raise ValueError(
                f"sales.week_start: the weeks of `fiscal` start on {self.week_start.title()}. "
                "Remove `week_start`, or correct `fiscal.year_start`."
            )
        if self.plan and not self.drivers.ahead:
            raise ValueError("plan: nothing would be read from it. Name drivers.price or drivers.known.")
        if self.elasticities and not self.drivers.price:
            raise ValueError("elasticities: there is no price for them to act on. Name drivers.price.")
        if self.cost is not None and not self.drivers.price:
            raise ValueError("cost: a margin takes a price too. Name drivers.price.")
        for key in (key for entry in self.elasticities for key in entry.node if not self.attributes):
            require_known(key, self.keys, "key in `elasticities`:")  # attributes are checked once read
        if self.horizon > self.limits.horizon:
            raise ValueError(
                f"horizon: {self.horizon:,} periods is past the limit of {self.limits.horizon:,}. "
                "Shorten it, or raise `limits.horizon`."
            )
        for table in filter(None, [self.plan, *self.drivers.tables]):
            if table.value:
                require_known(table.value, self.drivers.columns, "driver in `value`:")
        for label in self.drivers.labels:
            require_known(label, [*self.drivers.known, *self.drivers.past], "driver in `labels`:")
        if self.clustering.dimension:
            require_known(self.clustering.dimension, self.hierarchy, "clustering.dimension")
        check_path(self.tree_path, self.tree_middle, self.forecast_levels)
        if (longest := max(self.uncertainty.lead_times, default=0)) > self.horizon:
            raise ValueError(
                f"uncertainty.lead_times: {longest} periods reach past the horizon. Raise `horizon`."
            )
        for setting in self.decisions:
            require_free_names(setting, self.keys if getattr(self, setting) else ())
        if self.rollups:
            require_free_names("rollups", self.keys)
            check_rollups(self.rollups, self.frequency, self.fiscal is not None)
        if self.temporal_reconciliation:
            check_temporal(self.frequency, self.horizon)
        if self.orders:
            self.orders.check_against(self.frequency, self.horizon, self.uncertainty.paths)
        by_store = {
            "perimeter": self.perimeter,
            "clustering.as_level": self.clustering.as_level,
            "orders.warehouse": self.orders and self.orders.warehouse,
            "train_per: cluster": self.train_per == "cluster",
        }
        for setting, used in by_store.items():
            if used and not self.store_keys:
                raise ValueError(f"{setting} needs stores. Name their dimension in `clustering.dimension`.")
        return self
