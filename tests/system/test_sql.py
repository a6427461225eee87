"""Sales from a query, on SQLite and on a real PostgreSQL."""

import contextlib
import json
import logging
import os
import sqlite3
import subprocess
import sys
from urllib.parse import quote

import psycopg
import pytest

from shelfcast.cli import main
from shelfcast.core.config import Source, load_dataset
from shelfcast.core.errors import UserError
from shelfcast.store.sql import run_query
from tests.servers import has_postgres, postgres
from tests.shop import BY_ITEM, Ingestion, week, write_dataset

SECRET = "s3cr:et/p@ss%20#"
ROWS = ", ".join(f"('{week(n)}', '{item}', {n + 1.234})" for n in range(4) for item in ("007", "100%"))
SETUP = f"create table sales (day date, item text, units numeric); insert into sales values {ROWS}"
QUERY = "select day as date, item, units from sales where item like '%0%' and item <> ':x';"


@pytest.fixture(scope="module")
def port():
    if not has_postgres() and not os.environ.get("CI"):
        pytest.skip("PostgreSQL is not installed")
    with postgres(SECRET) as port:
        with psycopg.connect(
            host="127.0.0.1", port=port, user="shop", password=SECRET, dbname="postgres"
        ) as database:
            database.execute(SETUP)
        yield port


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv("SHOP_PASSWORD", SECRET)
        return f"postgresql://shop:${{SHOP_PASSWORD}}@127.0.0.1:{request.getfixturevalue('port')}/postgres"
    with contextlib.closing(sqlite3.connect(tmp_path / "shop.db")) as connection:
        connection.executescript(SETUP)
    return "sqlite:///shop.db"


def queried(folder, query=QUERY, **source):
    return Ingestion(folder, None, sales={"path": None, "query": query, **source})


def test_a_query_is_read_like_a_file(database, tmp_path):
    found = queried(tmp_path, database=database)
    assert (found.series["item"].to_list(), found.run.cutoff) == (["007", "100%"], str(week(3)))
    assert found.bottom.sales[0].tolist() == pytest.approx([1.234, 2.234, 3.234, 4.234])


def test_a_query_cannot_change_the_database(database, tmp_path):
    with pytest.raises(UserError, match="Cannot run the query"):
        queried(tmp_path, "with gone as (select 1) delete from sales returning *", database=database)
    assert queried(tmp_path, database=database).panel.length == 4


@pytest.mark.parametrize(
    ("query", "message"), [("select * from sale", "sale"), (f"{QUERY[:-1]} and 1 = 0", "no rows")]
)
def test_a_bad_query_is_explained(database, tmp_path, query, message):
    with pytest.raises(UserError, match=message):
        queried(tmp_path, query, database=database)


@pytest.mark.parametrize("form", ["address", "json"])
def test_a_connection_can_come_from_airflows_environment(port, tmp_path, monkeypatch, form):
    fields = {"conn_type": "postgres", "login": "shop", "password": SECRET, "host": "127.0.0.1", "port": port}
    address = f"postgres://shop:{quote(SECRET, safe='')}@127.0.0.1:{port}/postgres?cursor=dictcursor"
    monkeypatch.setenv(
        "AIRFLOW_CONN_SHOP", address if form == "address" else json.dumps(fields | {"schema": "postgres"})
    )
    assert queried(tmp_path, connection="shop").panel.length == 4


@pytest.mark.parametrize("form", ["address", "json"])
def test_a_connection_can_name_a_sqlite_file(tmp_path, monkeypatch, form):
    with contextlib.closing(sqlite3.connect(file := tmp_path / "Shop #1.db")) as connection:
        connection.executescript(SETUP)
    address, fields = f"sqlite://{quote(str(file), safe='')}", {"conn_type": "sqlite", "host": str(file)}
    monkeypatch.setenv("AIRFLOW_CONN_SHOP", address if form == "address" else json.dumps(fields))
    assert queried(tmp_path, connection="shop").panel.length == 4


def as_airflow_gives_it(folder, **fields):
    """In a process of its own, since importing Airflow takes over the logging."""
    script = (
        "import json, sys; from airflow.sdk import Connection;"
        "print(Connection(conn_id='shop', conn_type='postgres', **json.loads(sys.argv[1])).get_uri())"
    )
    command, home = [sys.executable, "-c", script, json.dumps(fields)], {"AIRFLOW_HOME": str(folder)}
    return subprocess.check_output(command, env=os.environ | home, text=True).splitlines()[-1]


def test_extras_hold_although_one_is_not_text(port, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("shelfcast.progress"), "propagate", True)
    extras = {"connect_timeout": 10, "keepalives": True, "options": "-c search_path=retail", "sslmod": "x"}
    fields = {"login": "shop", "password": SECRET, "host": "127.0.0.1", "port": port, "schema": "postgres"}
    address = as_airflow_gives_it(tmp_path, extra=json.dumps(extras | {"sslmode": "prefer"}), **fields)
    source = Source(connection="shop", query="select current_setting('search_path')")
    with run_query(source, lambda _: address) as (_, batches):
        assert list(batches) == [[("retail",)]]
    assert "does not use these extras of the connection 'shop': sslmod." in caplog.text
    # This server has no TLS, so a connection that insists on it must fail.
    address = address.replace("prefer", "require")
    with pytest.raises(UserError, match="does not support SSL"), run_query(source, lambda _: address):
        pass


@pytest.mark.parametrize(("password", "status"), [(SECRET, 0), (SECRET + "wrong", 2)])
def test_the_password_reaches_no_log_and_no_stored_file(port, tmp_path, monkeypatch, capfd, password, status):
    monkeypatch.setenv("SHOP_DB", f"postgresql://shop:{quote(password, safe='')}@127.0.0.1:{port}/postgres")
    sales = {"path": None, "query": QUERY, "database": "${SHOP_DB}"}
    assert (
        main(["run", str(write_dataset(tmp_path, None, sales=sales, hierarchy=BY_ITEM, models=["tsb"]))])
        == status
    )
    written = "".join(capfd.readouterr()).encode() + b"".join(
        p.read_bytes() for p in tmp_path.rglob("*") if p.is_file()
    )
    assert b"${SHOP_DB}" in written
    assert b"s3cr" not in written


@pytest.mark.parametrize("address", ["postgresql://shop:s3cret@db/x", "postgresql://db/x?password=s3cret"])
def test_a_password_in_the_dataset_file_is_refused_and_not_repeated(tmp_path, address):
    with pytest.raises(UserError, match="environment variable") as error:
        load_dataset(write_dataset(tmp_path, None, sales={"path": None, "query": QUERY, "database": address}))
    assert "s3cret" not in str(error.value)


def test_a_missing_variable_or_connection_is_named(tmp_path):
    with pytest.raises(UserError, match="NO_SUCH_DB is not set"):
        queried(tmp_path, database="${NO_SUCH_DB}")
    with pytest.raises(UserError, match="AIRFLOW_CONN_NOWHERE"):
        queried(tmp_path, connection="nowhere")


@pytest.mark.parametrize("setting", ["path", "connection", "sheet.x"])
def test_an_address_in_the_wrong_setting_is_not_repeated(tmp_path, setting):
    with pytest.raises(UserError, match=r"shop:\*\*\*@db") as error:
        load_dataset(write_dataset(tmp_path, None), {f"sales.{setting}": "postgresql://shop:s3cret@db/x"})
    assert "s3cret" not in str(error.value)


def test_a_join_may_return_an_unused_name_twice(database, tmp_path):
    query = "select day as date, item, units, 1 as id, 2 as id from sales"
    assert queried(tmp_path, query, database=database).panel.length == 4
