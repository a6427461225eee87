"""Airflow on one machine, with SQLite: `shelfcast demo` and `shelfcast up`."""
