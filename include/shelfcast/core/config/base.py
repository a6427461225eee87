"""What all groups of settings share."""

from collections.abc import Iterable
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from shelfcast.core.errors import suggest

Count = Annotated[int, Field(ge=1, strict=True)]


def _known_zone(zone: str | None) -> str | None:
    if zone and zone not in available_timezones():
        raise ValueError(f"unknown time zone {zone!r}. Name one such as Europe/Rome.")
    return zone


Zone = Annotated[str | None, AfterValidator(_known_zone)]


def require_known(name: str, valid: Iterable[str], kind: str) -> None:
    if name not in valid:
        raise ValueError(f"unknown {kind} {name!r}. {suggest(name, valid)}")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, values: Any) -> Any:
        if isinstance(values, dict):
            for name in values:
                require_known(name, [one.alias or own for own, one in cls.model_fields.items()], "setting")
        return values
