"""Settings for the retail rules, validation and limits."""

from typing import Any, Literal

from pydantic import Field, field_validator

from shelfcast.core.checks import CHECKS
from shelfcast.core.config.base import Count, Settings, require_known


class Rules(Settings):
    returns: Literal["net", "ignore"] = "net"
    overlaps: Literal["auto", "latest", "sum"] = "auto"
    parents: Literal["auto", "latest", "separate"] = "auto"
    gaps: Literal["closed", "zero"] = "closed"
    sudden_changes: Literal["unknown", "demand"] = "unknown"
    out_of_stock: Literal["mask", "keep"] = "mask"
    starts_at: Literal["first_row", "first_sale"] = "first_row"
    new_in_plan: Literal["forecast", "ignore"] = "forecast"
    missing_price: Literal["regular", "last"] = "regular"
    spellings: Literal["auto", "merge", "separate"] = "auto"

    @property
    def exact_keys(self) -> bool:
        return self.spellings == "separate"


class Validation(Settings):
    severity: dict[str, Literal["error", "warning", "note"]] = {}
    max_staleness: int | None = Field(default=None, ge=0, strict=True)
    expectations: list[dict[str, Any]] = []

    def severity_of(self, check: str) -> str:
        return self.severity.get(check, CHECKS[check].severity)

    @field_validator("severity")
    @classmethod
    def _known_checks(cls, severity: dict[str, str]) -> dict[str, str]:
        for check in severity:
            require_known(check, CHECKS, "check")
            if CHECKS[check].fixed:
                raise ValueError(f"{check} is always an error: no forecast can be made past it.")
        return severity

    @field_validator("expectations")
    @classmethod
    def _typed(cls, expectations: list[dict[str, Any]]) -> list[dict[str, Any]]:
        for expectation in expectations:
            if not isinstance(expectation.get("type"), str):
                raise ValueError("each needs a `type`, such as expect_column_values_to_be_between.")
            require_known(str(expectation.get("severity", "error")), ("error", "warning", "note"), "severity")
        return expectations


class Limits(Settings):
    nodes: Count = 50_000_000
    cells: Count = 10_000_000_000
    horizon: Count = 2_000
    unpacked_mb: Count = 16_000
    compression_ratio: Count = 250
    gap_days: Count | None = None
