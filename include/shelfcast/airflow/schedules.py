"""Turn a dataset's `schedule`, and what it publishes, into Airflow's terms."""

from datetime import datetime
from typing import Any

import pendulum
from airflow.sdk import Asset, CronTriggerTimetable, timezone

from shelfcast.core.config import Dataset
from shelfcast.core.config.operations import as_schedule
from shelfcast.core.errors import UserError


def start_date(dataset: Dataset) -> datetime:
    """It sets the DAG's time zone. Without one, the weekday would decide whether unpausing starts a run."""
    zone = as_schedule(dataset.schedule).timezone
    return pendulum.datetime(1970, 1, 1, tz=zone) if zone else timezone.datetime(1970, 1, 1)


def schedule(dataset: Dataset) -> Any:
    stated = as_schedule(dataset.schedule)
    if stated.assets:
        return [
            Asset.ref(uri=_normalised(one)) if "://" in one else Asset.ref(name=one) for one in stated.assets
        ]
    # Given a plain expression, Airflow may date a run by the start of the interval before it
    # (`create_cron_data_intervals`), and every forecast would be a period old.
    zone: Any = start_date(dataset).tzinfo
    return stated.cron and CronTriggerTimetable(stated.cron, timezone=zone)


def forecasts_asset(dataset: Dataset) -> Asset:
    """What a forecast or a revision updates when it is published."""
    return Asset(f"shelfcast_{dataset.name}_forecasts", uri=f"shelfcast://{dataset.name}/forecasts")


def _normalised(uri: str) -> str:
    """Airflow normalises a producer's URI, but not a reference to it, and then compares the two as text."""
    try:
        return Asset(name="upstream", uri=uri).uri
    except ValueError as error:
        raise UserError(f"schedule: Airflow does not take {uri} as an Asset: {error}. Correct it.") from None
