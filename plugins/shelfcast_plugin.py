"""Shelfcast's Airflow plugin. Every Airflow component imports this file, so it imports nothing heavy."""

from airflow.sdk.plugins_manager import AirflowPlugin

from shelfcast.airflow.pages import PREFIX, ROUTE, Pages, page_path
from shelfcast.core.discovery import datasets_folder, find_dataset


def published_table(dataset: str, table: str = "forecasts") -> str:
    """For templates of downstream tasks: the address of a table of the latest published run."""
    from shelfcast.airflow.operators import connection_address
    from shelfcast.store import open_store
    from shelfcast.store.publishing import published

    settings = find_dataset(datasets_folder(__file__), dataset)
    store = open_store(settings.store, settings.s3_connection, connection_address)
    return published(store, dataset).table_url(table)


class ShelfcastPlugin(AirflowPlugin):
    name = "shelfcast"
    macros = [published_table]
    fastapi_apps = [{"name": "Shelfcast", "app": Pages(datasets_folder(__file__)), "url_prefix": PREFIX}]
    external_views = [{"name": "Forecasts", "href": page_path(), "destination": "nav", "url_route": ROUTE}]
