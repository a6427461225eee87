"""Settings for where and when tasks run, and who is notified."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from shelfcast.core.catalog import STAGES
from shelfcast.core.config.base import Count, Settings, Zone, require_known

Event = Literal["failure", "held", "drift", "approval"]


class Pod(Settings):
    image: str = Field(min_length=1)
    namespace: str | None = None
    connection: str = "kubernetes_default"
    template: dict[str, Any] = {}


class Placement(Settings):
    """Where Airflow runs a stage. It is never stored with a run, since a pod's template may hold secrets."""

    python: str | None = Field(default=None, exclude=True)
    pod: Pod | None = Field(default=None, exclude=True)
    queue: str | None = Field(default=None, exclude=True)
    pool: str | None = Field(default=None, exclude=True)
    executor_config: dict[str, Any] = Field(default={}, exclude=True)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.python and self.pod:
            raise ValueError("give either `python` or `pod`.")
        if self.python is not None and not self.python.startswith("/"):
            raise ValueError(
                "`python` must be a full path on the workers, such as /opt/shelfcast/bin/python."
            )
        return self


class Compute(Placement):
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
    stages: dict[str, Placement] = Field(default={}, exclude=True)

    def placement(self, stage: str | None) -> Placement:
        """A stage's own setting replaces the general one. Its `python` or `pod` replaces both of those."""
        own = self.stages.get(stage or "", Placement())
        replaced = own.model_fields_set
        if replaced & {"python", "pod"}:
            replaced = replaced | {"python", "pod"}
        return Placement(
            **{name: getattr(own if name in replaced else self, name) for name in Placement.model_fields}
        )

    @field_validator("stages")
    @classmethod
    def _known_stages(cls, stages: dict[str, Placement]) -> dict[str, Placement]:
        for name in stages:
            require_known(name, STAGES, "stage")
        return stages


def _cron(expression: str) -> str:
    from croniter import croniter

    try:
        croniter(expression).get_next()
    except ValueError:
        raise ValueError(
            f'{expression!r} is not a cron expression that ever comes due. Write one such as "0 3 * * 1", '
            "or null for manual runs only."
        ) from None
    return expression


class Schedule(Settings):
    """With neither `cron` nor `assets`, there are only manual runs."""

    cron: Annotated[str, AfterValidator(_cron)] | None = None
    assets: Annotated[list[str], Field(min_length=1)] | None = None
    timezone: Zone = None

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if self.cron and self.assets:
            raise ValueError("give either `cron` or `assets`.")
        return self


def as_schedule(stated: Any) -> Schedule:
    """A cron expression alone, or null, is short for a schedule in Airflow's time zone."""
    if isinstance(stated, Schedule | dict):
        return Schedule.model_validate(stated)
    return Schedule(cron=None if stated is None else _cron(str(stated)))


class Notification(Settings):
    notifier: str = Field(pattern=r"^\w+(\.\w+)+$")
    arguments: dict[str, Any] = {}
    events: list[Event] = ["failure", "held", "drift", "approval"]
