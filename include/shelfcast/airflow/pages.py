"""The review pages inside Airflow's API server, behind its login and its DAG permissions."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlencode, urlsplit

from airflow.sdk import BaseOperatorLink
from airflow.sdk.configuration import conf
from airflow.sdk.execution_time.xcom import XCom

PREFIX, ROUTE = "/shelfcast", "forecasts"
FIRST_TASK, RUN_KEY = "ingest.read", "run"  # where the XCom with a run's reference is


def page_path() -> str:
    return f"{urlsplit(conf.get('api', 'base_url', fallback='') or '').path.rstrip('/')}{PREFIX}/"


class Pages:
    """An ASGI application, built on its first request because every Airflow component loads the plugin."""

    def __init__(self, datasets: Path) -> None:
        self._datasets = datasets

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        from starlette.concurrency import run_in_threadpool

        app = await run_in_threadpool(lambda: self._app)
        await app(scope, receive, send)

    @functools.cached_property
    def _app(self) -> Any:
        from airflow.api_fastapi.core_api.security import get_user

        from shelfcast.airflow.operators import connection_address
        from shelfcast.web.app import create_app
        from shelfcast.web.library import Library

        return create_app(Library(self._datasets, connection_address), get_user, _may_read, _editor)


def _may_read(user: Any, dataset: str) -> bool:
    return _authorised(user, dataset, "GET")


def _editor(user: Any, dataset: str) -> str | None:
    return str(user.get_name()) if _authorised(user, dataset, "PUT") else None


def _authorised(user: Any, dataset: str, method: Literal["GET", "PUT"]) -> bool:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails
    from airflow.models import DagModel

    dag = f"forecast_{dataset}"
    details = DagDetails(id=dag, team_name=DagModel.get_team_name(dag))
    return get_auth_manager().is_authorized_dag(method=method, details=details, user=user)


class ForecastLink(BaseOperatorLink):
    """A link from a task to its run's review page, whether or not the gate let that run through."""

    name = "Forecast"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        run = XCom.get_one(key=RUN_KEY, dag_id=ti_key.dag_id, task_id=FIRST_TASK, run_id=ti_key.run_id)
        assert run
        return page_address(run)


def page_address(run: Mapping[str, str]) -> str:
    """Where a browser finds the run with this reference."""
    base = conf.get("api", "base_url", fallback="") or ""
    query = urlencode({"dataset": run["dataset"], "cutoff": run["cutoff"], "run": run["id"]})
    return f"{base.rstrip('/')}/plugin/{ROUTE}{page_path()}?{query}"
