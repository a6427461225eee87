"""Settings for where and when tasks run, and who is notified."""

from typing import Annotated, Any, Literal

from pydantic import Field

from shelfcast.core.config.base import Count, Settings

Event = Literal["failure", "held", "drift"]


class Compute(Settings):
    memory_gb: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 2.5
    threads: Count | None = None
    device: Literal["auto", "cpu", "cuda", "mps"] = "auto"
    fit_seconds: Annotated[float, Field(gt=0)] | None = None
    shard_size: Count = 100_000
    neural_queue: str | None = None
    neural_pool: str | None = None
    task_minutes: float = Field(default=240, gt=0)
    retries: int = Field(default=3, ge=0)
    retry_seconds: float = Field(default=30, gt=0)


class OnAssets(Settings):
    assets: list[str] = Field(min_length=1)


class Notification(Settings):
    notifier: str = Field(pattern=r"^\w+(\.\w+)+$")
    arguments: dict[str, Any] = {}
    events: list[Event] = ["failure", "held", "drift"]
